"""The shape of a trace: its tops and valleys, and a peak's bounds, baseline and noise.

Positions and widths are in scans, and a height is measured from the baseline. `raw` is the trace, `clean` the same
without gaps and spikes, `smooth` that smoothed, and `under` its underside.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.analysis.quantify import filters
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints

_VALLEY = 0.15  # Two tops are two peaks if the trace between them dips by this share of the lower.
FOOT = 0.003  # A peak ends where it has fallen to this share of its height,
_TAIL = 0.1  # or where it is below this share and has stopped falling:
_LEVEL = 0.7  # a peak's width further on, it still has this share of its level. A tail has less.
QUIET = 6.0  # A scan belongs to the baseline up to so many times the smoothed noise above the underside.
BASELINE_WIDTHS = 8  # The underside passes beneath all that is narrower than twice so many peak widths.


@kernel
def clean_trace(raw: Floats) -> tuple[Floats, float]:
    floor = filters.find_floor(raw)
    clean = filters.bridge_gaps(raw, 2 * floor)
    filters.remove_spikes(clean)
    return clean, floor


@kernel
def find_damping(reach: int) -> float:
    """The share of the noise that is left after smoothing."""
    return float(np.sqrt(2 / (3 * (2 * reach + 1)))) if reach else 0.61


@kernel
def measure_width(smooth: Floats, apex: int, base: float, first: int, last: int) -> tuple[int, int]:
    """The first and last scan above half height."""
    half, left, right = (smooth[apex] + base) / 2, apex, apex
    while left > first and smooth[left - 1] > half:
        left -= 1
    while right < last and smooth[right + 1] > half:
        right += 1
    return left, right


@kernel
def smooth_to_fit(clean: Floats, first: int, last: int) -> tuple[Floats, Floats, int, int]:
    """Smooth in proportion to the width of the tallest peak between `first` and `last`.

    Gives the smoothed trace, its underside, the smoothing's reach and that width.
    """
    reach, end = filters.ZERO, len(clean) - 1
    smooth = filters.smooth_trace(clean, reach)
    under = filters.find_underside(smooth, max(len(clean) // 4, 30))
    width = 1
    for _ in range(3):
        apex, tallest = first, 0.0
        for at in range(first, last + 1):
            is_top = smooth[max(at - 1, 0)] <= smooth[at] >= smooth[min(at + 1, end)]
            if is_top and smooth[at] - under[at] > tallest:
                apex, tallest = at, smooth[at] - under[at]
        left, right = measure_width(smooth, apex, under[apex], filters.ZERO, end)
        # The steeper side decides, since the other may run into a neighbour.
        width = min(right - left + 1, 3 * min(apex - left, right - apex) + 3)
        if width // 8 <= reach:
            break
        reach = width // 8
        smooth = filters.smooth_trace(clean, reach)
    return smooth, filters.find_underside(smooth, BASELINE_WIDTHS * max(width, 4)), reach, width


@kernel
def list_tops(clean: Floats, smooth: Floats, under: Floats, damping: float, width: int) -> tuple[Ints, Ints]:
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
        if left <= FOOT * height:
            # Noise that stopped the walk lies just ahead. Leaving it out would make weak peaks 2% too large.
            at += step * min(width // 5 + 1, abs(limit - at)) * (smooth[at] > 0)
            break
        if left < _TAIL * height:
            lowest = left
            for ahead in range(at, at + step * (min(width, abs(limit - at)) + 1), step):
                lowest = min(lowest, smooth[ahead] - base[ahead])
            if lowest > _LEVEL * left and abs(limit - at) > 1:
                break
    return at


@kernel
def fit_baseline(
    clean: Floats, smooth: Floats, under: Floats, base: Floats, start: int, end: int, quiet: float
) -> None:
    """Make `base` around a peak the straight line through the quiet scans on either side of it.

    A scan is quiet if it is at most `quiet` above the underside. Where there are none, `base` stays.
    """
    reach = max(end - start, 25)
    first, last = max(start - reach, 0), min(end + reach, len(clean) - 1)
    counts, places, levels = np.zeros(2), np.zeros(2), np.zeros(2)
    for at in range(first, last + 1):
        if not start <= at <= end and smooth[at] - under[at] <= quiet:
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
def raise_to_shelf(smooth: Floats, base: Floats, start: int, end: int, height: float, noise: float) -> None:
    """Lift the baseline of a peak that stands on a low, broad hump to the lower of its two feet.

    Beside such a peak no scan is quiet, and the underside follows the dips that ion suppression makes further away.
    """
    foot = start if smooth[start] < smooth[end] else end
    if smooth[foot] - base[foot] < _TAIL * height:
        for at in range(start, end + 1):
            base[at] = max(base[at], smooth[foot] - FOOT * height - noise)


@kernel
def measure_surroundings(
    raw: Floats, smooth: Floats, under: Floats, start: int, end: int, floor: float
) -> float:
    """The noise beside a peak: from scan to scan, in slower waves, in rare blips, and at least half the floor."""
    reach, noise, sides, calmest, blips = max(2 * (end - start), 30), 0.0, 0, np.inf, np.inf
    for first, last in ((max(start - reach, 0), start), (end, min(end + reach, len(raw) - 1))):
        if last - first >= 8:
            quick = max(filters.measure_noise(raw, first + 2, last - 2), floor / 2)
            # A neighbouring peak also raises the trace, so waves count only up to thrice the quick noise.
            waves = min(filters.measure_level(smooth, under, first, last) / 1.5, 3 * quick)
            noise, sides = noise + max(quick, waves), sides + 1
            calmest = min(calmest, max(quick, waves))
            blips = min(blips, filters.measure_blips(raw, first + 2, last - 2))
    if not sides:
        return max(filters.measure_noise(raw, start, end), floor / 2)
    # One side may be full of other peaks, which are no noise.
    return max(min(noise / sides, 2 * calmest), blips)


@kernel
def outline_peak(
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
    left, right = measure_width(smooth, apex, under[apex], before, after)
    width = right - left + 1
    for at in range(max(2 * before - after - 8, 0), min(2 * after - before + 9, len(raw))):
        base[at] = under[at]
    start, end = max(left - width, before), min(right + width, after)
    noise = measure_surroundings(raw, smooth, under, start, end, floor)
    quiet = min(QUIET * damping * noise, (smooth[apex] - under[apex]) / 2) + FOOT * (
        smooth[apex] - under[apex]
    )
    for _ in range(2):
        fit_baseline(clean, smooth, under, base, start, end, quiet)
        start, end = _descend(smooth, base, apex, before, width), _descend(smooth, base, apex, after, width)
    fit_baseline(clean, smooth, under, base, start, end, quiet)
    return start, end, measure_surroundings(raw, smooth, under, start, end, floor)
