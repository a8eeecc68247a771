"""Finding and reading the stored rows of some spectra, touching only the row groups and pages needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.parquet.pages import Pages
from mzpeak_sql.support import ragged
from mzpeak_sql.support.memo import get_or_build
from mzpeak_sql.support.ragged import Ints

# Up to this many values, a whole row group is read sooner than its page index is parsed.
_SMALL_GROUP = 2**15
# Above this many, a row group is decoded in several blocks.
LARGE_GROUP = 2**21
_MOST = 0.7  # For more than this part of a row group, all of it is read.


@dataclass(frozen=True)
class RowGroupBounds:
    """The non-empty row groups: number, lowest and highest entity index, and about how many points."""

    number: Ints
    low: Ints
    high: Ints
    points: Ints


class SignalRows:
    """Reads a signal member's rows.

    Its columns are fields of the struct `root`; `key` is the spectrum's index.
    """

    def __init__(self, member: Member, root: str, key: str) -> None:
        self.member, self._root, self._key = member, root, key
        self._pages = Pages(member)
        self._identity = object()
        # Results of `_find_stretches`; at most 16 bytes a spectrum.
        self._known: dict[int, tuple[Ints, Ints]] = {}
        self._confirmed: set[int] = set()

    @cached_property
    def _leaves(self) -> dict[str, list[int]]:
        paths = self.member.leaves
        prefixes = {
            field.name: f"{self._root}.{field.name}." for field in self.member.schema.field(self._root).type
        }
        return {
            name: [i for i, path in enumerate(paths) if f"{path}.".startswith(prefix)]
            for name, prefix in prefixes.items()
        }

    @cached_property
    def groups(self) -> RowGroupBounds:
        found = []
        for number, group in enumerate(self.member.layout.groups):
            key = group.chunks[self._leaves[self._key][0]]
            if key.values != group.rows:
                raise MzPeakError(
                    f"row group {number} states {group.rows} rows, but has {key.values} of {self._key}"
                )
            if not group.rows:
                continue
            if key.bounds is not None:
                low, high = key.bounds
            else:
                keys = self._decode_keys(self._read_group(number, [self._key])[self._key])
                low, high = keys.min(), keys.max()
            if not 0 <= low <= high < 2**62:
                raise MzPeakError(f"row group {number} has the impossible {self._key} {low} to {high}")
            points = max(chunk.values for chunk in group.chunks)
            found.append((number, low, high, points))
        if (rows := sum(group.rows for group in self.member.layout.groups)) != self.member.footer.num_rows:
            raise MzPeakError(
                f"the footer states {self.member.footer.num_rows} rows, and its row groups {rows}"
            )
        return RowGroupBounds(*np.array(found, np.int64).reshape(-1, 4).T)

    def count_values(self, name: str) -> Ints:
        """How many values the footer states for a field, in each of `groups`."""
        groups, leaf = self.member.layout.groups, self._leaves[name][0]
        return np.array([groups[number].chunks[leaf].values for number in self.groups.number], np.int64)

    def _decode_keys(self, column: pa.Array) -> Ints:
        if column.null_count:
            raise MzPeakError(f"a row has no {self._key}")
        keys = ragged.view_values(column)
        return keys.view(np.int64) if keys.itemsize == 8 else keys.astype(np.int64)

    def _split_fields(self, table: pa.Table) -> dict[str, pa.Array]:
        rows = ragged.make_contiguous(table.column(0))
        return {
            field.name: ragged.make_contiguous(array)
            for field, array in zip(rows.type, rows.flatten(), strict=True)
        }

    def _read_group(self, group: int, names: Sequence[str]) -> dict[str, pa.Array]:
        return self._split_fields(self.member.read([f"{self._root}.{name}" for name in names], group))

    def _read_by_pages(self, group: int, name: str, begins: Ints, ends: Ints) -> pa.Array | None:
        """Some ranges of a column's rows, from the pages that hold them; None if those are most of its pages."""
        info, (leaf, *more) = self.member.layout.groups[group], self._leaves[name]
        if more or not info.chunks[leaf].has_offset_index or (ends - begins).sum() >= _MOST * info.rows:
            return None
        pages, starts = self._pages.find_pages(group, leaf, begins, ends)
        if len(pages) > _MOST * self._pages.count_pages(group, leaf) + 1:
            return None
        column = self._split_fields(self._pages.read(group, leaf, pages))[name]
        return ragged.take_ranges(column, starts, starts + ends - begins)

    def _read_ranges(
        self, group: int, names: Sequence[str], begins: Ints, ends: Ints, size: int
    ) -> dict[str, pa.Array]:
        """Ascending ranges of the rows of a row group that holds about `size` points, joined."""
        columns: dict[str, pa.Array] = {}
        for name in names if size > _SMALL_GROUP else ():
            if (column := self._read_by_pages(group, name, begins, ends)) is not None:
                columns[name] = column
        if not (rest := [name for name in names if name not in columns]):
            return columns
        first, stop = int(begins[0]), int(ends[-1])
        if size > LARGE_GROUP:  # Keep the row group for the next block, which needs it too.
            paths = [f"{self._root}.{name}" for name in rest]
            table = get_or_build((self._identity, group, *rest), lambda: self.member.read(paths, group))
            spans = self._split_fields(table.slice(first, stop - first))
        else:
            spans = {name: array[first:stop] for name, array in self._read_group(group, rest).items()}
        return columns | {
            name: ragged.take_ranges(span, begins - first, ends - first) for name, span in spans.items()
        }

    def _find_stretches(self, at: int, wanted: Ints) -> tuple[Ints, Ints]:
        """The key and row offsets of each stretch of equal keys in a row group.

        In a large group, only the pages that may hold `wanted` are read.
        """
        if at in self._known:
            return self._known[at]
        groups = self.groups
        group, size = int(groups.number[at]), int(groups.points[at])
        info, leaf = self.member.layout.groups[group], self._leaves[self._key][0]
        start, stop = 0, info.rows
        few = wanted[-1] - wanted[0] < _MOST * (groups.high[at] - groups.low[at])
        if few and stop > _SMALL_GROUP and info.chunks[leaf].has_column_index:
            start, stop = self._pages.find_row_range(group, leaf, wanted)
            if start == stop:
                return np.zeros(0, np.int64), np.zeros(1, np.int64)
        read = self._read_ranges(group, [self._key], np.array([start]), np.array([stop]), size)
        keys = self._decode_keys(read[self._key])
        firsts = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
        found = keys[firsts], np.append(firsts + start, stop)
        if found[0].min() < groups.low[at] or found[0].max() > groups.high[at]:
            raise MzPeakError(f"row group {group} has a {self._key} that its statistics rule out")
        if len(keys) == info.rows and len(firsts) <= groups.high[at] - groups.low[at] + 1:
            self._known[at] = found
        return found

    def _read_piece(
        self, at: int, wanted: Ints, names: Sequence[str]
    ) -> tuple[Ints, Ints, dict[str, pa.Array]] | None:
        """The wanted stretches of one row group: their keys, lengths and rows."""
        keys, offsets = self._find_stretches(at, wanted)
        chosen = np.flatnonzero(ragged.find_keys(wanted, keys)[1])
        if not len(chosen):
            return None
        begins, ends = offsets[chosen], offsets[chosen + 1]
        group, size = int(self.groups.number[at]), int(self.groups.points[at])
        return keys[chosen], ends - begins, self._read_ranges(group, names, begins, ends, size)

    def _confirm_bounds(self, wanted: Ints) -> None:
        """Compare the footer's bounds with the page index, for the row groups in and next to the wanted range.

        A damaged bound would otherwise hide the first or last entries of its row group.
        """
        groups, leaf = self.groups, self._leaves[self._key][0]
        near = (np.append(groups.high[1:], 2**62) >= wanted[0]) & (
            np.append(0, groups.low[:-1]) <= wanted[-1]
        )
        for at in set(np.flatnonzero(near).tolist()) - self._confirmed:
            group = int(groups.number[at])
            if self.member.layout.groups[group].chunks[leaf].has_column_index:
                low, high = self._pages.read_bounds(group, leaf)
                if (low < groups.low[at]).any() or (high > groups.high[at]).any():
                    raise MzPeakError(f"row group {group} has a {self._key} that its statistics rule out")
            self._confirmed.add(at)

    def _read_pieces(
        self, wanted: Ints, names: Sequence[str]
    ) -> list[tuple[Ints, Ints, dict[str, pa.Array]]]:
        groups = self.groups
        if len(wanted) and not self.member.verify():
            self._confirm_bounds(wanted)
        begins, ends = np.searchsorted(wanted, groups.low), np.searchsorted(wanted, groups.high, "right")
        pieces: list[tuple[Ints, Ints, dict[str, pa.Array]]] = []
        held = 0
        for at in np.flatnonzero(ends > begins).tolist():
            if piece := self._read_piece(at, wanted[begins[at] : ends[at]], names):
                keys, counts, columns = piece
                if len(pieces) > 8:  # A slice keeps its whole row group in memory, and a copy does not.
                    columns = {name: pa.concat_arrays([array]) for name, array in columns.items()}
                pieces.append((keys, counts, columns))
                # Count what has been read, since the footer does not say how many points each entry has.
                held += max([int(counts.sum()), *(array.nbytes // 8 for array in columns.values())])
                self.member.check_values(held, f"the signal from {self._key} {wanted[0]}")
        return pieces

    def read(self, wanted: Ints, names: Sequence[str]) -> tuple[Ints, dict[str, pa.Array]]:
        """The rows of ascending `wanted` indices: each one's offset, and the named columns."""
        pieces = self._read_pieces(wanted, names)
        types = self.member.schema.field(self._root).type
        if not pieces:
            empty = {name: ragged.make_contiguous(pa.nulls(0, types.field(name).type)) for name in names}
            return np.zeros(len(wanted) + 1, np.int64), empty
        columns = {}
        for name in names:
            arrays = [piece[2][name] for piece in pieces]
            # Pages come back with the plain list and string types, whole groups with the declared ones.
            kind = max(arrays, key=len).type
            columns[name] = ragged.join_arrays([a if a.type == kind else a.cast(kind) for a in arrays])
        keys, counts = np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])
        if not ragged.is_ascending(keys):
            order, stored = np.argsort(keys, kind="stable"), ragged.make_offsets(counts)
            columns = {
                name: ragged.take_ranges(array, stored[order], stored[order + 1])
                for name, array in columns.items()
            }
            keys, counts = keys[order], counts[order]
        return ragged.make_offsets(counts)[np.append(np.searchsorted(keys, wanted), len(keys))], columns
