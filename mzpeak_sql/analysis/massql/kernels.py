"""Compiled loops of MassQL. Import this when first needed: it loads Numba."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints


@kernel
def sum_between(mz: Floats, weight: Floats, offsets: Ints, owner: Ints, low: Floats, high: Floats) -> Floats:
    """For each k, the summed weight of spectrum owner[k]'s peaks that lie strictly between low[k] and high[k].

    While windows ascend within a spectrum, the search goes on from the last one, as in a merge join.
    """
    sums, at = np.zeros(len(owner)), 0
    for k in range(len(owner)):
        end = offsets[owner[k] + 1]
        if k == 0 or owner[k] != owner[k - 1] or not low[k] >= low[k - 1]:
            at = offsets[owner[k]]
        for _ in range(4):
            if at < end and mz[at] <= low[k]:
                at += 1
        if at < end and mz[at] <= low[k]:
            at += int(np.searchsorted(mz[at:end], low[k], side="right"))
        point = at
        while point < end and mz[point] < high[k] and mz[point] > low[k]:
            sums[k] += weight[point]
            point += 1
    return sums


@kernel
def sum_within_mobility(
    mz: Floats,
    weight: Floats,
    offsets: Ints,
    owner: Ints,
    low: Floats,
    high: Floats,
    mobility: Floats,
    lowest: Floats,
    highest: Floats,
) -> Floats:
    """Like `sum_between`, but only of the peaks with a mobility from lowest[k] to highest[k]."""
    sums = np.zeros(len(owner))
    for k in range(len(owner)):
        start, end = offsets[owner[k]], offsets[owner[k] + 1]
        point = start + int(np.searchsorted(mz[start:end], low[k], side="right"))
        while point < end and mz[point] < high[k]:
            if lowest[k] <= mobility[point] <= highest[k]:
                sums[k] += weight[point]
            point += 1
    return sums


@kernel
def choose_greedily(ascending: Floats, ppm: float, width: float) -> Floats:
    """Take the lowest value, skip those less than a step above it, and so on. The step is `ppm` or `width`, if larger."""
    chosen, count, reach = np.empty(len(ascending)), 0, -np.inf
    for value in ascending:
        if value >= reach and (count == 0 or value > chosen[count - 1]):
            chosen[count], reach = value, value + max(value * ppm / 1e6, width)
            count += 1
    return chosen[:count].copy()
