"""Reading a few rows out of a large row group, by way of Parquet's page index.

pyarrow reads whole column chunks only. So the pages that hold the rows are fetched, given a footer
of their own, and handed to pyarrow as a small one-column file.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.parquet.page_headers import (
    META_DATA,
    META_SIZE,
    count_page_values,
    find_chunk_start,
    refuse_bad_structs,
)
from mzpeak_sql.formats.mzpeak.parquet.row_groups import (
    CHUNK_COLUMN_INDEX,
    CHUNK_META,
    CHUNK_OFFSET_INDEX,
    FILE_GROUPS,
    GROUP_COLUMNS,
    GROUP_ROWS,
    META_RAW_SIZE,
    META_VALUES,
)
from mzpeak_sql.formats.mzpeak.parquet.thrift import I32, I64, LIST, STRUCT, Struct, read_struct, write_struct
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

# More field ids of parquet.thrift.
_FILE_VERSION, _FILE_SCHEMA, _FILE_ROWS = 1, 2, 3
_ELEMENT_CHILDREN, _GROUP_BYTES, _CHUNK_OFFSET = 5, 2, 2
_META_CODEC = 4
_MISFIT = "the Parquet page index does not fit the pages"


class Pages:
    def __init__(self, member: Member) -> None:
        self._member = member
        self._located: dict[tuple[int, int], tuple[list[int], list[int], list[int]]] = {}
        self._bounds: dict[tuple[int, int], tuple[Ints, Ints]] = {}

    @property
    def _footer(self) -> Struct:
        return self._member.layout.struct

    @cached_property
    def _lineages(self) -> list[list[Struct]]:
        """For each leaf column, a schema that holds it alone."""
        elements = iter(self._footer[_FILE_SCHEMA][1][1])

        def walk(above: list[Struct]) -> Iterator[list[Struct]]:
            element = next(elements)
            children = element.get(_ELEMENT_CHILDREN, (I32, 0))[1]
            if not children:
                yield [*above, element]
            for _ in range(children):
                yield from walk([*above, {**element, _ELEMENT_CHILDREN: (I32, 1)}])

        return list(walk([]))

    def _get_chunk(self, group: int, leaf: int) -> Struct:
        chunk: Struct = self._footer[FILE_GROUPS][1][1][group][GROUP_COLUMNS][1][1][leaf]
        return chunk

    def _read_index(self, group: int, leaf: int, field: int) -> Struct:
        chunk = self._get_chunk(group, leaf)
        return read_struct(self._member.body.read(chunk[field][1], chunk[field + 1][1]))

    def _locate_pages(self, group: int, leaf: int) -> tuple[list[int], list[int], list[int]]:
        """Each page's offset and size, and its first row followed by the group's row count."""
        if (group, leaf) not in self._located:
            pages = self._read_index(group, leaf, CHUNK_OFFSET_INDEX)[1][1][1]
            offsets, sizes, rows = ([page[field][1] for page in pages] for field in (1, 2, 3))
            rows.append(self._member.layout.groups[group].rows)
            if rows[0] or rows != sorted(rows) or offsets != sorted(offsets):
                raise MzPeakError(_MISFIT)
            self._located[group, leaf] = offsets, sizes, rows
        return self._located[group, leaf]

    def read_bounds(self, group: int, leaf: int) -> tuple[Ints, Ints]:
        """The lowest and the highest value in each page of an integer column."""
        if (group, leaf) not in self._bounds:
            with refuse_bad_structs(_MISFIT):
                bounds = self._read_index(group, leaf, CHUNK_COLUMN_INDEX)
                low, high = np.array(
                    [[int.from_bytes(v, "little") for v in bounds[field][1][1]] for field in (2, 3)], np.int64
                )
            self._bounds[group, leaf] = low, high
        return self._bounds[group, leaf]

    def find_row_range(self, group: int, leaf: int, wanted: Ints) -> tuple[int, int]:
        """A range of rows outside which an integer column has none of the ascending `wanted` values."""
        low, high = self.read_bounds(group, leaf)
        with refuse_bad_structs(_MISFIT):
            rows = self._locate_pages(group, leaf)[2]
            if len(rows) != len(low) + 1:
                raise MzPeakError(_MISFIT)
            if self._member.verify():
                hits = np.flatnonzero(np.searchsorted(wanted, low) < np.searchsorted(wanted, high, "right"))
                return (rows[hits[0]], rows[hits[-1] + 1]) if len(hits) else (0, 0)
            if (low > high).any() or (high[:-1] > low[1:]).any():
                return 0, rows[-1]
            # No checksum covers these bounds. Since they ascend, a damaged one can hide only the adjacent
            # page, so one more page is read on each side.
            first, stop = np.searchsorted(high, wanted[0]) - 1, np.searchsorted(low, wanted[-1], "right") + 1
            return rows[max(first, 0)], rows[min(stop, len(low))]

    def find_pages(self, group: int, leaf: int, begins: Ints, ends: Ints) -> tuple[Ints, Ints]:
        """The pages that hold the ascending ranges of rows, and where each range begins in those pages joined."""
        with refuse_bad_structs(_MISFIT):
            rows = np.array(self._locate_pages(group, leaf)[2], np.int64)
        first, stop = np.searchsorted(rows, begins, "right") - 1, np.searchsorted(rows, ends)
        if len(begins) == 1:
            return np.arange(first[0], stop[0]), begins - rows[first]
        pages = np.unique(ragged.expand_ranges(first, stop - first))
        joined = ragged.make_offsets(np.diff(rows)[pages])
        return pages, joined[np.searchsorted(pages, first)] + begins - rows[first]

    def count_pages(self, group: int, leaf: int) -> int:
        with refuse_bad_structs(_MISFIT):
            return len(self._locate_pages(group, leaf)[0])

    def read(self, group: int, leaf: int, pages: Ints) -> pa.Table:
        """The rows of some ascending pages of one leaf column, under the structs that hold it."""
        with refuse_bad_structs(_MISFIT):
            offsets, sizes, rows = self._locate_pages(group, leaf)
            meta = self._get_chunk(group, leaf)[CHUNK_META][1]
            opening, blob = find_chunk_start(meta), self._member.body
            dictionary = blob.read(opening, offsets[0] - opening) if opening < offsets[0] else b""
            cuts = [0, *(np.flatnonzero(pages[1:] > pages[:-1] + 1) + 1).tolist(), len(pages)]
            adjacent = [pages[start:stop].tolist() for start, stop in pairwise(cuts)]
            data = b"".join(
                blob.read(offsets[some[0]], offsets[some[-1]] + sizes[some[-1]] - offsets[some[0]])
                for some in adjacent
            )
            lengths = [rows[page + 1] - rows[page] for page in pages.tolist()]
            values = sum(lengths)
            has_lists = meta[META_VALUES][1] != rows[-1]
            if has_lists or not self._member.verify():
                counts = count_page_values(data, meta)
                if len(counts) != len(pages) or (dictionary and count_page_values(dictionary, meta)):
                    raise MzPeakError(_MISFIT)
                if not has_lists and counts != lengths:
                    raise MzPeakError(_MISFIT)
                values = sum(counts)
            self._member.check_values(values, f"column {self._member.leaves[leaf]}")
            size, count = (I64, len(dictionary) + len(data)), (I64, sum(lengths))
            meta = {field: value for field, value in meta.items() if field <= _META_CODEC}
            meta |= {
                META_VALUES: (I64, values),
                META_RAW_SIZE: size,
                META_SIZE: size,
                META_DATA: (I64, 4),
            }
            chunk = {_CHUNK_OFFSET: (I64, 4), CHUNK_META: (STRUCT, meta)}
            row_group = {GROUP_COLUMNS: (LIST, (STRUCT, [chunk])), _GROUP_BYTES: size, GROUP_ROWS: count}
            footer = write_struct(
                {
                    _FILE_VERSION: self._footer[_FILE_VERSION],
                    _FILE_SCHEMA: (LIST, (STRUCT, self._lineages[leaf])),
                    _FILE_ROWS: count,
                    FILE_GROUPS: (LIST, (STRUCT, [row_group])),
                }
            )
        file = b"".join((b"PAR1", dictionary, data, footer, len(footer).to_bytes(4, "little"), b"PAR1"))
        reader = pq.ParquetFile(pa.BufferReader(file), pre_buffer=False, page_checksum_verification=True)
        table = reader.read(use_threads=False)
        if len(table) != count[1]:
            raise MzPeakError(_MISFIT)
        return table
