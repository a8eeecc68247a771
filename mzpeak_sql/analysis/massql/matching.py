"""Testing conditions on m/z against spectra.

The unit of work is a pair of a spectrum and a value of X, held as two arrays. A query without X has X = 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mzpeak_sql.analysis.massql.scans import (
    Peaks,
    Scans,
    read_indexed_peaks,
    read_peaks,
    read_scans,
    split_rows,
)
from mzpeak_sql.analysis.massql.syntax import THRESHOLDS, Condition, evaluate_expression
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

Conditions = Sequence[Condition]
_HIGHEST_SHARE = 0.99  # INTENSITYPERCENT>100 still finds the base peak.
_SLACK = 1e-7  # Th, by which the windows that are read exceed those that are tested.
_MOST_WINDOWS = 2**20


def list_windows(condition: Condition, x: Any) -> Iterator[tuple[Any, Any]]:
    """The ends of each value's window, as numbers or as arrays like `x`."""
    if condition.is_any:
        yield -np.inf, np.inf
    for value in condition.values:
        yield condition.compute_window(evaluate_expression(value, x))


def cover_windows(conditions: Conditions, x: Floats, precursors: Floats) -> Windows | None:
    """All the m/z that the conditions can look at, for these values of X and precursors. None is everything."""
    lows, highs = [np.zeros(0)], [np.zeros(0)]
    for condition in (each for each in conditions if each.level and not each.is_on_precursor):
        count = len(condition.values) * len(x) ** condition.has_x * len(precursors) ** condition.is_loss
        if condition.is_any or count > _MOST_WINDOWS:
            return None
        for low, high in list_windows(condition, x):
            if condition.is_loss:
                low, high = np.subtract.outer(precursors, high), np.subtract.outer(precursors, low)
            lows.append(np.ravel(low))
            highs.append(np.ravel(high))
    return Windows.from_union(np.concatenate(lows) - _SLACK, np.concatenate(highs) + _SLACK)


def uses_mobility(conditions: Conditions) -> bool:
    return any(each.name == "MOBILITY" for each in conditions)


def read_blocks(archive: Archive, rows: Ints, conditions: Conditions, x: Floats) -> list[Peaks | Ints]:
    """The peaks of all the rows if they are quickly had, or else blocks of rows for `load_block`."""
    scans = read_scans(archive)
    if all(each.is_on_precursor or not each.level for each in conditions):
        return [Peaks(archive, scans, rows, np.zeros(len(rows) + 1, np.int64), np.zeros(0), np.zeros(0))]
    windows = cover_windows(conditions, x, scans.precmz[rows])
    indexed = read_indexed_peaks(archive, rows, windows, uses_mobility(conditions))
    return [indexed] if indexed else list(split_rows(archive, rows))


def load_block(archive: Archive, block: Peaks | Ints, conditions: Conditions, x: Floats) -> Peaks:
    if isinstance(block, Peaks):
        return block
    # Every spectrum is read whole for its base peak anyway, if X has so many values that all have a peak in a window.
    is_dense = len(x) > 2**12 and any(each.has_x and not each.is_on_precursor for each in conditions)
    windows = None if is_dense else cover_windows(conditions, x, read_scans(archive).precmz[block])
    return read_peaks(archive, block, windows, uses_mobility(conditions))


def pass_defect(condition: Condition, values: Floats) -> Bools:
    defects = values - np.trunc(values)
    low, high = condition.get_numbers("MASSDEFECT")
    return (defects > low) & (defects < high)


def pass_intensity(condition: Condition, peaks: Peaks) -> Bools:
    keep = peaks.i > 0
    for at, name in enumerate(THRESHOLDS):
        if name in condition.qualifiers:
            comparison, (limit,), values = (
                condition.qualifiers[name].comparison,
                condition.get_numbers(name),
                peaks.i,
            )
            if at:
                with np.errstate(all="ignore"):
                    values = values / peaks.repeat(peaks.read_totals()[at - 1])
                limit = min(limit / 100, _HIGHEST_SHARE) if comparison == ">" else limit / 100
            keep &= (
                values > limit
                if comparison == ">"
                else values < limit
                if comparison == "<"
                else values >= limit
            )
    return keep


