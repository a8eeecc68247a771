"""Compiled similarity scores, and the search for the best. Each score comes with its count of matched peaks.

The first spectrum is the reference, which matters only for ties. The cosines expect each spectrum's
intensities scaled to a Euclidean length of 1.
"""

from __future__ import annotations

import heapq

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints, Numbers

Spectra = tuple[Ints, Floats, Floats, Floats]  # Offsets, m/z, intensity and precursor m/z.
# An inverted index of all peaks: m/z or neutral loss in ascending order, each one's spectrum, and its
# intensity.
Postings = tuple[Floats, Numbers, Floats]
COSINE, MODIFIED, ENTROPY = 0, 1, 2
_NOISE = 0.01  # Entropy similarity drops peaks below this share of the base peak.


@kernel
def _merge_close_peaks(mz: Floats, intensity: Floats, apart: float) -> tuple[Floats, Floats]:
    """Merge peaks within `apart` Th of each other, starting from the tallest, until no two are that close."""
    while len(mz) > 1 and (mz[1:] - mz[:-1]).min() <= apart:
        centres, sums, count = np.empty_like(mz), np.empty_like(mz), 0
        for at in np.argsort(intensity, kind="mergesort")[::-1]:
            if intensity[at] > 0:
                low, high = at, at + 1
                while low > 0 and mz[at] - mz[low - 1] <= apart:
                    low -= 1
                while high < len(mz) and mz[high] - mz[at] <= apart:
                    high += 1
                sums[count] = intensity[low:high].sum()
                centres[count] = (mz[low:high] * intensity[low:high]).sum() / sums[count]
                intensity[low:high] = 0
                count += 1
        order = np.argsort(centres[:count], kind="mergesort")
        if count == len(mz):
            return centres[order], sums[order]
        mz, intensity = centres[order], sums[order]
    return mz, intensity


@kernel
def clean_peaks(offsets: Ints, mz: Floats, intensity: Floats, apart: float) -> tuple[Ints, Floats, Floats]:
    """Li et al.'s preparation for entropy similarity. The arrays are 32-bit floats, as in their software."""
    bounds, places, shares = np.zeros_like(offsets), np.empty(len(mz)), np.empty(len(mz))
    for row in range(len(offsets) - 1):
        start, stop = offsets[row], offsets[row + 1]
        centres, sums = _merge_close_peaks(mz[start:stop].copy(), intensity[start:stop].copy(), apart)
        first = last = bounds[row]
        floor = np.float32(_NOISE) * sums.max() if len(sums) else np.float32(0)
        for at in range(len(sums)):
            if sums[at] >= floor:
                places[last], shares[last] = centres[at], sums[at]
                last += 1
        own = shares[first:last]
        own /= own.sum()
        entropy = -(own * np.log(own)).sum()
        if entropy < 3:
            own **= 0.25 + 0.25 * entropy
            own /= own.sum()
        bounds[row + 1] = last
    return bounds, places[: bounds[-1]], shares[: bounds[-1]]


@kernel
def _compute_mixing(a: float, b: float) -> float:
    return float(((a + b) * np.log2(a + b) - a * np.log2(a) - b * np.log2(b)) / 2)


@kernel
def _score_entropy(
    mz: Floats, share: Floats, other_mz: Floats, other_share: Floats, tolerance: float
) -> tuple[float, int]:
    score, matched, i, j, limit = 0.0, 0, 0, 0, np.float32(tolerance)
    while i < len(mz) and j < len(other_mz):
        gap = np.float32(mz[i] - other_mz[j])
        if -limit <= gap <= limit:
            score += _compute_mixing(share[i], other_share[j])
            matched += 1
        i, j = i + int(gap <= limit), j + int(not gap < -limit)
    return score, matched


@kernel
def _find_pairs(mz: Floats, other_mz: Floats, tolerance: float, shift: float, found: Ints, count: int) -> int:
    """Counts the pairs within the tolerance, and notes those that `found` has room for."""
    first = 0
    for i in range(len(mz)):
        while first < len(other_mz) and other_mz[first] + shift < mz[i] - tolerance:
            first += 1
        j = first
        while j < len(other_mz) and other_mz[j] + shift <= mz[i] + tolerance:
            if count < len(found):
                found[count, 0], found[count, 1] = i, j
            count, j = count + 1, j + 1
    return count


@kernel
def _score_cosine(
    mz: Floats,
    weight: Floats,
    other_mz: Floats,
    other_weight: Floats,
    tolerance: float,
    shift: float,
    found: Ints,
) -> tuple[float, int]:
    """The greedy cosine and its count of matched peaks.

    Each peak pairs once, the highest intensity products first.
    """
    while True:
        count = _find_pairs(mz, other_mz, tolerance, 0.0, found, 0)
        if abs(shift) > tolerance:
            count = _find_pairs(mz, other_mz, tolerance, shift, found, count)
        if count <= len(found):
            break
        found = np.empty((count, 2), np.int64)
    if count < 2:
        return (weight[found[0, 0]] * other_weight[found[0, 1]], 1) if count else (0.0, 0)
    products = weight[found[:count, 0]] * other_weight[found[:count, 1]]
    used, score, matched = np.zeros(len(mz) + len(other_mz), np.bool_), 0.0, 0
    for at in np.argsort(products, kind="mergesort")[::-1]:
        i, j = found[at, 0], len(mz) + found[at, 1]
        if not (used[i] or used[j]):
            used[i] = used[j] = True
            score, matched = score + products[at], matched + 1
    return score, matched


