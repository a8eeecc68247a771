"""Where to cut a sorted axis into chunks."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Floats, Ints

WIDTH = 50.0  # Th
# A chunk costs about as much as this many points, so sparse spectra get wider chunks.
FEWEST_POINTS = 32


@kernel
def cut_chunks(axis: Floats, offsets: Ints) -> Ints:
    """The offsets of the chunks. None is empty, and none has a single point unless its list has."""
    cuts = np.empty(len(offsets) + len(axis) // FEWEST_POINTS, np.int64)
    count = 0
    for item in range(len(offsets) - 1):
        at, end = offsets[item], offsets[item + 1]
        while at < end:
            cuts[count] = at
            count += 1
            limit = (np.floor(axis[at] / WIDTH) + 1) * WIDTH
            at += FEWEST_POINTS
            while at < end and (axis[at] < limit or axis[at] == axis[at - 1]):
                at += 1
            if at == end - 1:
                at = end
    cuts[count] = len(axis)
    return cuts[: count + 1]
