"""Ranges of m/z, to which a read can be confined."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mzpeak_sql.ragged import Bools, Floats, Ints, Numbers

_FEW = 3  # Up to here NumPy is as quick as the compiled loop, which takes a second to import.


@dataclass(frozen=True)
class Windows:
    """Ascending and apart. Both ends of each are inside."""

    low: Floats
    high: Floats

    @classmethod
    def covering(cls, low: Floats, high: Floats) -> Windows:
        """The union of windows in any order. Those with a NaN end, or ends the wrong way round, are empty."""
        order = np.flatnonzero(low <= high)
        order = order[np.argsort(low[order])]
        low, reach = low[order], np.maximum.accumulate(high[order])
        opens = np.ones(len(low), np.bool_)
        opens[1:] = low[1:] > reach[:-1]
        return cls(low[opens], reach[np.roll(opens, -1)])

    def hits(self, values: Numbers) -> Ints:
        """The positions of the values that are inside."""
        values = values.astype(np.float64, copy=False)
        if len(self.low) > _FEW:
            from mzpeak_sql.codecs.matching import inside

            return inside(values, self.low, self.high)
        found = np.zeros(len(values), np.bool_)
        for low, high in zip(self.low, self.high, strict=True):
            found |= (values >= low) & (values <= high)
        return np.flatnonzero(found)

    def touch(self, start: Floats, end: Floats) -> Bools:
        """Which ranges overlap a window."""
        return np.searchsorted(self.high, start) < np.searchsorted(self.low, end, "right")
