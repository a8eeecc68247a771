"""Peak picking: each local maximum of a profile becomes the vertex of a parabola through it and its neighbours.

The m/z of a zero never enters a centroid, so stripping or null-marking zeros changes no result.
docs/centroids.md has the method and its accuracy.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Bools, Floats, Ints, Numbers

# What `pick_peaks` found each spectrum to be.
PROFILE, STICKS, OVERLAID = 0, 1, 2

_GAP = 1.75  # A step this many times the next is a gap. One missing sample makes it 2.
_FOOT, _TALLER = 2e-4, 10  # A side lobe lies within 200 ppm of a peak ten times its height.
_OVERLAID_SHARE = 0.25  # With this share of repeated m/z, the points are several scans and not one.


@kernel
def _is_sampling_step(step: float, mz: float) -> bool:
    """Whether any profile may be this coarse. Isotopes and nominal masses lie further apart."""
    return step <= max(0.75, 5e-4 * mz)


@kernel
def _are_even(first: float, second: float, ratio: float) -> bool:
    return max(first, second) < ratio * min(first, second)


@kernel
def _gather_signal(
    mz: Floats, intensity: Numbers, scans: Floats, x: Floats, y: Floats, steps: Floats, sources: Ints
) -> tuple[int, int, int]:
    """Copy one spectrum's points above zero to `x` and `y`, and their positions to `sources`.

    steps[i] is the distance from point i - 1, or infinite if a zero or another drift scan comes between.
    Returns the number of points, of zeros that flank them, and of repeated m/z, of which the higher point is kept.
    """
    count = flanks = repeats = 0
    follows_signal, last = False, len(mz) - 1
    for at in range(last + 1):
        value = float(intensity[at])
        if len(scans) and at and scans[at] != scans[at - 1]:
            follows_signal = False
        if not abs(value) < np.inf:  # An unknown sample inside a peak must not cut it in two.
            is_inside = follows_signal and at < last and 0 < intensity[at + 1] < np.inf
            if not is_inside or not _are_even(mz[at] - mz[at - 1], mz[at + 1] - mz[at], 1.25):
                follows_signal = False
                continue
            value = (y[count - 1] + intensity[at + 1]) / 2
        if follows_signal and mz[at] == x[count - 1]:
            repeats += value > 0
            y[count - 1] = max(y[count - 1], value)
        elif value > 0:
            steps[count] = mz[at] - x[count - 1] if follows_signal else np.inf
            x[count], y[count], sources[count] = mz[at], value, at
            count += 1
            follows_signal = True
        elif follows_signal:
            flanks += _is_sampling_step(mz[at] - mz[at - 1], mz[at])
            follows_signal = False
    steps[count : count + 2] = np.inf
    return count, flanks, repeats


@kernel
def _are_sticks(x: Floats, y: Floats, steps: Floats) -> bool:
    """Whether points with no zeros between them are centroids already, whatever their label says."""
    sampled = even = streak = 0
    sampled_height = 0.0
    for at in range(1, len(x) - 1):
        before, after = steps[at], steps[at + 1]
        if not (_are_even(before, after, 1.25) and _is_sampling_step(after, x[at])):
            streak = 0
            continue
        rounding = max(1.1e-4, 2.5e-7 * x[at])  # Of an m/z with four decimals, or in 32 bits.
        is_on_grid = abs(after - before) <= 0.02 * after + rounding
        is_close = after <= max(0.21, 2e-4 * x[at])  # Closer than isotopes up to charge 4.
        even += is_on_grid or is_close
        # A strong centroid may have faint side lobes at even steps. In a profile a neighbour is comparable.
        if is_on_grid and is_close and max(y[at - 1], y[at + 1]) >= 0.15 * y[at]:
            sampled += 1
            sampled_height += y[at]
        # A hill of five points on a fine grid is a profile's, even among the single ions of a sparse TOF scan.
        is_fine_grid = after < 4e-5 * x[at] and abs(after - before) <= min(0.05 * after, 2.5e-7 * x[at])
        streak = streak + 1 if is_fine_grid else 0
        if (
            streak >= 3
            and y[at - 3] < y[at - 2] <= y[at - 1] >= y[at] > y[at + 1]
            and y[at] >= 0.15 * y[at - 1]
        ):
            return False
    is_mostly_even = even >= max(12, 0.6 * len(x))
    return not (is_mostly_even or sampled >= max(3, 0.25 * len(x)) or sampled_height >= 0.4 * y.sum())


@kernel
def _mark_gaps(x: Floats, y: Floats, steps: Floats) -> None:
    """Make the steps infinite where zeros were left out, so that each side is a peak of its own."""
    tallest, known_step, known_mz = 0.0, np.inf, 1.0
    for at in range(1, len(x) - 1):
        if y[at] > tallest and _are_even(steps[at], steps[at + 1], 1.25):
            tallest, known_step, known_mz = y[at], steps[at], x[at]
    before = np.inf
    for at in range(1, len(x)):
        step, after = steps[at], steps[at + 1]
        if step > _GAP * min(before, after) or not _is_sampling_step(step, x[at]):
            steps[at] = np.inf
        elif step < np.inf and not (_are_even(step, before, 1.05) or _are_even(step, after, 1.05)):
            # Two lone points: judge them by the tallest peak. No analyzer's step grows faster than m/z squared.
            widest = 2 * _GAP * known_step * max(1.0, (x[at] / known_mz) ** 2)
            steps[at] = step if step <= widest else np.inf
        before = step


@kernel
def _find_vertex(before: float, after: float, rise: float, fall: float) -> tuple[float, float]:
    """How far a parabola's vertex lies right of and above its middle point, given the steps to the other two."""
    up, down = rise / before, fall / after
    bend = (up + down) / (before + after)
    slope = up - bend * before
    shift = slope / (2 * bend)
    return shift, slope * shift / 2


