"""Reading the points within m/z windows, from the m/z index where that is quicker than a scan.

The choice between the two is made here alone, for the macros and for rewritten queries.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mzpeak_sql.analysis.extraction.mz_index import GROUP_ROWS, Hits, MzIndex, find_index
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries, read_peaks, read_points
from mzpeak_sql.support.ragged import Ints

# Rows of the index. With more, the hits might not fit in memory, and a scan on two cores is as quick.
_MOST_ROWS = 2**23
_SMALL_RUN = 2**19  # Points.
_FEW_SPECTRA = 64  # A vector with more is taken to be part of a scan of the whole run.
_MANY_RUNS = 64  # With this many, a query is planned without opening their indexes.


class _NoHits(Exception):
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
    if (index := _find_index_with(archive, view, arrays)) is None:
        return None

    def read() -> Hits:
        if (hits := index.read_hits(windows, _limit_rows(archive, wanted, is_vector), 1)) is None:
            raise _NoHits
        return hits.sort_by_spectrum()

    try:
        key = windows.low.tobytes(), windows.high.tobytes()
        return (archive.get_or_build(key, read) if is_vector else read()).take_spectra(wanted)
    except _NoHits:
        return None


def read_index_hits(
    archive: Archive, wanted: Ints, windows: Windows, arrays: Collection[str], threads: int
) -> Hits | None:
    """Like `read_from_index`, but in order of m/z, and with the points of other spectra left in."""
    index = _find_index_with(archive, "points", arrays)
    return index.read_hits(windows, _limit_rows(archive, wanted, False), threads) if index else None


def _find_index_with(archive: Archive, view: str, arrays: Collection[str] | None) -> MzIndex | None:
    if (index := _find_index_of(archive, view)) is None:
        return None
    stored = {
        array.kind.name for member in archive.list_signal_members(SPECTRUM) for array in member.arrays()
    }
    return index if (stored if arrays is None else stored.intersection(arrays)) <= set(index.names) else None


def _find_index_of(archive: Archive, view: str) -> MzIndex | None:
    return find_index(archive) if view == "points" else None  # An index does not hold `peaks`.


def _count_scanned_points(archive: Archive, wanted: Ints, is_vector: bool) -> int:
    """About how many points a scan would read."""
    known = read_entries(archive, SPECTRUM)
    if is_vector:
        return int((known.sizes if len(wanted) > _FEW_SPECTRA else known.sizes[known.rows(wanted)]).sum())
    first, last = known.rows(wanted[[0, -1]])
    return int(known.sizes[first : last + 1].sum())


def _limit_rows(archive: Archive, wanted: Ints, is_vector: bool) -> float:
    """How many rows of the index are read sooner than a scan. One window can straddle two row groups."""
    return min(max(_count_scanned_points(archive, wanted, is_vector) / 3, 2 * GROUP_ROWS), _MOST_ROWS)


def split_into_blocks(archive: Archive, wanted: Ints) -> list[Ints]:
    """Split ascending spectrum indices into the blocks that are decoded together."""
    known = read_entries(archive, SPECTRUM)
    return [
        part
        for part in np.split(wanted, np.searchsorted(wanted, known.index[known.blocks[1:-1]]))
        if len(part)
    ]


def read_by_keeping(archive: Archive, wanted: Ints, request: Request) -> Signal:
    """As `read_by_scanning`, for callers that ask many questions of a run: a small one is decoded only once."""
    known = read_entries(archive, SPECTRUM)
    if request.windows is None or known.sizes.sum() > _SMALL_RUN:
        return read_by_scanning(archive, wanted, request)
    whole = archive.get_or_build(
        (read_by_keeping, str(request.arrays), request.fill),
        lambda: read_points(archive, SPECTRUM, known.index, replace(request, windows=None)),
    )
    return whole.confine_to(request.windows).take(known.rows(wanted)).sorted()


def read_by_scanning(archive: Archive, wanted: Ints, request: Request, view: str = "points") -> Signal:
    """Read points from the archive, sorted by m/z as in the index, so that sums agree to the last bit."""
    return (read_peaks if view == "peaks" else read_points)(archive, SPECTRUM, wanted, request).sorted()
