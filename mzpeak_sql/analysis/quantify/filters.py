"""Compiled filters over one trace: cleaning, smoothing, the baseline and the noise. Widths are in scans."""

from __future__ import annotations

from typing import Any

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints

LONGEST_GAP = 2  # So many scans of 0 in a row, amid signal, are missing scans and not the end of a peak.
ZERO: Any = np.int64(0)  # Numba would compile a function a second time for a literal 0 passed to it.
_CONTEXT = 30  # Scans of 0 beside signal: enough for the baseline and the noise.
_DIFFERENCE_GAIN: float = 70**0.5  # By which a fourth difference multiplies white noise.
_MOST_SAMPLES = 256  # A median of more values is taken from evenly spaced ones.


@kernel
def select_median(values: Floats, count: int) -> float:
    """The median of the first `count` values, which are reordered. np.median takes seconds to compile."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    return float(values[middle]) if count else 0.0


@kernel
def find_floor(raw: Floats) -> float:
    """The least signal in a trace that has zeros: about where the instrument stops recording. Else 0."""
    least, has_zeros = np.inf, False
    for value in raw:
        if value <= 0:
            has_zeros = True
        elif value < least:
            least = value
    return least if has_zeros and least < np.inf else 0.0


@kernel
def list_busy_scans(raw: Floats, first: int, last: int) -> Ints:
    """The scans within _CONTEXT of any signal, and `first` and `last`. Most of a long trace is often 0."""
    kept, count, following = np.empty(len(raw), np.int64), 0, 0
    for at in range(len(raw)):
        if raw[at] != 0 or at in (first, last):
            for near in range(max(at - _CONTEXT, following), min(at + _CONTEXT + 1, len(raw))):
                kept[count], count, following = near, count + 1, near + 1
    return kept[:count]


@kernel
def bridge_gaps(raw: Floats, least: float) -> Floats:
    """A copy in which short runs of 0 between two values above `least` are filled by a straight line."""
    bridged, last = raw.copy(), -1
    for at in range(len(raw)):
        if raw[at] != 0:
            if last >= 0 and 1 < at - last <= LONGEST_GAP + 1 and min(raw[last], raw[at]) > least:
                for gap in range(last + 1, at):
                    bridged[gap] = raw[last] + (raw[at] - raw[last]) * (gap - last) / (at - last)
            last = at
    return bridged


@kernel
def remove_spikes(values: Floats) -> None:
    """Level each single scan that stands far above both neighbours, as no chromatographic peak does."""
    for at in range(2, len(values) - 2):
        beside = max(values[at - 1], values[at + 1])
        if values[at] > beside:
            below = min(values[at - 2], values[at + 2], values[at - 1], values[at + 1])
            if values[at] - beside > 6 * (beside - below):
                values[at] = beside


@kernel
def _average(values: Floats, reach: int) -> Floats:
    """The mean of the values within `reach` of each, with the first and last repeated beyond the ends."""
    last, means = len(values) - 1, np.empty(len(values))
    total, filled = 0.0, 0
    for at in range(-reach, len(values) + reach):
        entering = values[min(max(at, 0), last)]
        total, filled = total + entering, filled + (entering != 0)
        if at >= reach:
            total = total if filled else 0.0  # Rounding must not leave a residue where the trace is 0.
            means[at - reach] = total / (2 * reach + 1)
            leaving = values[max(at - 2 * reach, 0)]
            total, filled = total - leaving, filled - (leaving != 0)
    return means


@kernel
def smooth_trace(values: Floats, reach: int) -> Floats:
    """Two moving averages, which make a triangle; with a `reach` of 0, the weights 1, 2, 1."""
    if reach:
        return _average(_average(values, reach), reach)
    last, smooth = len(values) - 1, np.empty(len(values))
    for at in range(len(values)):
        smooth[at] = (values[max(at - 1, 0)] + 2 * values[at] + values[min(at + 1, last)]) / 4
    return smooth


@kernel
def _erode(values: Floats, reach: int, sign: float) -> Floats:
    """The least value within `reach` of each, or with a `sign` of -1 the greatest."""
    count = len(values)
    result, queue, head, tail = np.empty(count), np.empty(count, np.int64), 0, 0
    for at in range(count + reach):
        if at < count:
            while tail > head and sign * values[queue[tail - 1]] >= sign * values[at]:
                tail -= 1
            queue[tail] = at
            tail += 1
        if at >= reach:
            head += queue[head] < at - 2 * reach
            result[at - reach] = values[queue[head]]
    return result


@kernel
def find_underside(smooth: Floats, reach: int) -> Floats:
    """The trace without whatever is narrower than twice `reach`: a morphological opening."""
    return _erode(_erode(smooth, reach, 1.0), reach, -1.0)


@kernel
def measure_noise(values: Floats, first: int, last: int) -> float:
    """The standard deviation from scan to scan. Fourth differences hardly respond to a peak's own shape."""
    first, last = max(first, 2), min(last, len(values) - 3)
    sizes, count = np.empty(_MOST_SAMPLES), ZERO
    for at in range(first, last + 1, max(last - first, 0) // _MOST_SAMPLES + 1):
        near, far = values[at - 1] + values[at + 1], values[at - 2] + values[at + 2]
        sizes[count] = abs(far - 4 * near + 6 * values[at])
        count += 1
    return 1.4826 * select_median(sizes, count) / _DIFFERENCE_GAIN


@kernel
def measure_blips(values: Floats, first: int, last: int) -> float:
    """The noise of a detector that counts ions, whose trace is mostly level and so has a median step of 0."""
    total = 0.0
    for at in range(first, last + 1):
        total += abs(values[at - 2] - 4 * (values[at - 1] + values[at + 1]) + 6 * values[at] + values[at + 2])
    return total / max(last - first + 1, 1) / _DIFFERENCE_GAIN


@kernel
def measure_level(values: Floats, under: Floats, first: int, last: int) -> float:
    """The median height of the values above `under`."""
    first, last = max(first, 0), min(last, len(values) - 1)
    heights, count = np.empty(_MOST_SAMPLES), ZERO
    for at in range(first, last + 1, max(last - first, 0) // _MOST_SAMPLES + 1):
        heights[count] = values[at] - under[at]
        count += 1
    return select_median(heights, count)


@kernel
def spread_sums(scans: Ints, ranks: Ints, sums: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """The sums and moments at each of `scans`, and 0 where `ranks` has no finite one. Both ascend."""
    dense_sums, dense_moments, at = np.zeros(len(scans)), np.zeros(len(scans)), 0
    for n in range(len(ranks)):
        while at < len(scans) and scans[at] < ranks[n]:
            at += 1
        if at < len(scans) and scans[at] == ranks[n] and np.isfinite(sums[n]):
            dense_sums[at], dense_moments[at] = sums[n], moments[n]
    return dense_sums, dense_moments