@kernel
def _replace_by_maxima(x: Floats, y: Floats, steps: Floats, sources: Ints, whole: Bools) -> int:
    """Overwrite the start of `x`, `y` and `sources` with the peaks, and return their number.

    `whole` is set for the peaks that have signal on both sides of their top.
    """
    found, at, left = 0, 0, 0.0
    while at < len(x):
        top, first = y[at], at
        while steps[at + 1] < np.inf and y[at + 1] == top:
            at += 1
        right = y[at + 1] if steps[at + 1] < np.inf else 0.0
        if top > left and top > right:
            centre, height = (x[first] + x[at]) / 2, top  # A lone point, or a flat top.
            if at == first and (left > 0 or right > 0):
                # A zero is taken to lie as far off as the neighbour on the other side.
                before, after = steps[at + (left == 0)], steps[at + (right > 0)]
                shift, gain = _find_vertex(before, after, top - left, top - right)
                centre, height = centre + shift, top + gain
            elif at == first + 1 and left > 0 and right > 0:
                height += (
                    top - (left + right) / 2
                ) / 8  # The parabola peaks midway between two equal points.
            if height != top and 1e-30 < height < 1e30:  # So that it is the same however it is stored.
                height = float(np.float32(height))
            x[found], y[found], sources[found] = centre, height, sources[(first + at) // 2]
            whole[found] = left > 0 and right > 0
            found += 1
        left = top if steps[at + 1] < np.inf else 0.0
        at += 1
    return found


@kernel
def _drop_remnants(x: Floats, y: Floats, sources: Ints, whole: Bools, scans: Floats) -> int:
    """Remove the cut-off maxima at the foot of a far taller peak, and return the number of peaks left.

    An FT instrument's noise threshold leaves such a point or two of a strong peak's side lobes.
    """
    keep = np.ones(len(x), np.bool_)
    for at in np.flatnonzero(~whole):
        for way in (-1, 1):
            other = at + way
            while 0 <= other < len(x) and abs(other - at) <= 16 and abs(x[other] - x[at]) < _FOOT * x[at]:
                is_same_scan = not len(scans) or scans[sources[other]] == scans[sources[at]]
                if whole[other] and is_same_scan and y[other] > _TALLER * y[at]:
                    keep[at] = False
                other += way
    count = 0
    for at in np.flatnonzero(keep):
        x[count], y[count], sources[count] = x[at], y[at], sources[at]
        count += 1
    return count


@kernel
def pick_peaks(
    mz: Floats, intensity: Numbers, scans: Floats, offsets: Ints
) -> tuple[Ints, Floats, Floats, Ints, Ints]:
    """The offsets, m/z, heights and apex positions of the spectra's peaks, and what each spectrum was found to be.

    `scans` is empty, or has each point's drift scan. A spectrum's points are in order of that, then of finite m/z.
    """
    x, y, sources = np.empty(len(mz)), np.empty(len(mz)), np.empty(len(mz), np.int64)
    ends, kinds = np.zeros(len(offsets), np.int64), np.full(len(offsets) - 1, PROFILE)
    steps = np.empty((np.diff(offsets).max() if len(kinds) else 0) + 2)
    whole = np.empty(len(steps), np.bool_)
    for item in range(len(kinds)):
        given, done = slice(offsets[item], offsets[item + 1]), ends[item]
        count, flanks, repeats = _gather_signal(
            mz[given], intensity[given], scans[given], x[done:], y[done:], steps, sources[done:]
        )
        own = slice(done, done + count)
        if flanks <= 0.05 * count and _are_sticks(x[own], y[own], steps):
            kinds[item], count = STICKS, 0
            for at in range(offsets[item], offsets[item + 1]):  # Afresh, to keep sticks of equal m/z.
                if 0 < intensity[at] < np.inf:
                    x[done + count], y[done + count], sources[done + count] = mz[at], intensity[at], at
                    count += 1
        else:
            if repeats > max(2, _OVERLAID_SHARE * count):
                kinds[item] = OVERLAID
            _mark_gaps(x[own], y[own], steps)
            count = _replace_by_maxima(x[own], y[own], steps, sources[own], whole)
            own = slice(done, done + count)
            count = _drop_remnants(x[own], y[own], sources[own], whole[:count], scans[given])
            sources[done : done + count] += offsets[item]
        ends[item + 1] = done + count
    total = ends[-1]
    return ends, x[:total].copy(), y[:total].copy(), sources[:total].copy(), kinds
