"""Summing the intensity in m/z windows for each spectrum: the work behind xic(), xics() and with_fragment()."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction import fetching
from mzpeak_sql.analysis.extraction.mz_index import Hits
from mzpeak_sql.analysis.extraction.visibility import Spectra, Visibility, is_between
from mzpeak_sql.formats.mzpeak.read import acquisition
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints
from mzpeak_sql.support.threads import map_in_parallel

RESULT_TYPE = "STRUCT(target BIGINT[], spectrum_index BIGINT[], time DOUBLE[], intensity DOUBLE[])"
_RESULT = ("target", "spectrum_index", "time", "intensity")

# Codes and their summed intensities. A code stands for a target and a spectrum: it is target * (number of
# spectra) + (the spectrum's rank in time), so codes sort by target and then by time.
Sums = tuple[Ints, Floats]
NO_SUMS: Sums = np.zeros(0, np.int64), np.zeros(0)
WeighedSums = tuple[Ints, Floats, Floats]  # With the sums of intensity times m/z, or none if not asked for.


def _cover_windows(rule: Visibility, rows: Ints) -> Windows:
    own = rows if rule.is_loss else slice(None)
    return Windows.from_union(rule.low[own], rule.high[own])


def _match_points(rule: Visibility, owner: Ints, mz: Floats) -> tuple[Ints, Ints]:
    """Each pair of a point and a target whose window holds it."""
    if rule.is_loss or len(rule.low) == 1:
        own = owner if rule.is_loss else 0
        point = np.flatnonzero((mz >= rule.low[own]) & (mz <= rule.high[own]))
        return point, np.zeros(len(point), np.int64)
    order = np.argsort(mz, kind="stable")
    begins = np.searchsorted(mz[order], rule.low)
    counts = np.maximum(np.searchsorted(mz[order], rule.high, "right") - begins, 0) * (rule.low <= rule.high)
    return order[ragged.expand_ranges(begins, counts)], np.repeat(np.arange(len(counts)), counts)


def _sum_block(rule: Visibility, rows: Ints, signal: Signal, weighs: bool) -> WeighedSums:
    return _sum_points(rule, np.repeat(rows, signal.counts), signal, weighs)


def _sum_hits(rule: Visibility, rows: Ints, hits: Hits, weighs: bool) -> WeighedSums:
    """The sums of the spectra in `rows`. Each adds its points in order of m/z, as in a scan."""
    index, is_wanted = rule.spectra.index, np.zeros(len(rule.spectra.index), np.bool_)
    is_wanted[rows] = True
    is_numbered = np.array_equal(index, np.arange(len(index)))  # As is usual, which spares a slow search.
    owner = hits.spectrum_index if is_numbered else np.searchsorted(index, hits.spectrum_index)
    return _sum_points(rule, owner[is_wanted[owner]], hits.points.where(is_wanted[owner]), weighs)


def _sum_points(rule: Visibility, owner: Ints, signal: Signal, weighs: bool) -> WeighedSums:
    """`owner` has the row of each point's spectrum."""
    spectra = rule.spectra
    point, target = _match_points(rule, owner, signal.axis)
    if rule.targets.has("time_from", "time_to"):  # `admit` tests this too, but after the costly sorting.
        limits = rule.targets["time_from"][target], rule.targets["time_to"][target]
        keep = is_between(spectra.time[owner[point]], *limits)
        point, target = point[keep], target[keep]
    if rule.by_mobility:
        measured = ragged.fill_nulls(signal.column("ion_mobility", pa.float64()), np.nan)[point]
        mobility = np.where(
            np.isnan(measured), acquisition.read_mobilities(rule.archive)[owner[point]], measured
        )
        keep = is_between(
            mobility, rule.targets["mobility_from"][target], rule.targets["mobility_to"][target]
        )
        point, target = point[keep], target[keep]
    codes, pair = np.unique(target * len(spectra.index) + spectra.rank[owner[point]], return_inverse=True)
    intensity = signal.intensity()[point]
    sums = np.bincount(pair, intensity, len(codes)).astype(np.float64)
    target, rank = np.divmod(codes, len(spectra.index))
    keep = (sums != 0) & rule.admit(target, spectra.by_time[rank])
    moments = np.bincount(pair, intensity * signal.axis[point], len(codes))[keep] if weighs else NO_SUMS[1]
    return codes[keep], sums[keep], moments.astype(np.float64)


def sum_windows(rule: Visibility, threads: int) -> Sums:
    """The sums that are not 0, in the order of their codes."""
    return sum_with_moments(rule, threads, weighs=False)[:2]


def sum_with_moments(rule: Visibility, threads: int, weighs: bool = True) -> WeighedSums:
    rows = rule.list_candidates() if len(rule.targets) and rule.targets.has("mz") else NO_SUMS[0]
    if not len(rows):
        return *NO_SUMS, NO_SUMS[1]
    archive, known = rule.archive, read_entries(rule.archive, SPECTRUM)
    arrays = ["intensity", *["ion_mobility"] * rule.by_mobility]
    windows, surveys = _cover_windows(rule, rows), rule.targets["level_from"].min() == 1

    def scan_block(wanted: Ints) -> WeighedSums:
        some = known.rows(wanted)
        request = Request(arrays, False, _cover_windows(rule, some) if rule.is_loss else windows)
        if surveys and len(some) > (some[-1] - some[0]) / 32:
            # Reading the small MSn spectra between the MS1 spectra costs less than skipping them.
            signal = fetching.read_by_scanning(archive, known.index[some[0] : some[-1] + 1], request)
            return _sum_block(rule, some, signal.take(some - some[0]), weighs)
        return _sum_block(rule, some, fetching.read_by_scanning(archive, wanted, request), weighs)

    if (hits := fetching.read_index_hits(archive, known.index[rows], windows, arrays, threads)) is not None:
        return _sum_hits(rule, rows, hits, weighs)
    parts = list(map_in_parallel(scan_block, fetching.split_into_blocks(archive, known.index[rows]), threads))
    codes, sums = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    order = np.argsort(codes, kind="stable")  # Quick, since each part is sorted.
    return (
        codes[order],
        sums[order],
        np.concatenate([part[2] for part in parts])[order] if weighs else NO_SUMS[1],
    )


def add_zeros(rule: Visibility, found: Sums) -> Sums:
    """One target's sums, with a 0 added for each spectrum that could have seen it and has no signal."""
    every = rule.spectra.rank[rule.list_rows(0)]
    dense = np.zeros(len(every))
    dense[np.searchsorted(every, found[0])] = found[1]
    return every, dense


def pack_result(archive: Archive, spectra: Spectra, found: Sums, offsets: Ints | None = None) -> pa.Array:
    """Values of RESULT_TYPE: one, or one for each stretch between `offsets`. Targets count from 1, as SQL lists do."""
    target, rank = np.divmod(found[0], max(len(spectra.index), 1))
    rows = spectra.by_time[rank]
    time = read_entries(archive, SPECTRUM).time.take(ragged.to_arrow(rows))
    columns = (
        ragged.to_arrow(target + 1),
        ragged.to_arrow(spectra.index[rows]),
        time,
        ragged.to_arrow(found[1]),
    )
    offsets = np.array([0, len(rows)]) if offsets is None else offsets
    return pa.StructArray.from_arrays([ragged.make_lists(offsets, column) for column in columns], _RESULT)
