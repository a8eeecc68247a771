"""Choosing one peak of a trace, and integrating it. docs/quantifying.md describes the method."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.analysis.quantify import filters, outlines
from mzpeak_sql.analysis.quantify.outlines import BASELINE_WIDTHS, FOOT
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats

DETECTED, SOUND = 3.0, 10.0  # Signal-to-noise ratios: the usual limits of detection and of quantification.
FEWEST_POINTS = 5  # A peak needs so many scans in a row
COUNTED = 0.02  # above this share of its height.
_MINOR = 0.05  # A peak below this share of the tallest candidate is chosen only if it is right on time.
_RIVAL = 0.3  # Another candidate with this share of the chosen one's height needs a look.
TOUCHING = 0.1  # So does a valley above this share of the height, or a cut above half of it.
NO_PEAK, AT_THE_EDGE = -1, -2  # In place of an apex.
ALONE, ELSEWHERE, CLOSE_BY = 0, 1, 2  # Where another peak is.


@kernel
def find_peak(
    time: Floats, raw: Floats, first: int, last: int, expected: float
) -> tuple[int, int, int, int, int]:
    """Choose the peak whose apex is between the scans `first` and `last`. `expected` may be NaN.

    Gives its apex, start and end, its width, and where another peak is that might be the right one. The apex is
    NO_PEAK if there is none, and AT_THE_EDGE if the trace itself starts or ends on one.
    """
    clean, floor = outlines.clean_trace(raw)
    smooth, under, reach, width = outlines.smooth_to_fit(clean, first, last)
    damping = outlines.find_damping(reach)
    tops, valleys = outlines.list_tops(clean, smooth, under, damping, width)
    count, base, missing = len(tops), under.copy(), NO_PEAK
    starts, ends, heights = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    grades = np.zeros(count, np.int64)  # 0: no candidate, 1: weak or narrow, 2: sound.
    best_grade, tallest = 0, 0.0
    for n in range(count):
        apex = tops[n]
        if not first <= apex <= last or smooth[apex] - under[apex] <= floor:
            continue
        if np.isnan(expected) and best_grade == 2 and smooth[apex] - under[apex] < _RIVAL * tallest:
            continue
        start, end, noise = outlines.outline_peak(
            raw, clean, smooth, under, base, apex, valleys[n], valleys[n + 1], damping, floor
        )
        height, points = smooth[apex] - base[apex], 0
        for at in range(start, end + 1):
            points += raw[at] - base[at] > COUNTED * height
        if height <= DETECTED * noise or height <= 1e-6 * smooth[apex] or points < 2:
            continue
        if apex == 0 or apex == len(raw) - 1:
            missing = AT_THE_EDGE
            continue
        starts[n], ends[n], heights[n] = start, end, height
        grades[n] = 2 if height >= SOUND * noise and points >= FEWEST_POINTS else 1
        best_grade, tallest = max(best_grade, grades[n]), max(tallest, height)
    chosen, least = -1, np.inf
    for n in range(count):
        if not grades[n]:
            continue
        apex, cost = tops[n], -heights[n]
        if not np.isnan(expected):
            left, right = outlines.measure_width(smooth, apex, smooth[apex] - heights[n], starts[n], ends[n])
            is_on_time = grades[n] == 2 and time[left] <= expected <= time[right]
            # A weak peak must be nearly as tall as the tallest, and a sound one need only be more than a ripple.
            if not is_on_time and heights[n] < (_MINOR if grades[n] == 2 else 0.5) * tallest:
                continue
            cost = abs(time[apex] - expected)
        if cost < least:
            chosen, least = n, cost
    # A compound that drifts just beyond the search leaves its flank there, and perhaps a ripple to take its place.
    flank = 0.0
    for n in range(count):
        edge = first if tops[n] < first else last
        if (
            0 < tops[n] < len(raw) - 1
            and not first <= tops[n] <= last
            and valleys[n] <= edge <= valleys[n + 1]
        ):
            noise = outlines.measure_surroundings(raw, smooth, under, valleys[n], valleys[n + 1], floor)
            if smooth[edge] - under[edge] > SOUND * noise + FOOT * smooth[tops[n]]:
                # A neighbouring isomer, only a few times as tall, is no sign of drift.
                beyond = smooth[tops[n]] - under[tops[n]]
                flank = max(flank, min(smooth[edge] - under[edge], beyond / 10))
    if chosen < 0:
        return missing, 0, 0, 0, CLOSE_BY if flank else ALONE
    apex, start, end = tops[chosen], starts[chosen], ends[chosen]
    company = CLOSE_BY if flank > heights[chosen] else ALONE
    for n in range(count):
        is_nearer = abs(time[tops[n]] - expected) < least
        if (
            n != chosen
            and grades[n] >= grades[chosen]
            and (is_nearer or heights[n] >= _RIVAL * heights[chosen])
        ):
            is_distant = np.isnan(expected) and abs(tops[n] - apex) > 3 * (end - start)
            company = max(company, ELSEWHERE if is_distant else CLOSE_BY)
    for bound, valley in ((start, valleys[chosen]), (end, valleys[chosen + 1])):
        is_raised = smooth[apex] - smooth[bound] < (1 - TOUCHING) * heights[chosen]
        if is_raised and bound == valley and 0 < bound < len(raw) - 1:
            company = CLOSE_BY
    return apex, start, end, width, company


@kernel
def _integrate(time: Floats, values: Floats, since: float, until: float) -> float:
    """The area under the straight lines between the points, from one time to another."""
    area = 0.0
    for at in range(1, len(time)):
        begin, end = max(time[at - 1], since), min(time[at], until)
        if begin < end:
            slope = (values[at] - values[at - 1]) / (time[at] - time[at - 1])
            area += (end - begin) * (values[at - 1] + slope * ((begin + end) / 2 - time[at - 1]))
    return area


@kernel
def measure_peak(
    time: Floats, raw: Floats, moments: Floats, start: int, end: int, width: int, since: float, until: float
) -> tuple[float, float, float, float, int, bool, bool, bool, bool]:
    """Integrate from the time `since` to `until`, which lie within the peak's scans `start` and `end`.

    `moments` has each scan's sum of intensity times m/z. Gives the height, area, background, mean m/z and number of
    points; then whether the peak is weak, has too few points, is cut off, and had missing scans.
    """
    clean, floor = outlines.clean_trace(raw)
    smooth = filters.smooth_trace(clean, width // 8)
    under = filters.find_underside(smooth, BASELINE_WIDTHS * max(width, 4))
    height, net, points, total, moment = 0.0, 0.0, 0, 0.0, 0.0
    for at in range(start, end + 1):
        if since <= time[at] <= until and raw[at] > 0:
            height, net, points = max(height, raw[at]), max(net, smooth[at] - under[at]), points + 1
            total, moment = total + raw[at], moment + moments[at]
    noise, base = outlines.measure_surroundings(raw, smooth, under, start, end, floor), under.copy()
    quiet = min(outlines.QUIET * outlines.find_damping(width // 8) * noise, net / 2) + FOOT * net
    outlines.fit_baseline(clean, smooth, under, base, start, end, quiet)
    if start > 0 and end < len(raw) - 1:
        outlines.raise_to_shelf(smooth, base, start, end, net, noise)
    own = slice(start, end + 1)
    bridged = filters.bridge_gaps(raw[own], max(5 * floor, TOUCHING * height))
    net, streak, raised, is_cut, is_bridged = 0.0, 0, 0, False, False
    for at in range(start, end + 1):
        if since <= time[at] <= until:
            net, is_bridged = max(net, smooth[at] - base[at]), is_bridged or bridged[at - start] != raw[at]
    for at in range(start, end + 1):
        is_raised = since <= time[at] <= until and bridged[at - start] - base[at] > COUNTED * net
        streak = (streak + (raw[at] > 0)) * is_raised
        raised = max(raised, streak)
        if at == 0 or at == len(raw) - 1 or time[at + 1] <= since or time[at - 1] >= until:
            is_cut |= smooth[at] - base[at] > TOUCHING / 2 * net + noise
        base[at] = min(base[at], max(smooth[at], clean[at]) + DETECTED * noise)
    # If a scheduled window ends on both flanks, its ends pass for the baseline. Only their slope shows the cut.
    inward = min(max(width // 4, 1), len(raw) - 1)
    for edge, inner in ((0, inward), (len(raw) - 1, len(raw) - 1 - inward)):
        if start <= edge <= end and since <= time[edge] <= until and raw[edge] > TOUCHING / 4 * net:
            is_cut |= smooth[inner] - smooth[edge] > TOUCHING / 2 * net + noise
    area = _integrate(time[own], bridged, since, until)
    background = min(_integrate(time[own], base[own], since, until), area)
    return (
        height,
        area,
        background,
        moment / total,
        points,
        net <= SOUND * noise,
        raised < FEWEST_POINTS,
        is_cut,
        is_bridged,
    )
