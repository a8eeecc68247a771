"""One run's rows of quantify(): what is measured and what is flagged."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mzpeak_sql.analysis.extraction.trace_warnings import warn_of_quantities, warn_once
from mzpeak_sql.analysis.extraction.visibility import Targets, Visibility
from mzpeak_sql.analysis.quantify import peaks
from mzpeak_sql.analysis.quantify.filters import list_busy_scans
from mzpeak_sql.analysis.quantify.groups import group_targets, is_unlabelled
from mzpeak_sql.analysis.quantify.outlines import BASELINE_WIDTHS
from mzpeak_sql.analysis.quantify.traces import SpectrumTraces, Trace, read_stored_traces
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support.ragged import Floats, Ints
from mzpeak_sql.support.threads import map_in_parallel

_MARGIN = 3.0  # Minutes read on either side of the search, for a peak's feet, the baseline and the noise.
_FEWEST_SCANS = 10  # In a shorter trace, a peak's own shape may pass for noise.
_GROUPS_AT_A_TIME = 64  # For one thread. A single group is too little work to hand over.
Location = tuple[int, int, int, int, int]  # What peaks.find_peak gives.


class Search(NamedTuple):
    """Where to look for one target's peak, in minutes. An open end is infinite."""

    expected: float  # NaN if there is none.
    apex_from: float
    apex_to: float
    time_from: float  # The limits of the integration.
    time_to: float


@dataclass
class Quantity:
    numbers: tuple[float, ...] = (math.nan,) * 7  # As sql_functions.NUMBERS names them.
    points: int = 0
    flags: list[str] = field(default_factory=list)
    shown: tuple[Floats, Floats] = (np.zeros(0), np.zeros(0))  # The times and intensities around the peak.


def plan_searches(targets: Targets, expected: Floats, time_tolerance: Floats) -> list[Search]:
    """A NaN tolerance leaves the search to the target's own limits."""
    start, end = np.fmax(targets["time_from"], -np.inf), np.fmin(targets["time_to"], np.inf)
    low, high = np.fmax(start, expected - time_tolerance), np.fmin(end, expected + time_tolerance)
    return [Search(*row) for row in np.column_stack([expected, low, high, start, end]).tolist()]


def _find_span(trace: Trace, since: float, until: float) -> slice:
    return slice(int(trace.time.searchsorted(since)), int(trace.time.searchsorted(until, "right")))


def _choose_trace(traces: list[Trace], search: Search) -> tuple[Trace | None, bool]:
    """The trace with the strongest signal in the search, and whether another has signal there too."""
    spans = [(trace, _find_span(trace, search.apex_from, search.apex_to)) for trace in traces]
    covering = [
        (trace, span) for trace, span in spans if span.start < len(trace.time) and span.stop > 0
    ]  # Even if the search is so narrow that it falls between two scans.
    if len(covering) < 2:
        return covering[0][0] if covering else None, False
    heights = [trace.intensity[span].max(initial=0) for trace, span in covering]
    return covering[int(np.argmax(heights))][0], bool(sorted(heights)[-2] > 0)


def _add_traces(traces: list[Trace]) -> Trace:
    """The sum of a group's traces, at the times of the one that has the most points."""
    if len(traces) == 1:
        return traces[0]
    longest = max(traces, key=lambda trace: len(trace.time))
    total = np.sum([np.interp(longest.time, trace.time, trace.intensity) for trace in traces], axis=0)
    return Trace(longest.time, total, longest.moments)


def _cut_out(trace: Trace, search: Search, since: float, until: float) -> tuple[Floats, Floats]:
    """What a reviewer should see: the given times, and all of the search if it has ends."""
    if math.isfinite(search.apex_to - search.apex_from):
        since, until = min(since, search.apex_from), max(until, search.apex_to)
    span = _find_span(trace, since, until)
    return trace.time[span].copy(), trace.intensity[span].copy()


def _locate_peak(trace: Trace, search: Search) -> Location:
    """As `peaks.find_peak`, passing over the long stretches in which the trace is 0."""
    span = _find_span(trace, search.apex_from, search.apex_to)
    if not trace.intensity[span].any():
        return peaks.NO_PEAK, 0, 0, 0, peaks.ALONE
    busy = list_busy_scans(trace.intensity, span.start, span.stop - 1)
    first, last = busy.searchsorted((span.start, span.stop - 1)).tolist()
    apex, start, end, *rest = peaks.find_peak(
        trace.time[busy], trace.intensity[busy], first, last, search.expected
    )
    return int(busy[apex]) if apex >= 0 else apex, int(busy[start]), int(busy[end]), rest[0], rest[1]


