"""Ranges of m/z, to which a read can be confined."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mzpeak_sql.support.ragged import Bools, Floats, Ints, Numbers

_FEW = 3  # With up to this many windows, comparing with each is quicker than `_table`.
_TABLE_BITS = 19
_IN_CACHE = 2**15  # So many values at a time, and the arrays made from them, stay in the processor's cache.


@dataclass(frozen=True)
class Windows:
    """Ranges of m/z in Th, ascending and not overlapping. Both ends of each are included."""

    low: Floats
    high: Floats

    @classmethod
    def from_union(cls, low: Floats, high: Floats) -> Windows:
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
        found = np.zeros(len(values), np.bool_)
        for at in range(0, len(values), _IN_CACHE):
            some, marks = values[at : at + _IN_CACHE], found[at : at + _IN_CACHE]
            if len(self.low) > _FEW:
                table, shift, first = self._table
                buckets = some.view(np.int64) >> shift
                buckets -= first
                table.take(buckets, mode="clip", out=marks)
            else:
                for low, high in zip(self.low, self.high, strict=True):
                    marks |= (some >= low) & (some <= high)
        near = np.flatnonzero(found)
        if len(self.low) <= _FEW:
            return near
        values = values[near]
        window = np.searchsorted(self.high, values)
        return near[(window < len(self.low)) & (self.low.take(window, mode="clip") <= values)]

    @cached_property
    def _table(self) -> tuple[Bools, int, int]:
        """A table of which narrow m/z buckets overlap a window, and the shift and offset that index it.

        A value's bucket is the top bits of its double, which for positive numbers ascend as the values do.
        """
        ends = np.concatenate([self.low, self.high])
        bits = np.clip(ends, 1e-3, 1e9).view(np.int64)
        shift = max(int(np.ptp(bits)).bit_length() - _TABLE_BITS, 1)
        first = (int(bits.min()) >> shift) - 1
        low, high = np.split((bits >> shift) - first, 2)
        edges = np.zeros(high.max() + 2, np.int64)
        np.add.at(edges, low, 1)
        np.add.at(edges, high + 1, -1)
        table = np.cumsum(edges) > 0
        table[0], table[-1] = ends.min() < 1e-3, ends.max() > 1e9
        return table, shift, first

    def touch(self, start: Floats, end: Floats) -> Bools:
        """Which ranges overlap a window."""
        return np.searchsorted(self.high, start) < np.searchsorted(self.low, end, "right")
