"""Checking Parquet's page headers, which no Parquet checksum covers, against the footer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import Blob
from mzpeak_sql.formats.mzpeak.parquet.row_groups import (
    CHUNK_META,
    FILE_GROUPS,
    GROUP_COLUMNS,
    META_VALUES,
    Footer,
)
from mzpeak_sql.formats.mzpeak.parquet.thrift import I64, LIST, Struct, read_struct_and_end

# Field ids of parquet.thrift.
META_SIZE, META_DATA, META_DICTIONARY, _META_ENCODING_COUNTS = 7, 9, 11, 13
_PAGE_TYPE, _PAGE_SIZE, _PAGE_CHECKSUM = 1, 3, 4
# For each type of data page: the field that describes it, and the field of its encoding in there.
_DATA_PAGES = {0: (5, 2), 3: (8, 4)}


@contextmanager
def refuse_bad_structs(cause: str) -> Iterator[None]:
    """Raise `cause` for any error in walking a Thrift struct, whose fields may be missing or mistyped."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, OverflowError, ValueError):
        raise MzPeakError(cause) from None


def find_chunk_start(meta: Struct) -> int:
    start: int = meta.get(META_DICTIONARY, (I64, 0))[1] or meta[META_DATA][1]
    return start


def count_page_values(data: bytes, meta: Struct) -> list[int]:
    """How many values each data page holds. `data` is whole pages of the column chunk that `meta` describes."""
    stated = meta.get(_META_ENCODING_COUNTS, (LIST, (0, [])))[1][1]
    encodings = {entry[2][1] for entry in stated if entry[1][1] in _DATA_PAGES}
    counts, at = [], 0
    while at < len(data):
        header, at = read_struct_and_end(data, at)
        at += max(header[_PAGE_SIZE][1], 0)
        if header[_PAGE_TYPE][1] in _DATA_PAGES:
            field, encoding = _DATA_PAGES[header[_PAGE_TYPE][1]]
            counts.append(header[field][1][1][1])
            if encodings and header[field][1][encoding][1] not in encodings:
                raise MzPeakError("a Parquet page has an encoding that the footer does not list")
    if at != len(data):
        raise MzPeakError("a Parquet page does not end where the footer or the page index says")
    return counts


class HeaderCheckingBlob:
    """A member's bytes for pyarrow, which trusts page headers. They are checked here as it reads them.

    Only chunks with page checksums are checked. In other chunks, damage to the values would go unnoticed
    anyway.
    """

    def __init__(self, blob: Blob, footer: Footer, groups: list[int]) -> None:
        self._blob, self.size = blob, blob.size
        with refuse_bad_structs("the Parquet footer is damaged"):
            stored = footer.struct[FILE_GROUPS][1][1]
            metas = (chunk[CHUNK_META][1] for at in groups for chunk in stored[at][GROUP_COLUMNS][1][1])
            self._chunks = {(find_chunk_start(meta), meta[META_SIZE][1]): meta for meta in metas}

    def read(self, offset: int, length: int) -> bytes:
        data = self._blob.read(offset, length)
        meta = self._chunks.get((offset, length))
        if meta and data and _PAGE_CHECKSUM in read_struct_and_end(data, 0)[0]:
            with refuse_bad_structs("a Parquet page header is damaged"):
                if sum(count_page_values(data, meta)) != meta[META_VALUES][1]:
                    raise MzPeakError("the Parquet page headers and the footer count different values")
        return data
