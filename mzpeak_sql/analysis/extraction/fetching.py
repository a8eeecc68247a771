"""Reading the points within m/z windows, from the m/z index where that is quicker than a scan."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mzpeak_sql.analysis.extraction.mz_index import GROUP_ROWS, Hits, find_index
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries, read_peaks, read_points
from mzpeak_sql.support.ragged import Ints

# Row groups of the index. With more, the hits might not fit in memory, and a scan on two cores is as quick.
_MOST_GROUPS = 256


class _Damaged(Exception):
    pass


def read_from_index(
    archive: Archive, windows: Windows, arrays: Collection[str], points: float
) -> Hits | None:
    """The run's points within the windows, from its m/z index; None if a scan is the better way.

    `points` is how many points that scan would read.
    """
    index = find_index(archive)
    if index is None or not set(arrays) <= set(index.names):
        return None
    groups = len(index.groups(windows))
    if groups > _MOST_GROUPS or (groups > 2 and groups * GROUP_ROWS > points / 3):
        return None

    def read() -> Hits:
        if (hits := index.hits(windows)) is None:
            raise _Damaged
        return hits

    try:
        return (
            read()
            if groups <= 2
            else archive.get_or_build((windows.low.tobytes(), windows.high.tobytes()), read)
        )
    except _Damaged:
        return None


def split_into_blocks(archive: Archive, wanted: Ints) -> list[Ints]:
    """Split ascending spectrum indices into the blocks that are decoded together."""
    known = read_entries(archive, SPECTRUM)
    return [
        part
        for part in np.split(wanted, np.searchsorted(wanted, known.index[known.blocks[1:-1]]))
        if len(part)
    ]


def read_by_scanning(archive: Archive, wanted: Ints, request: Request, view: str = "points") -> Signal:
    """Read points from the archive, sorted by m/z as in the index, so that sums agree to the last bit."""
    return (read_peaks if view == "peaks" else read_points)(archive, SPECTRUM, wanted, request).sorted()
