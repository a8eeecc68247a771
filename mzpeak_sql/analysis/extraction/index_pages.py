"""The directory of an m/z index's pages, by which many narrow windows read only a small part of it.

A thousand windows touch nearly every row group, but few of its pages. pyarrow reads only whole row groups, so
the wanted pages are joined into a small Parquet file of their own.

The directory stands just before the Parquet footer, where other readers never look. It is a record for each
page, then a footer with one row group as the model for those small files, then `_TRAILER`. An index without
a directory, as release 0.1.0 wrote them, is read by row groups.
"""

from __future__ import annotations

import os
import struct
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from isal import isal_zlib

from mzpeak_sql.files.blobs import LocalFile
from mzpeak_sql.formats.mzpeak.parquet.page_headers import META_DATA, META_SIZE
from mzpeak_sql.formats.mzpeak.parquet.row_groups import (
    CHUNK_META,
    CHUNK_OFFSET_INDEX,
    FILE_GROUPS,
    GROUP_COLUMNS,
    GROUP_ROWS,
    META_RAW_SIZE,
    META_VALUES,
)
from mzpeak_sql.formats.mzpeak.parquet.thrift import I64, LIST, STRUCT, Struct, read_struct, write_struct
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.support.ragged import Floats, Ints, Numbers

PAGE_ROWS = 2**10
# The sizes of the records and of the model, their checksum, and a mark.
_TRAILER, _MARK = struct.Struct("<QII8s"), b"mzpages1"
_FILE_ROWS, _GROUP_BYTES, _CHUNK_OFFSET, _META_CODEC = 3, 2, 2, 4  # Ids of parquet.thrift.


def _make_record_type(columns: int) -> np.dtype[Any]:
    """A page's first and last m/z and its rows, and each column's bytes for those rows."""
    each = [(name, kind, (columns,)) for name, kind in (("offset", "<u8"), ("size", "<u4"), ("crc", "<u4"))]
    return np.dtype([("low", "<f8"), ("high", "<f8"), ("rows", "<u4"), *each])


def find_page_bounds(mz: Floats) -> Floats:
    """The first and last m/z of each page of a row group."""
    starts = np.arange(0, len(mz), PAGE_ROWS)
    return np.column_stack([mz[starts], mz[np.minimum(starts + PAGE_ROWS, len(mz)) - 1]])


def insert_directory(file: IO[bytes], bounds: list[Floats], digest: str) -> None:
    """Add the directory to a finished index. `bounds` are by row group, and `digest` ties it to the footer."""

    def read(offset: int, size: int) -> bytes:
        file.seek(offset)
        return file.read(size)

    end = file.seek(0, os.SEEK_END)
    start = end - 8 - int.from_bytes(read(end - 8, 4), "little")
    ending = read(start, end - start)
    footer, parts = read_struct(ending), []
    groups = footer[FILE_GROUPS][1][1]
    for group, ends in zip(groups, bounds, strict=True):
        chunks, firsts = group[GROUP_COLUMNS][1][1], list(range(0, group[GROUP_ROWS][1], PAGE_ROWS))
        part = np.zeros(len(firsts), _make_record_type(len(chunks)))
        part["low"], part["high"] = ends.T
        part["rows"] = np.diff([*firsts, group[GROUP_ROWS][1]])
        for column, chunk in enumerate(chunks):
            located = read_struct(read(chunk[CHUNK_OFFSET_INDEX][1], chunk[CHUNK_OFFSET_INDEX + 1][1]))
            offsets, sizes, rows = ([page[field][1] for page in located[1][1][1]] for field in (1, 2, 3))
            if rows != firsts:  # pyarrow cut the pages elsewhere. The index works without a directory.
                return
            part["offset"][:, column], part["size"][:, column] = offsets, sizes
            part["crc"][:, column] = list(map(isal_zlib.crc32, map(read, offsets, sizes)))
        parts.append(part)
    if parts:
        records = np.concatenate(parts).tobytes()
        model = {field: value for field, value in footer.items() if field <= _FILE_ROWS}
        written = write_struct(model | {FILE_GROUPS: (LIST, (STRUCT, groups[:1]))})
        checksum = isal_zlib.crc32(records + written, isal_zlib.crc32(digest.encode()))
        file.seek(start)
        file.write(records + written + _TRAILER.pack(len(records), len(written), checksum, _MARK) + ending)


@dataclass(frozen=True)
class PageDirectory:
    """Its methods raise ValueError for a damaged file."""

    file: LocalFile
    records: Numbers  # Empty if the index has no directory.
    model: Struct

    @property
    def nbytes(self) -> int:
        return self.records.nbytes

    @classmethod
    def read(cls, file: LocalFile, columns: int, digest: str) -> PageDirectory:
        end = file.size - 8 - int.from_bytes(file.read(file.size - 8, 4), "little") - _TRAILER.size
        if end < 0 or not (trailer := file.read(end, _TRAILER.size)).endswith(_MARK):
            return cls(file, np.zeros(0, _make_record_type(columns)), {})
        size, model_size, checksum, _ = _TRAILER.unpack(trailer)
        data = file.read(end - size - model_size, size + model_size)
        if isal_zlib.crc32(data, isal_zlib.crc32(digest.encode())) != checksum:
            raise ValueError
        records = np.frombuffer(memoryview(data)[:size], _make_record_type(columns))
        return cls(file, records, read_struct(data, size))

    def find_pages(self, windows: Windows) -> Ints:
        return np.flatnonzero(windows.touch(self.records["low"], self.records["high"]))

    def read_pages(self, pages: Ints) -> pa.Table:
        chosen, body, chunks = self.records[pages], [b"PAR1"], []
        rows, size = (I64, int(chosen["rows"].sum())), 4
        with open(self.file.path, "rb", buffering=0) as file:

            def read(offset: int, length: int) -> bytes:
                file.seek(offset)
                return file.read(length)

            for column, chunk in enumerate(self.model[FILE_GROUPS][1][1][0][GROUP_COLUMNS][1][1]):
                offsets, sizes, checksums = (
                    chosen[name][:, column].tolist() for name in ("offset", "size", "crc")
                )
                pieces = list(map(read, offsets, sizes))
                if list(map(isal_zlib.crc32, pieces)) != checksums:
                    raise ValueError
                start, length = (I64, size), (I64, sum(sizes))
                meta = {field: value for field, value in chunk[CHUNK_META][1].items() if field <= _META_CODEC}
                meta |= {META_VALUES: rows, META_RAW_SIZE: length, META_SIZE: length, META_DATA: start}
                chunks.append({_CHUNK_OFFSET: start, CHUNK_META: (STRUCT, meta)})
                body, size = body + pieces, size + sum(sizes)
        group = {GROUP_COLUMNS: (LIST, (STRUCT, chunks)), _GROUP_BYTES: (I64, size), GROUP_ROWS: rows}
        footer = write_struct(self.model | {_FILE_ROWS: rows, FILE_GROUPS: (LIST, (STRUCT, [group]))})
        data = b"".join([*body, footer, len(footer).to_bytes(4, "little"), b"PAR1"])
        return pq.ParquetFile(pa.BufferReader(data), pre_buffer=False).read(use_threads=False)
