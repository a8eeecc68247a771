"""What a Parquet footer says of its row groups.

pyarrow shows this too, but ends the process if a column chunk's description is damaged. So we read it ourselves.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.thrift import Struct, read_struct

# Field ids of parquet.thrift.
FILE_GROUPS, GROUP_COLUMNS, GROUP_ROWS = 4, 1, 3
CHUNK_META, CHUNK_OFFSET_INDEX, CHUNK_COLUMN_INDEX = 3, 4, 6
META_VALUES, META_RAW_SIZE, _META_TYPE, _META_STATISTICS = 5, 6, 1, 12
_NULLS, _BOUNDS, _OLD_BOUNDS = 3, (6, 5), (2, 1)
_INTEGER_WIDTHS = {1: 4, 2: 8}


class ColumnChunk(NamedTuple):
    values: int
    size: int  # Decompressed.
    nulls: int | None
    bounds: tuple[int, ...] | None  # Of a column of integers, read as unsigned.
    has_offset_index: bool
    has_column_index: bool


class RowGroup(NamedTuple):
    rows: int
    chunks: list[ColumnChunk]


def _parse_chunk(stored: Struct) -> ColumnChunk:
    meta = stored[CHUNK_META][1]
    statistics = meta.get(_META_STATISTICS, (None, {}))[1]
    ends = [
        statistics[field][1]
        for field in (_BOUNDS if _BOUNDS[0] in statistics else _OLD_BOUNDS)
        if field in statistics
    ]
    are_integers = list(map(len, ends)) == [_INTEGER_WIDTHS.get(meta[_META_TYPE][1])] * 2
    return ColumnChunk(
        int(meta[META_VALUES][1]),
        int(meta[META_RAW_SIZE][1]),
        statistics.get(_NULLS, (None, None))[1],
        tuple(int.from_bytes(end, "little") for end in ends) if are_integers else None,
        CHUNK_OFFSET_INDEX in stored,
        CHUNK_COLUMN_INDEX in stored,
    )


@dataclass(frozen=True)
class Footer:
    struct: Struct
    groups: list[RowGroup]
    nbytes: int

    @classmethod
    def parse(cls, data: bytes, leaves: int) -> Footer:
        struct = read_struct(data)
        try:
            groups = [
                RowGroup(int(group[GROUP_ROWS][1]), list(map(_parse_chunk, group[GROUP_COLUMNS][1][1])))
                for group in struct[FILE_GROUPS][1][1]
            ]
            if any(len(group.chunks) != leaves for group in groups):
                raise IndexError
        except (KeyError, IndexError, TypeError, AttributeError, ValueError):
            raise MzPeakError("the Parquet footer is damaged") from None
        return cls(struct, groups, len(data) + 4000 * leaves * (len(groups) + 1))
