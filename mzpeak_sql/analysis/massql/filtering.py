"""FILTER: the peaks that are left of each spectrum, and their sums."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mzpeak_sql.analysis.massql import matching
from mzpeak_sql.analysis.massql.matching import Conditions
from mzpeak_sql.analysis.massql.scans import Peaks, read_indexed_peaks, read_peaks, read_scans, split_rows
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

_POINTS_AT_ONCE = 2**20


def filter_peaks(
    archive: Archive, rows: Ints, x: Floats, conditions: Conditions
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The peaks that pass every condition: offsets, m/z and intensities, for one batch of pairs after another.

    `rows` ascends.
    """
    on_peaks, spectra = [each for each in conditions if each.level], np.unique(rows)
    by_mobility, precursors = matching.uses_mobility(conditions), read_scans(archive).precmz[spectra]
    needed = [each for each in on_peaks if not each.is_excluded][:1]
    windows = matching.cover_windows(needed, np.unique(x), precursors) if needed else None
    indexed = read_indexed_peaks(archive, spectra, windows, by_mobility)
    blocks = (read_peaks(archive, block, windows, by_mobility) for block in split_rows(archive, spectra))
    for peaks in [indexed] if indexed else blocks:
        start, stop = np.searchsorted(rows, [peaks.rows[0], peaks.rows[-1] + 1])
        yield from _filter_block(
            peaks, np.searchsorted(peaks.rows, rows[start:stop]), x[start:stop], conditions
        )


def _filter_block(
    peaks: Peaks, owner: Ints, x: Floats, conditions: Conditions
) -> Iterator[tuple[Ints, Floats, Floats]]:
    tests = [
        (each, matching.select_peaks(each, peaks), matching.list_tested_values(each, peaks))
        for each in conditions
        if each.level
    ]
    is_in_mobility, counts = matching.pass_mobility(conditions, peaks), np.diff(peaks.offsets)[owner]
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _POINTS_AT_ONCE)) + 1
    for batch in np.split(np.arange(len(owner)), cuts):
        points = ragged.expand_ranges(peaks.offsets[owner[batch]], counts[batch])
        keep, own_x = is_in_mobility[points], np.repeat(x[batch], counts[batch])
        if bounds := matching.bound_mobility(conditions, peaks, owner[batch], x[batch]):
            mobility, lowest, highest = (
                bounds[0][points],
                *(np.repeat(end, counts[batch]) for end in bounds[1:]),
            )
            keep &= (mobility >= lowest) & (mobility <= highest)
        for condition, is_selected, values in tests:
            inside, tested = np.zeros(len(points), np.bool_), values[points]
            for low, high in matching.list_windows(condition, own_x):
                inside |= (tested > low) & (tested < high)
            keep &= (inside & is_selected[points]) != condition.is_excluded
        kept = np.flatnonzero(keep)
        yield (
            np.searchsorted(kept, ragged.make_offsets(counts[batch])),
            peaks.mz[points[kept]],
            peaks.i[points[kept]],
        )