def _locate_isotopologues(total: Trace, unlabelled: Trace, search: Search) -> tuple[Trace, Location]:
    """The peak of M+0 or that of the sum, and the trace that it is in.

    Another compound may lie at the m/z of a heavy row and rule the sum. But a tracer may leave little of M+0.
    """
    joint, own = _locate_peak(total, search), _locate_peak(unlabelled, search)
    if own[0] < 0:
        return total, joint
    (alone,) = _quantify_group([unlabelled], [1.0], search, False)
    is_sound = not {"weak against the noise", "too few points"} & set(alone.flags)
    if joint[0] >= 0 and not unlabelled.time[own[1]] <= total.time[joint[0]] <= unlabelled.time[own[2]]:
        company = peaks.ELSEWHERE if math.isnan(search.expected) else peaks.CLOSE_BY
        joint, own = (*joint[:4], max(joint[4], company)), (*own[:4], max(own[4], company))
        if abs(total.time[joint[0]] - search.expected) < abs(unlabelled.time[own[0]] - search.expected):
            return total, joint
    return (unlabelled, own) if is_sound or joint[0] < 0 else (total, joint)


def _has_own_peak(trace: Trace, search: Search, since: float, until: float, height: float) -> bool:
    """Whether a transition is far taller outside the shared bounds, as that of another compound would be."""
    if trace.intensity[_find_span(trace, search.apex_from, search.apex_to)].max(initial=0) <= 3 * height:
        return False
    apex = _locate_peak(trace, search._replace(expected=math.nan))[0]
    return apex >= 0 and not since <= trace.time[apex] <= until


def _quantify_group(
    traces: list[Trace], mzs: list[float], search: Search, shows: bool, unlabelled: Trace | None = None
) -> Iterator[Quantity]:
    """Find one peak for all the traces, and integrate each of them between its bounds."""
    total = _add_traces(traces)
    if unlabelled is None or len(traces) == 1:
        apex, start, end, width, company = _locate_peak(total, search)
    else:
        total, (apex, start, end, width, company) = _locate_isotopologues(total, unlabelled, search)
    if apex < 0:
        for trace in traces:
            missing = Quantity(flags=["not found", *["cut off by the window"] * (apex == peaks.AT_THE_EDGE)])
            if len(trace.time) < _FEWEST_SCANS and trace.intensity.any():
                missing.flags.insert(1, "too few points")
            missing.flags += ["another peak close by"] * (company == peaks.CLOSE_BY)
            if shows:
                missing.shown = _cut_out(trace, search, search.apex_from - 0.5, search.apex_to + 0.5)
            yield missing
        return
    top, begin, finish = float(total.time[apex]), float(total.time[start]), float(total.time[end])
    since, until = max(begin, search.time_from), min(finish, search.time_to)
    allowed = (
        search.apex_to - search.expected if top > search.expected else search.expected - search.apex_from
    )
    is_far = abs(top - search.expected) > allowed / 2 and abs(top - search.expected) > (until - since) / 8
    for trace, mz in zip(traces, mzs, strict=True):
        # Transitions are measured in turn, so a bound may lie between two of this one's scans.
        start = max(int(trace.time.searchsorted(begin, "right")) - 1, 0)
        end = min(int(trace.time.searchsorted(finish)), len(trace.time) - 1)
        context = 2 * (end - start) + 2 * BASELINE_WIDTHS * max(width, 4)
        near = slice(max(start - context, 0), end + context + 1)
        arrays = trace.time[near], trace.intensity[near], trace.moments[near]
        measured = peaks.measure_peak(*arrays, start - near.start, end - near.start, width, since, until)
        height, area, background, mean_mz, points, is_weak, is_sparse, is_cut, is_bridged = measured
        flags = {
            "weak against the noise": is_weak,
            "mostly background": background > area / 2,
            "too few points": is_sparse,
            "cut off by the window": is_cut,
            "another peak close by": company == peaks.CLOSE_BY,
            "another peak elsewhere": company == peaks.ELSEWHERE,
            "far from the expected time": is_far,
            "missing scans bridged": is_bridged,
        }
        numbers = top, since, until, height, area, background, (mean_mz - mz) / mz * 1e6
        found = Quantity(numbers, points, [flag for flag, holds in flags.items() if holds])
        found = found if points else Quantity(flags=["not found"])
        if len(traces) > 1 and unlabelled is None and _has_own_peak(trace, search, since, until, height):
            found.flags.append("taller outside the shared bounds")
        if shows:
            found.shown = _cut_out(trace, search, 2 * begin - finish, 2 * finish - begin)
        yield found