def pass_mobility(conditions: Conditions, peaks: Peaks) -> Bools:
    """Which peaks are within every MOBILITY range without X. SQL tests the spectra that have one mobility as a whole."""
    keep = np.ones(len(peaks.mz), np.bool_)
    if peaks.mobility is not None:
        is_whole = ~np.isnan(peaks.repeat(peaks.scans.mobility[peaks.rows]))
        for each in conditions:
            if each.name == "MOBILITY" and not each.has_x:
                low, high = np.array(each.values, np.float64)
                keep &= is_whole | ((peaks.mobility >= low) & (peaks.mobility <= high))
    return keep


def bound_mobility(
    conditions: Conditions, peaks: Peaks, owner: Ints, x: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """For MOBILITY ranges with X: each peak's mobility, and the lowest and highest that each pair allows.

    None if no peak has to be tested. The peaks of a spectrum that SQL has tested as a whole always pass.
    """
    ranges = [each.values for each in conditions if each.name == "MOBILITY" and each.has_x]
    if peaks.mobility is None or not ranges:
        return None
    lowest, highest = np.full(len(owner), -np.inf), np.full(len(owner), np.inf)
    for low, high in ranges:
        lowest = np.maximum(lowest, evaluate_expression(low, x))
        highest = np.minimum(highest, evaluate_expression(high, x))
    is_whole = ~np.isnan(peaks.scans.mobility[peaks.rows])
    lowest[is_whole[owner]], highest[is_whole[owner]] = -np.inf, np.inf
    return peaks.mobility, lowest, highest


def select_peaks(condition: Condition, peaks: Peaks) -> Bools:
    """Which peaks meet a condition's qualifiers, wherever they lie."""
    keep = pass_intensity(condition, peaks)
    if "MASSDEFECT" in condition.qualifiers:
        keep &= pass_defect(condition, list_tested_values(condition, peaks))
    return keep


def list_tested_values(condition: Condition, peaks: Peaks) -> Floats:
    """Each peak's m/z or, for a condition on losses, its distance below the precursor."""
    return peaks.repeat(peaks.scans.precmz[peaks.rows]) - peaks.mz if condition.is_loss else peaks.mz


class Matcher:
    """Tests conditions on the spectra of one block. `owner` counts the block's spectra from 0."""

    def __init__(self, peaks: Peaks, conditions: Conditions) -> None:
        self.peaks, self._given = peaks, conditions
        self._weights: dict[int, Floats] = {}

    @cached_property
    def _is_in_mobility(self) -> Bools:
        return pass_mobility(self._given, self.peaks)

    def weigh_peaks(self, condition: Condition) -> Floats:
        """The intensity of each peak that meets the condition's qualifiers, and 0 for the others."""
        if condition.start not in self._weights:
            self._weights[condition.start] = self.peaks.i * (
                select_peaks(condition, self.peaks) & self._is_in_mobility
            )
        return self._weights[condition.start]

    def _sum_window(self, condition: Condition, owner: Ints, x: Floats, low: Any, high: Any) -> Floats:
        """The intensity in each pair's window. A precursor counts as a peak of height 1."""
        from mzpeak_sql.analysis.massql.kernels import sum_between, sum_within_mobility

        peaks = self.peaks
        if condition.is_on_precursor or condition.is_loss:
            precursor = peaks.scans.precmz[peaks.rows][owner]
            if condition.is_on_precursor:
                inside = (precursor > low) & (precursor < high)
                if "MASSDEFECT" in condition.qualifiers:
                    inside &= pass_defect(condition, precursor)
                return np.asarray(inside, np.float64)
            low, high = precursor - high, precursor - low
        low, high = (end if np.ndim(end) else np.full(len(owner), end) for end in (low, high))
        windows = peaks.mz, self.weigh_peaks(condition), np.array(peaks.offsets), owner, low, high
        bounds = bound_mobility(self._given, peaks, owner, x)
        return sum_between(*windows) if bounds is None else sum_within_mobility(*windows, *bounds)

    def test_condition(self, condition: Condition, owner: Ints, x: Floats, y: Floats) -> Bools:
        """Which pairs have the peaks, whether or not they are EXCLUDED. A reference writes its intensities to `y`."""
        count, matches = np.zeros(len(owner), np.int32), condition.matches_y
        for low, high in list_windows(condition, x):
            sums = self._sum_window(condition, owner, x, low, high)
            found = sums > 0
            if condition.sets_y:
                np.copyto(y, sums, where=found)
            if matches:
                expected = evaluate_expression(condition.qualifiers["INTENSITYMATCH"].values[0], x, y)
                with np.errstate(all="ignore"):
                    allowed = condition.get_numbers("INTENSITYMATCHPERCENT")[0] / 100 * expected
                    found &= (sums > expected - allowed) & (sums < expected + allowed) & ~np.isnan(y)
            count += found
        fewest, most = condition.get_numbers("CARDINALITY") or (1, np.inf)
        return (count >= max(fewest, 1)) & (count <= most)

    def test_pairs(self, owner: Ints, x: Floats) -> Ints:
        """The positions of the pairs that pass every condition."""
        left, y = np.arange(len(owner)), np.full(len(owner), np.nan)
        for condition in sorted(
            (each for each in self._given if each.level), key=lambda each: not each.sets_y
        ):
            kept = np.flatnonzero(self.test_condition(condition, owner, x, y) != condition.is_excluded)
            if len(kept) < len(left):
                left, owner, x, y = left[kept], owner[kept], x[kept], y[kept]
        return left


def split_off_nearby(conditions: Conditions) -> tuple[list[Condition], list[Condition]]:
    """The conditions on a spectrum itself, and those with OTHERSCAN."""
    nearby = [each for each in conditions if "OTHERSCAN" in each.qualifiers]
    return [each for each in conditions if "OTHERSCAN" not in each.qualifiers], nearby


def match_pairs(archive: Archive, rows: Ints, x: Floats, conditions: Conditions) -> Bools:
    """Which pairs pass every condition. `rows` ascends, and has spectra of one level."""
    own, nearby = split_off_nearby(conditions)
    keep, values = np.zeros(len(rows), np.bool_), np.unique(x)
    for block in read_blocks(archive, np.unique(rows), own, values) if len(rows) else ():
        peaks = load_block(archive, block, own, values)
        start, stop = np.searchsorted(rows, [peaks.rows[0], peaks.rows[-1] + 1])
        keep[
            start
            + Matcher(peaks, own).test_pairs(np.searchsorted(peaks.rows, rows[start:stop]), x[start:stop])
        ] = True
    for condition in nearby:
        ranges = [each for each in own if not each.level]
        keep[keep] = _match_nearby(archive, rows[keep], x[keep], condition, ranges) != condition.is_excluded
    return keep


def _find_nearby(scans: Scans, rows: Ints, condition: Condition) -> tuple[Ints, Ints, Ints]:
    """The level's rows in order of time, and where each given row's neighbours begin and end among them."""
    others = np.flatnonzero(scans.level == condition.level)
    others = others[np.argsort(scans.rt[others], kind="stable")]
    left, right = condition.get_numbers("OTHERSCAN")
    begins = np.searchsorted(scans.rt[others], scans.rt[rows] - left, "right")
    return others, begins, np.maximum(np.searchsorted(scans.rt[others], scans.rt[rows] + right), begins)


def _match_nearby(archive: Archive, rows: Ints, x: Floats, condition: Condition, ranges: Conditions) -> Bools:
    """Which pairs have the peak in any spectrum of their level within OTHERSCAN's times."""
    others, begins, ends = _find_nearby(read_scans(archive), rows, condition)
    qualifiers = {k: v for k, v in condition.qualifiers.items() if k not in ("OTHERSCAN", "EXCLUDED")}
    # On a line with a stretch for each X, overlapping neighbourhoods merge, so that each pair is tested once.
    values, which = np.unique(x, return_inverse=True)
    begins, ends = begins + which * len(others), ends + which * len(others)
    merged = Windows.from_union(begins.astype(np.float64), (ends - 1).astype(np.float64))
    places = ragged.expand_ranges(
        merged.low.astype(np.int64), (merged.high - merged.low + 1).astype(np.int64)
    )
    stretch, place = np.divmod(places, max(len(others), 1))
    order = np.argsort(others[place], kind="stable")
    found = match_pairs(
        archive,
        others[place][order],
        values[stretch][order],
        [replace(condition, qualifiers=qualifiers), *ranges],
    )
    hits = np.sort(places[order][found])
    return np.searchsorted(hits, ends) > np.searchsorted(hits, begins)
