"""Reading the points within m/z windows, from the m/z index where that is quicker than a scan.

The choice between the two is made here alone, for the macros and for rewritten queries.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from mzpeak_sql.analysis.extraction.mz_index import GROUP_ROWS, Hits, MzIndex, find_index
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries, read_peaks, read_points
from mzpeak_sql.support.ragged import Ints

# Row groups of the index. With more, the hits might not fit in memory, and a scan on two cores is as quick.
_MOST_GROUPS = 256
_FEW_SPECTRA = 64  # A vector with more is taken to be part of a scan of the whole run.
_MANY_RUNS = 64  # With this many, a query is planned without opening their indexes.


class _Damaged(Exception):
    pass


def expects_index(archives: Sequence[Archive], view: str) -> bool:
    """Whether to plan a query for m/z indexes. `read_from_index` still decides for each run."""
    return len(archives) < _MANY_RUNS and all(_find_index_of(archive, view) for archive in archives)


def read_from_index(
    archive: Archive,
    wanted: Ints,
    windows: Windows,
    *,
    view: str = "points",
    arrays: Collection[str] | None = None,
    is_vector: bool = False,
) -> Signal | None:
    """The wanted spectra's points within the windows, from the m/z index; None if a scan is the better way.

    `wanted` ascends. `arrays` names those that are needed, by default all. With `is_vector`, the spectra are one
    DuckDB vector, and the query may ask for more.
    """
    index = _find_index_of(archive, view)
    if index is None:
        return None
    stored = {
        array.kind.name for member in archive.list_signal_members(SPECTRUM) for array in member.arrays()
    }
    if not (stored if arrays is None else stored.intersection(arrays)) <= set(index.names):
        return None
    hits = _read_hits(archive, index, windows, _count_scanned_points(archive, wanted, is_vector))
    return None if hits is None else hits.take_spectra(wanted)


def _find_index_of(archive: Archive, view: str) -> MzIndex | None:
    return find_index(archive) if view == "points" else None  # An index does not hold `peaks`.


def _count_scanned_points(archive: Archive, wanted: Ints, is_vector: bool) -> int:
    """About how many points a scan would read."""
    known = read_entries(archive, SPECTRUM)
    if is_vector:
        return int((known.sizes if len(wanted) > _FEW_SPECTRA else known.sizes[known.rows(wanted)]).sum())
    first, last = known.rows(wanted[[0, -1]])
    return int(known.sizes[first : last + 1].sum())


def _read_hits(archive: Archive, index: MzIndex, windows: Windows, points: int) -> Hits | None:
    """None if the index is damaged, or slower than a scan of so many `points`."""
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
