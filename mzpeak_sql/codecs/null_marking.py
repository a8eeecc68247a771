"""Null marking: the zeros on the flanks of profile peaks are stored as nulls and placed again on reading.

Between two stretches of real points stand two nulls, one for each stretch. A null lies one spacing
from its stretch. The spacing is the stretch's second median step or, for a single point, the value
of the spectrum's polynomial model.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Bools, Floats, Ints, Numbers

_FAULTS = {
    1: "an unpaired null in the main axis cannot be filled",
    2: "a run of three or more nulls in the main axis cannot be filled",
    3: "the main axis holds nulls only",
    4: "a single point between nulls needs the spacing model (mz_delta_model), which is missing",
}
_MAX_STEP = 1.0  # Th. A wider step is a gap between peaks, and says nothing of the spacing.


def fill(axis: Floats, offsets: Ints, models: Floats) -> None:
    """Replace each NaN in place. Row i of `models` holds list i's coefficients, constant first, or NaN."""
    code, item = _fill(axis, offsets, models)
    if code:
        raise CodecFault(item, _FAULTS[code])


@kernel
def _find_second_median(axis: Floats, begin: int, end: int, steps: Floats) -> float:
    """The median of those steps that are at most the median step."""
    n = end - begin - 1
    if n > 48:
        for i in range(n):
            steps[i] = axis[begin + i + 1] - axis[begin + i]
        steps[:n].sort()
    else:
        for i in range(n):
            step = axis[begin + i + 1] - axis[begin + i]
            j = i
            while j > 0 and steps[j - 1] > step:
                steps[j] = steps[j - 1]
                j -= 1
            steps[j] = step
    median = (steps[(n - 1) // 2] + steps[n // 2]) / 2
    low = (n + 1) // 2
    while low < n and steps[low] <= median:
        low += 1
    return float((steps[(low - 1) // 2] + steps[low // 2]) / 2)


@kernel
def _fill(axis: Floats, offsets: Ints, models: Floats) -> tuple[int, int]:
    steps = np.empty(len(axis))
    for item in range(len(offsets) - 1):
        at, stop = offsets[item], offsets[item + 1]
        begin = at
        while begin < stop and np.isnan(axis[begin]):
            begin += 1
        if begin == stop and stop > at:
            return 3, item
        before = begin - at
        while begin < stop:
            end = begin + 1
            while end < stop and not np.isnan(axis[end]):
                end += 1
            following = end
            while following < stop and np.isnan(axis[following]):
                following += 1
            gap = following - end
            if gap > 2 or before > 2:
                return 2, item
            if gap == 1 and following < stop:
                return 1, item
            after = gap if following == stop else 1
            if before or after:
                if end - begin > 1:
                    spacing = _find_second_median(axis, begin, end, steps)
                else:
                    spacing, power = models[item, 0], 1.0
                    for term in range(1, models.shape[1]):
                        power *= axis[begin]
                        spacing += models[item, term] * power
                    if np.isnan(spacing):
                        return 4, item
                for k in range(before):
                    axis[begin - 1 - k] = axis[begin - k] - spacing
                for k in range(after):
                    axis[end + k] = axis[end + k - 1] + spacing
            begin, before = following, 1
    return 0, 0


@kernel
def find_kept_points(intensity: Numbers, offsets: Ints, profile: Bools) -> Bools:
    """The points that stripping keeps: in profile lists, the zeros beside signal and the signal itself."""
    keep = np.ones(len(intensity), np.bool_)
    for item in range(len(profile)):
        if profile[item]:
            begin, end = offsets[item], offsets[item + 1]
            for i in range(begin, end):
                keep[i] = (
                    intensity[i] != 0
                    or (i > begin and intensity[i - 1] != 0)
                    or (i + 1 < end and intensity[i + 1] != 0)
                )
    return keep


@kernel
def find_real_points(intensity: Numbers, offsets: Ints, profile: Bools) -> Bools:
    """Which points keep their m/z under null marking: all but the pairs of zeros inside stripped profiles.

    The ends of a list stay real, so that a chunk's bounds hold for all its points.
    """
    real = np.ones(len(intensity), np.bool_)
    for item in range(len(profile)):
        if profile[item]:
            for i in range(offsets[item] + 2, offsets[item + 1] - 1):
                if intensity[i] == 0 and intensity[i - 1] == 0:
                    real[i] = real[i - 1] = False
    return real


def fit_models(axis: Floats, intensity: Numbers, offsets: Ints, profile: Bools) -> Floats:
    """For each profile list, three coefficients (constant first) that give the step at an m/z."""
    models = np.full((len(profile), 3), np.nan)
    moments = _sum_moments(axis, intensity, offsets, profile)
    used = moments[:, 0] > 0
    sums, centre, width = moments[used], moments[used, 8], moments[used, 9]
    normal = sums[:, [[0, 1, 2], [1, 2, 3], [2, 3, 4]]]
    curved = np.linalg.cond(normal) < 1e8 if used.any() else np.zeros(0, np.bool_)
    fit = np.zeros((len(sums), 3))
    fit[:, 0] = sums[:, 5] / sums[:, 0]  # The mean step, kept where there are too few points to fit a curve.
    fit[curved] = np.linalg.solve(normal[curved], sums[curved, 5:8, None])[:, :, 0]
    # The fit is in x = (m/z - centre) / width, which keeps it well conditioned.
    a, b, c = fit[:, 0], fit[:, 1] / width, fit[:, 2] / width**2
    models[used] = np.column_stack([a - b * centre + c * centre**2, b - 2 * c * centre, c])
    return models


@kernel
def _sum_moments(axis: Floats, intensity: Numbers, offsets: Ints, profile: Bools) -> Floats:
    """Weighted sums of x^0..x^4 and of step * x^0..x^2, then the centre and width that define x."""
    sums = np.zeros((len(profile), 10))
    for item in range(len(profile)):
        begin, end = offsets[item], offsets[item + 1]
        if not profile[item] or end - begin < 2:
            continue
        centre, width = (axis[begin] + axis[end - 1]) / 2, max(axis[end - 1] - axis[begin], 1.0) / 2
        sums[item, 8], sums[item, 9] = centre, width
        for i in range(begin + 1, end):
            step = axis[i] - axis[i - 1]
            height = max(abs(intensity[i]), abs(intensity[i - 1]))
            if 0 < step <= _MAX_STEP and 0 < height < np.inf:
                x = ((axis[i] + axis[i - 1]) / 2 - centre) / width
                term = np.log1p(height)
                for power in range(5):
                    sums[item, power] += term
                    if power < 3:
                        sums[item, 5 + power] += term * step
                    term *= x
    return sums
