"""Finding the values that lie in any of many windows."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.ragged import Floats, Ints


@kernel
def inside(values: Floats, low: Floats, high: Floats) -> Ints:
    """Windows are ascending and apart. Values may come in any order, but ascending stretches are quickest."""
    found = np.empty(len(values), np.int64)
    count, window, last = 0, 0, len(low) - 1
    for i in range(len(values)):
        value = values[i]
        if window > 0 and value <= high[window - 1]:
            if value < low[0]:  # Such as the 0 that stands under a null.
                continue
            window = int(np.searchsorted(high, value))
        while window < last and value > high[window]:
            window += 1
        found[count] = i
        count += int(low[window] <= value <= high[window])
    return found[:count].copy()
