"""Finding one peak in a trace, and its bounds. docs/quantifying.md describes the method.

Positions and widths are in scans, and a height is measured from the baseline.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.analysis.quantify import filters
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints

DETECTED, SOUND = 3.0, 10.0  # Signal-to-noise ratios: the usual limits of detection and of quantification.
FEWEST_POINTS = 5
_VALLEY = 0.15  # Two tops are two peaks if the trace between them dips by this share of the lower.
_FOOT = 0.003  # A peak ends where it has fallen to this share of its height,
_TAIL = 0.05  # or where it is below this share and has stopped falling.
_MINOR = 0.05  # A peak below this share of the tallest candidate is chosen only if it is right on time.
_RIVAL = 0.3  # Another candidate with this share of the chosen one's height needs a look.
_TOUCHING = 0.1  # So does a valley, or a cut, above this share of the height.
_BASELINE_WIDTHS = 8  # The baseline is the underside of the trace within so many peak widths.


@kernel
def _measure_width(smooth: Floats, apex: int, base: float, first: int, last: int) -> tuple[int, int]:
    """The first and last scan above half height."""
    half, left, right = (smooth[apex] + base) / 2, apex, apex
    while left > first and smooth[left - 1] > half:
        left -= 1
    while right < last and smooth[right + 1] > half:
        right += 1
    return left, right


@kernel
def _smooth_to_fit(clean: Floats, first: int, last: int) -> tuple[Floats, Floats, int, int]:
    """Smooth in proportion to the width of the tallest peak between `first` and `last`.

    Gives the smoothed trace, its underside, the smoothing's reach and that width.
    """
    reach, end = 0, len(clean) - 1
    smooth = filters.smooth_trace(clean, reach)
    under = filters.find_underside(smooth, max(len(clean) // 4, 30))
    width = 1
    for _ in range(3):
        apex, tallest = first, 0.0
        for at in range(first, last + 1):
            is_top = smooth[max(at - 1, 0)] <= smooth[at] >= smooth[min(at + 1, end)]
            if is_top and smooth[at] - under[at] > tallest:
                apex, tallest = at, smooth[at] - under[at]
        left, right = _measure_width(smooth, apex, under[apex], 0, end)
        # The steeper side decides, since the other may run into a neighbour.
        width = min(right - left + 1, 3 * min(apex - left, right - apex) + 3)
        if width // 8 <= reach:
            break
        reach = width // 8
        smooth = filters.smooth_trace(clean, reach)
    return smooth, filters.find_underside(smooth, _BASELINE_WIDTHS * max(width, 4)), reach, width


@kernel
def _list_tops(clean: Floats, smooth: Floats, under: Floats, damping: float, width: int) -> tuple[Ints, Ints]:
    """The apexes, and the valleys before, between and after them. Dips within the noise divide nothing."""
    count = len(smooth)
    tops, valleys = np.empty(count + 1, np.int64), np.zeros(count + 2, np.int64)
    found, top, valley, is_rising = 0, 0, 0, True
    for at in range(1, count):
        high, low = (top, at) if is_rising else (at, valley)
        dip = smooth[high] - smooth[low]
        if dip < 0:
            top, valley = (at, valley) if is_rising else (top, at)
        elif dip > _VALLEY * (smooth[high] - under[high]) and (
            dip > 4 * damping * filters.measure_noise(clean, high - width - 4, high + width + 4)
        ):
            if is_rising:
                tops[found], found, valley = top, found + 1, at
            else:
                valleys[found], top = valley, at
            is_rising = not is_rising
    if is_rising:
        tops[found], found = top, found + 1
    valleys[found] = count - 1
    return tops[:found], valleys[: found + 1]


@kernel
def _descend(smooth: Floats, base: Floats, apex: int, limit: int, width: int) -> int:
    """Walk from the apex towards `limit`, and give the scan at which the peak ends."""
    step, height, at = 1 if limit > apex else -1, smooth[apex] - base[apex], apex
    while at != limit:
        at += step
        left = smooth[at] - base[at]
        if left <= _FOOT * height:
            break
        ahead = at + step * min(width, abs(limit - at))
        is_level = (
            smooth[ahead] - base[ahead] > 0.8 * left and smooth[at + step * (at != limit)] >= smooth[at]
        )
        if left < _TAIL * height and is_level:
            break
    return at


@kernel
def _fit_baseline(
    clean: Floats, smooth: Floats, under: Floats, base: Floats, start: int, end: int, quiet: float
) -> None:
    """Make `base` around a peak the straight line through the quiet scans on either side of it.

    A scan is quiet if it is at most `quiet` above the underside. Where there are none, `base` stays.
    """
    reach = max(end - start, 8)
    first, last = max(start - reach, 0), min(end + reach, len(clean) - 1)
    counts, places, levels = np.zeros(2), np.zeros(2), np.zeros(2)
    for at in range(first, last + 1):
        if not start < at < end and smooth[at] - under[at] <= quiet:
            side = int(at >= end)
            counts[side] += 1
            places[side] += at
            levels[side] += clean[at]
    total = counts[0] + counts[1]
    if total > 0:
        slope = 0.0
        if min(counts[0], counts[1]) >= 3:
            rise = levels[1] / counts[1] - levels[0] / counts[0]
            slope = rise / (places[1] / counts[1] - places[0] / counts[0])
        for at in range(first, last + 1):
            base[at] = max(
                (levels[0] + levels[1] + slope * (at * total - places[0] - places[1])) / total, 0.0
            )


@kernel
def _measure_surroundings(
    raw: Floats, smooth: Floats, under: Floats, start: int, end: int, floor: float
) -> float:
    """The noise beside a peak: from scan to scan, in slower waves, and at least half the floor."""
    reach, noise, sides = max(2 * (end - start), 30), 0.0, 0
    for first, last in ((max(start - reach, 0), start), (end, min(end + reach, len(raw) - 1))):
        if last - first >= 8:
            quick = max(filters.measure_noise(raw, first + 2, last - 2), floor / 2)
            # A neighbouring peak also raises the trace, so waves count only up to thrice the quick noise.
            waves = min(filters.measure_level(smooth, under, first, last) / 1.5, 3 * quick)
            noise, sides = noise + max(quick, waves), sides + 1
    return noise / sides if sides else max(filters.measure_noise(raw, 0, len(raw)), floor / 2)


@kernel
def _outline_peak(
    raw: Floats,
    clean: Floats,
    smooth: Floats,
    under: Floats,
    base: Floats,
    apex: int,
    before: int,
    after: int,
    damping: float,
    floor: float,
) -> tuple[int, int, float]:
    """The bounds of the peak between two valleys, and the noise. Sets `base` to its baseline."""
    left, right = _measure_width(smooth, apex, under[apex], before, after)
    width = right - left + 1
    for at in range(max(2 * before - after - 8, 0), min(2 * after - before + 9, len(raw))):
        base[at] = under[at]
    start, end = max(left - width, before), min(right + width, after)
    noise = _measure_surroundings(raw, smooth, under, start, end, floor)
    quiet = min(5 * damping * noise, (smooth[apex] - under[apex]) / 2) + _FOOT * (smooth[apex] - under[apex])
    for _ in range(2):
        _fit_baseline(clean, smooth, under, base, start, end, quiet)
        start, end = _descend(smooth, base, apex, before, width), _descend(smooth, base, apex, after, width)
    _fit_baseline(clean, smooth, under, base, start, end, quiet)
    return start, end, _measure_surroundings(raw, smooth, under, start, end, floor)


@kernel
def _prepare(raw: Floats) -> tuple[Floats, float]:
    floor = filters.find_floor(raw)
    clean = filters.bridge_gaps(raw, 2 * floor)
    filters.remove_spikes(clean)
    return clean, floor


@kernel
def _find_damping(reach: int) -> float:
    """The share of the noise that is left after smoothing."""
    return float(np.sqrt(2 / (3 * (2 * reach + 1)))) if reach else 0.61


@kernel
def find_peak(
    time: Floats, raw: Floats, first: int, last: int, expected: float
) -> tuple[int, int, int, int, bool]:
    """Choose the peak whose apex is between the scans `first` and `last`. `expected` may be NaN.

    Gives its apex, start and end, its width, and whether another peak is close by. The apex is -1 if there is no
    peak, and -2 if the trace itself starts or ends on one.
    """
    clean, floor = _prepare(raw)
    smooth, under, reach, width = _smooth_to_fit(clean, first, last)
    damping = _find_damping(reach)
    tops, valleys = _list_tops(clean, smooth, under, damping, width)
    count, base, missing = len(tops), under.copy(), -1
    starts, ends, heights = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    grades = np.zeros(count, np.int64)  # 0: no candidate, 1: weak or narrow, 2: sound.
    best_grade, tallest = 0, 0.0
    for n in range(count):
        apex = tops[n]
        if not first <= apex <= last or smooth[apex] - under[apex] <= floor:
            continue
        if np.isnan(expected) and best_grade == 2 and smooth[apex] - under[apex] < _RIVAL * tallest:
            continue
        start, end, noise = _outline_peak(
            raw, clean, smooth, under, base, apex, valleys[n], valleys[n + 1], damping, floor
        )
        height, points = smooth[apex] - base[apex], 0
        for at in range(start, end + 1):
            points += raw[at] > base[at]
        if height <= DETECTED * noise or height <= 1e-6 * smooth[apex] or points < 2:
            continue
        if apex == 0 or apex == len(raw) - 1:
            missing = -2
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
            left, right = _measure_width(smooth, apex, smooth[apex] - heights[n], starts[n], ends[n])
            is_on_time = grades[n] == 2 and time[left] <= expected <= time[right]
            # A weak peak must be nearly as tall as the tallest, and a sound one need only be more than a ripple.
            if not is_on_time and heights[n] < (_MINOR if grades[n] == 2 else 0.5) * tallest:
                continue
            cost = abs(time[apex] - expected)
        if cost < least:
            chosen, least = n, cost
    if chosen < 0:
        return missing, 0, 0, 0, False
    is_crowded = False
    for n in range(count):
        if n != chosen and grades[n] >= grades[chosen]:
            is_nearer = abs(time[tops[n]] - expected) < least
            is_crowded |= is_nearer or heights[n] >= _RIVAL * heights[chosen]
    apex, start, end = tops[chosen], starts[chosen], ends[chosen]
    for bound in (start, end):
        is_raised = smooth[bound] - (smooth[apex] - heights[chosen]) > _TOUCHING * heights[chosen]
        is_crowded |= (
            is_raised
            and 0 < bound < len(raw) - 1
            and (bound == valleys[chosen] or bound == valleys[chosen + 1])
        )
    return apex, start, end, width, is_crowded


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
) -> tuple[float, float, float, float, int, bool, bool, bool]:
    """Integrate from the time `since` to `until`, which lie within the peak's scans `start` and `end`.

    `moments` has each scan's sum of intensity times m/z. Gives the height, area, background, mean m/z and number of
    points; then whether the peak is weak, is cut off, and had missing scans.
    """
    clean, floor = _prepare(raw)
    smooth = filters.smooth_trace(clean, width // 8)
    under = filters.find_underside(smooth, _BASELINE_WIDTHS * max(width, 4))
    height, net, points, total, moment = 0.0, 0.0, 0, 0.0, 0.0
    for at in range(start, end + 1):
        if since <= time[at] <= until and raw[at] > 0:
            height, net, points = max(height, raw[at]), max(net, smooth[at] - under[at]), points + 1
            total, moment = total + raw[at], moment + moments[at]
    noise, base = _measure_surroundings(raw, smooth, under, start, end, floor), under.copy()
    quiet = min(5 * _find_damping(width // 8) * noise, net / 2) + _FOOT * net
    _fit_baseline(clean, smooth, under, base, start, end, quiet)
    own = slice(start, end + 1)
    bridged = filters.bridge_gaps(raw[own], max(5 * floor, _TOUCHING * height))
    net, is_cut, is_bridged = 0.0, False, False
    for at in range(start, end + 1):
        if since <= time[at] <= until:
            net, is_bridged = max(net, smooth[at] - base[at]), is_bridged or bridged[at - start] != raw[at]
    for at in range(start, end + 1):
        if at == 0 or at == len(raw) - 1 or time[at + 1] <= since or time[at - 1] >= until:
            is_cut |= smooth[at] - base[at] > _TOUCHING / 2 * net + noise
        base[at] = min(base[at], max(smooth[at], clean[at]) + DETECTED * noise)
    area = _integrate(time[own], bridged, since, until)
    background = min(_integrate(time[own], base[own], since, until), area)
    return height, area, background, moment / total, points, net < SOUND * noise, is_cut, is_bridged