def _flag_shared_peaks(
    results: list[Quantity], targets: Targets, searches: list[Search], names: list[str]
) -> None:
    """Flag the targets that took one peak, which shows in the same highest point at nearly the same m/z and time."""
    mzs, parents = targets["mz"].tolist(), np.nan_to_num(targets["precursor_mz"]).tolist()
    by_height: dict[float, list[int]] = {}
    for target in sorted(range(len(results)), key=mzs.__getitem__):
        if results[target].points:
            by_height.setdefault(results[target].numbers[3], []).append(target)

    def is_shared(target: int, other: int) -> bool:
        (apex, _, _, _, area, *_), (_, start, end, _, other_area, *_) = (
            results[target].numbers,
            results[other].numbers,
        )
        is_repeated = names[target] == names[other] and repr(searches[target]) == repr(searches[other])
        # Two chromatograms of few counts may be equally tall by chance.
        return (
            start <= apex <= end
            and not is_repeated
            and (parents[target] == parents[other] or area == other_area)
        )

    for alike in (alike for alike in by_height.values() if len(alike) > 1):
        for target in alike:
            first, last = (bisect(alike, mzs[target] + step, key=mzs.__getitem__) for step in (-0.5, 0.5))
            if any(is_shared(target, alike[at]) for at in range(first, last)):
                results[target].flags.append("same peak as another target")


def _confine_targets(
    archive: Archive, targets: Targets, searches: list[Search], rows: Ints, margin: float
) -> Visibility:
    """The rule for some of the targets, within `margin` minutes of their searches."""
    limits = np.array([(search.apex_from - margin, search.apex_to + margin) for search in searches])
    return Visibility(archive, targets.select(rows, *np.where(np.isinf(limits), np.nan, limits).T), "trace")


def _warn_of_unmeasured(
    archive: Archive,
    targets: Targets,
    searches: list[Search],
    stored: dict[int, list[Trace]],
    query: Hashable,
) -> None:
    """Say why targets were not measured, and that kinds of scan had to be told apart."""
    others = np.array([target for target in range(len(targets)) if target not in stored], np.int64)
    if not len(others):
        return
    rule = _confine_targets(archive, targets, searches, others, 0)
    if len(rule.spectra.index):
        warn_of_quantities(rule, query)
        return
    parent, mz = targets["precursor_mz"][others[0]], targets["mz"][others[0]]
    example = f"{mz:g}" if np.isnan(parent) else f"{parent:g} → {mz:g}"
    message = (
        f"{archive.name}: the run has no spectra, and no chromatogram of {len(others)} of {len(targets)} targets, "
        f"such as {example}. The view chromatograms lists its precursor_mz and product_mz."
    )
    warn_once(query, "chromatograms", UserWarning(message))


def quantify_run(
    archive: Archive,
    targets: Targets,
    searches: list[Search],
    names: list[str],
    *,
    shows: bool,
    threads: int,
    query: Hashable,
) -> list[Quantity]:
    """A result for each target, with the trace around its peak if `shows`."""
    if not len(targets):
        return []
    stored = read_stored_traces(archive, targets)
    rule, extracted = _confine_targets(archive, targets, searches, np.arange(len(targets)), _MARGIN), None
    if len(rule.spectra.index) and len(rule.groups.rows):
        extracted = SpectrumTraces(rule, threads)
    results, mzs = [Quantity(flags=["not found", "not measured"]) for _ in searches], targets["mz"].tolist()

    def fill_results(group: list[int]) -> None:
        search, chosen, mixed = searches[group[0]], {}, []
        for target in group:
            # A transition's own chromatogram comes first. A plain m/z is better measured in spectra.
            traces = stored.get(target, [])
            if extracted and not (traces and targets["precursor_mz"][target] > 0):
                traces = extracted.list_traces(target) or traces
            trace, is_mixed = _choose_trace(traces, search)
            if trace is not None:
                chosen[target] = trace
                mixed += [target] * is_mixed
        if not chosen:
            return
        unlabelled = next((chosen[at] for at in chosen if is_unlabelled(names[at])), None)
        found = _quantify_group(list(chosen.values()), [mzs[at] for at in chosen], search, shows, unlabelled)
        for target, quantity in zip(chosen, found, strict=True):
            results[target] = quantity
            if target in mixed and quantity.points:
                quantity.flags.append("seen in several kinds of scan")

    groups = list(group_targets(targets, searches, names))
    batches = [groups[at : at + _GROUPS_AT_A_TIME] for at in range(0, len(groups), _GROUPS_AT_A_TIME)]
    list(map_in_parallel(lambda batch: list(map(fill_results, batch)), batches, threads))
    _flag_shared_peaks(results, targets, searches, names)
    _warn_of_unmeasured(archive, targets, searches, stored, query)
    return results