@kernel
def _score(
    method: int, a: Spectra, i: int, b: Spectra, j: int, tolerance: float, room: Ints
) -> tuple[float, int]:
    mz, weight = a[1][a[0][i] : a[0][i + 1]], a[2][a[0][i] : a[0][i + 1]]
    other_mz, other_weight = b[1][b[0][j] : b[0][j + 1]], b[2][b[0][j] : b[0][j + 1]]
    if method == ENTROPY:
        score, matched = _score_entropy(mz, weight, other_mz, other_weight, tolerance)
    else:
        score, matched = _score_cosine(
            mz,
            weight,
            other_mz,
            other_weight,
            tolerance,
            a[3][i] - b[3][j] if method == MODIFIED else 0.0,
            room,
        )
    return 1.0 if score > 1 - 1e-14 else score, matched


@kernel
def score_pairs(method: int, a: Spectra, b: Spectra, tolerance: float) -> tuple[Floats, Ints]:
    scores, matched, room = np.empty(len(a[3])), np.empty(len(a[3]), np.int64), np.empty((1024, 2), np.int64)
    for row in range(len(scores)):
        scores[row], matched[row] = _score(method, a, row, b, row, tolerance, room)
    return scores, matched


@kernel
def _accumulate(
    postings: Postings, key: float, weight: float, reach: float, bounds: Floats, touched: Ints, count: int
) -> int:
    """Add one query peak's share to the upper bound of every spectrum that has a peak near it."""
    keys, owners, weights = postings
    for at in range(np.searchsorted(keys, key - reach), np.searchsorted(keys, key + reach, "right")):
        owner = owners[at]
        touched[count] = owner
        count += bounds[owner] == 0
        # Two peaks a and b add at most sqrt(a * b) to an entropy score, so for entropy the weights are square
        # roots.
        bounds[owner] += abs(weight * weights[at]) + 1e-12
    return count


@kernel
def find_best_hits(
    method: int,
    library: Spectra,
    by_precursor: Ints,
    peaks: Postings,
    losses: Postings,
    queries: Spectra,
    rows: Ints,
    ranges: Ints,
    tolerance: float,
    top: int,
    lowest: float,
    fewest_peaks: int,
    library_polarity: Ints,
    query_polarity: Ints,
) -> tuple[Ints, Ints, Floats, Ints]:
    """For some queries: the offsets of their hits, and the hits' places, scores and matched peaks, best first.

    With `ranges`, a query's candidates are that part of `by_precursor`. Otherwise they are the spectra that share a
    peak, and one is scored only if its upper bound could put it among the best. A polarity of 0 matches either.
    """
    size, room = len(library[3]), np.empty((1024, 2), np.int64)
    bounds, touched = np.zeros(size), np.empty(size + 1, np.int64)
    offsets, hits = np.zeros(len(rows) + 1, np.int64), [(0.0, 0, 0)][:0]
    for number, row in enumerate(rows):
        count = 0
        for at in range(queries[0][row], queries[0][row + 1] * (not len(ranges))):
            mz, weight = queries[1][at], np.sqrt(queries[2][at]) if method == ENTROPY else queries[2][at]
            reach = tolerance * (1 + 1e-6) + 1e-9 * (1 + abs(mz))
            count = _accumulate(peaks, mz, weight, reach, bounds, touched, count)
            if method == MODIFIED and not np.isnan(queries[3][row]):
                count = _accumulate(losses, queries[3][row] - mz, weight, reach, bounds, touched, count)
        heap, threshold, polarity = [(0.0, 0, 0)][:0], lowest, query_polarity[row]
        for place in by_precursor[ranges[row, 0] : ranges[row, 1]] if len(ranges) else touched[:count]:
            if (len(ranges) or bounds[place] >= threshold) and polarity * library_polarity[place] >= 0:
                score, matched = _score(method, library, place, queries, row, tolerance, room)
                if score > 0 and score >= threshold and matched >= fewest_peaks:
                    heapq.heappush(heap, (score, -place, matched))
                    if len(heap) > top:
                        heapq.heappop(heap)
                    threshold = heap[0][0] if len(heap) == top else lowest
            bounds[place] = 0
        offsets[number + 1] = offsets[number] + len(heap)
        hits.extend([heapq.heappop(heap) for _ in range(len(heap))][::-1])
    return (
        offsets,
        np.array([-hit[1] for hit in hits]),
        np.array([hit[0] for hit in hits]),
        np.array([hit[2] for hit in hits]),
    )
