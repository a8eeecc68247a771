"""Each target's trace, from the spectra that could have seen it or from a stored SRM chromatogram."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from mzpeak_sql.analysis.extraction import scan_kinds, sums
from mzpeak_sql.analysis.extraction.visibility import Targets, Visibility
from mzpeak_sql.analysis.quantify.filters import spread_sums
from mzpeak_sql.engine.metadata_tables import build_chromatograms
from mzpeak_sql.formats.mzpeak.read import acquisition
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_points
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

# Th. Quadrupoles are set to about a tenth, and a list may round differently from the method.
_QUADRUPOLE_TOLERANCE = 0.3
_SAME_WINDOW = 0.1  # Th between the middles of isolation windows.


@dataclass(frozen=True)
class Trace:
    time: Floats  # Strictly ascending, in minutes.
    intensity: Floats
    moments: Floats  # Each scan's sum of intensity times m/z; NaN in a stored chromatogram.


def _merge_equal_times(time: Floats, intensity: Floats, moments: Floats) -> Trace:
    """Rows of one time, such as the scans of a mobility frame, add up, as they do in peak_area()."""
    if not (time[1:] > time[:-1]).all():
        time, at = np.unique(time, return_inverse=True)
        intensity, moments = (np.bincount(at, values).astype(np.float64) for values in (intensity, moments))
    return Trace(time, intensity, moments)


class SpectrumTraces:
    """The traces of a run's spectra. The signal is read once, and a trace gets its zeros when it is asked for."""

    def __init__(self, rule: Visibility, threads: int) -> None:
        self._rule, count = rule, len(rule.spectra.index)
        codes, self._sums, self._moments = sums.sum_with_moments(rule, threads)
        self._offsets = np.searchsorted(codes, np.arange(len(rule.targets) + 1) * count)
        self._ranks = codes % max(count, 1)
        groups = rule.groups
        self._group_ranks = rule.spectra.rank[groups.rows]
        self._timed = int((~np.isnan(groups.time)).sum())
        self._kinds = scan_kinds.number_combinations(
            [aspect.encode(rule.archive)[groups.examples] for aspect in scan_kinds.MODES]
        )
        self._choices: dict[bytes, list[tuple[Ints, Ints, Floats]]] = {}
        self._seen = np.concatenate(list(self._test_groups()))

    def _test_groups(self) -> Iterator[npt.NDArray[np.uint8]]:
        """For batches of targets, a row of bits each: which groups of spectra could see it."""
        examples, count = self._rule.groups.examples, len(self._rule.targets)
        for some in np.array_split(np.arange(count), min(count * len(examples) // 2**20 + 1, count)):
            passes = self._rule.admit_settings(np.repeat(some, len(examples)), np.tile(examples, len(some)))
            yield np.packbits(passes.reshape(len(some), -1), axis=1)

    def _list_scans(self, target: int) -> list[tuple[Ints, Ints, Floats]]:
        """For each kind of scan that could see the target: the places in `groups.rows`, ranks and times."""
        rule, passes = self._rule, np.unpackbits(self._seen[target], count=len(self._kinds)).view(np.bool_)
        if not np.isnan(precursor := rule.targets["precursor_mz"][target]) and passes.sum() > 1:
            # Where isolation windows overlap, the one centred nearest the precursor transmits it best.
            windows, rows = acquisition.read_isolation_windows(rule.archive), rule.groups.examples[passes]
            own = ragged.expand_ranges(windows.offsets[rows], windows.count(rows))
            away = np.abs((windows.lower[own] + windows.upper[own]) / 2 - precursor)
            away = ragged.reduce_each(np.minimum, away, ragged.make_offsets(windows.count(rows)), np.inf)
            passes[passes] = ~(away > away.min() + _SAME_WINDOW)
        if (key := np.packbits(passes).tobytes()) not in self._choices:
            group = rule.groups.group[: self._timed]
            kinds = (passes & (self._kinds == kind) for kind in np.unique(self._kinds[passes]))
            places = [np.flatnonzero(kind[group]) for kind in kinds]
            self._choices[key] = [(at, self._group_ranks[at], rule.groups.time[at]) for at in places]
        return self._choices[key]

    def list_traces(self, target: int) -> list[Trace]:
        """One trace for each kind of scan, such as each polarity, that could have seen the target."""
        own, traces = slice(self._offsets[target], self._offsets[target + 1]), []
        begins, ends = self._rule.time_spans
        for places, ranks, time in self._list_scans(target):
            span = slice(places.searchsorted(begins[target]), places.searchsorted(ends[target]))
            if span.start < span.stop:
                dense = spread_sums(ranks[span], self._ranks[own], self._sums[own], self._moments[own])
                traces.append(_merge_equal_times(time[span], *dense))
        return traces


def read_stored_traces(archive: Archive, targets: Targets) -> dict[int, list[Trace]]:
    """By target, the stored SRM or SIM chromatograms whose m/z are nearest its own; several if they tie."""
    if not len(archive.facet(CHROMATOGRAM).keys):
        return {}
    columns = build_chromatograms(archive)
    precursor, product, polarity = (
        ragged.fill_nulls(columns[name].cast(pa.float64()), np.nan)
        for name in ("precursor_mz", "product_mz", "polarity")
    )
    if np.isnan(precursor).all():
        return {}
    indices, matches = ragged.view_values(columns["chromatogram_index"]), {}
    for target in range(len(targets)):
        mz, parent = targets["mz"][target], targets["precursor_mz"][target]
        if np.isnan(parent):  # Selected ion monitoring records no product, or the same ion again.
            first, second = np.abs(precursor - mz), np.nan_to_num(np.abs(product - mz))
        else:
            first, second = np.abs(precursor - parent), np.abs(product - mz)
        reach = np.nan_to_num(targets["tolerance"][target], nan=_QUADRUPOLE_TOLERANCE)
        fits = (first <= reach) & (second <= reach)
        fits &= (polarity != -targets["polarity"][target]) & (polarity != -targets["ion_polarity"][target])
        if fits.any():
            matches[target] = indices[fits & (first + second <= (first + second)[fits].min() + 0.01)].tolist()
    wanted = sorted({index for found in matches.values() for index in found})
    if not wanted:
        return {}
    signal, traces = read_points(archive, CHROMATOGRAM, np.array(wanted)), {}
    intensities = signal.intensity()
    for index, begin, end in zip(wanted, signal.offsets[:-1], signal.offsets[1:], strict=True):
        time, intensity = signal.axis[begin:end].astype(np.float64), intensities[begin:end].astype(np.float64)
        known = np.isfinite(time) & np.isfinite(intensity)
        traces[index] = _merge_equal_times(time[known], intensity[known], np.full(known.sum(), np.nan))
    return {
        target: [traces[index] for index in found if len(traces[index].time)]
        for target, found in matches.items()
    }
