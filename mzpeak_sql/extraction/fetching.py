"""The points of some spectra within some windows, from the index where that is quicker."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.reader import entries, read_peaks, read_points
from mzpeak_sql.archive.signal import Signal
from mzpeak_sql.archive.signal_member import Request
from mzpeak_sql.archive.windows import Windows
from mzpeak_sql.extraction.index_file import GROUP_ROWS, Hits, index_of
from mzpeak_sql.ragged import Ints

_MOST_GROUPS = 256  # Beyond these the hits might not fit in memory, and two cores scan as quickly.


class _Damaged(Exception):
    pass


def indexed(archive: Archive, windows: Windows, arrays: Collection[str], points: float) -> Hits | None:
    """The hits in the whole run, if it has an index that spares reading that many points."""
    index = index_of(archive)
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
            else archive.remembered((windows.low.tobytes(), windows.high.tobytes()), read)
        )
    except _Damaged:
        return None


def blocks_of(archive: Archive, wanted: Ints) -> list[Ints]:
    """Ascending indices in portions that are worth decoding together."""
    known = entries(archive, SPECTRUM)
    return [
        part
        for part in np.split(wanted, np.searchsorted(wanted, known.index[known.blocks[1:-1]]))
        if len(part)
    ]


def scanned(archive: Archive, wanted: Ints, request: Request, view: str = "points") -> Signal:
    """In order of m/z within each spectrum, as the index has them, so that sums agree to the last bit."""
    return (read_peaks if view == "peaks" else read_points)(archive, SPECTRUM, wanted, request).sorted()
