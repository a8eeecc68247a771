"""The basic and delta encodings of a chunk's main axis.

A chunk stores its first value in a column of its own, as its start, and leaves it out of the list unless the
chunk opens with a null. In the delta encoding each value is the step from the previous one, except after a
null, where it is absolute. Decoded nulls are NaN here.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import Bools, Floats, Ints, Numbers, make_offsets


def decode(
    values: Numbers, valid: Bools, offsets: Ints, starts: Floats, is_delta: Bools, counts: Ints
) -> Floats:
    """The axis of consecutive chunks. `counts` is each chunk's length, known from its other arrays."""
    stored = np.diff(offsets)
    wrong = (stored != counts) & (stored != counts - 1)
    whole = np.flatnonzero((stored == counts) & (counts > 0))
    first = offsets[whole]
    wrong[whole] |= valid[first] & (is_delta[whole] | (values[first] != starts[whole]))
    if wrong.any():
        at = int(wrong.argmax())
        length = count_points(valid, offsets)[at]
        raise CodecFault(at, f"a chunk has lists of unequal length ({length} and {counts[at]} points)")
    if values.dtype != np.float32:
        values = values.astype(np.float64, copy=False)
    out = np.empty(int(counts.sum()), values.dtype)
    _decode(values, valid, offsets, starts, is_delta, counts, out)
    return out.astype(np.float64, copy=False)


def count_points(valid: Bools, offsets: Ints) -> Ints:
    """Each chunk's length from its axis alone: a single leading null means the start is in the list."""
    stored = np.diff(offsets)
    padded = np.append(valid, [True, True])
    first, second = padded[offsets[:-1]], padded[offsets[:-1] + 1] | (stored == 1)
    counts: Ints = stored + ((stored == 0) | first | ~second)
    return counts


@kernel
def _decode(
    values: Numbers, valid: Bools, offsets: Ints, starts: Floats, is_delta: Bools, counts: Ints, out: Numbers
) -> None:
    at = 0
    for chunk in range(len(counts)):
        begin, end = offsets[chunk], offsets[chunk + 1]
        if counts[chunk] == 0:
            continue
        delta, relative = is_delta[chunk], False
        if end - begin < counts[chunk]:
            out[at] = starts[chunk]
            at += 1
            relative = delta
        for i in range(begin, end):
            if not valid[i]:
                out[at] = np.nan
                relative = False
            elif relative:
                out[at] = out[at - 1] + values[i]
            else:
                out[at] = values[i]
                relative = delta
            at += 1


def encode(axis: Floats, valid: Bools, offsets: Ints, is_delta: Bools) -> tuple[Floats, Bools, Ints]:
    """Encode non-empty chunks into the values to store, a mask of those that are not null, and offsets."""
    steps = axis.copy()
    relative = valid[1:] & valid[:-1] & np.repeat(is_delta, np.diff(offsets))[1:]
    np.subtract(axis[1:], axis[:-1], out=steps[1:], where=relative)
    stored = np.ones(len(axis), np.bool_)
    opens_real = valid[offsets[:-1]]
    stored[offsets[:-1]] = ~opens_real
    return steps[stored], valid[stored], make_offsets(np.diff(offsets) - opens_real)


@kernel
def mark_lossless(axis: Floats, valid: Bools, offsets: Ints) -> Bools:
    """Which chunks come back bit for bit from their deltas.

    Readers add the steps to the start one by one, or sum them first; both must give the value.
    """
    result = np.ones(len(offsets) - 1, np.bool_)
    for chunk in range(len(result)):
        origin, total = axis[offsets[chunk]], 0.0
        for i in range(offsets[chunk] + 1, offsets[chunk + 1]):
            if valid[i] and valid[i - 1]:
                step = axis[i] - axis[i - 1]
                total += step
                if axis[i - 1] + step != axis[i] or origin + total != axis[i]:
                    result[chunk] = False
                    break
            else:
                origin, total = axis[i], 0.0
    return result


@kernel
def cut_where_inexact(axis: Floats, offsets: Ints) -> Ints:
    """The offsets of the chunks, with a further cut before each value that deltas would not give back exactly.

    That happens about once for each doubling of m/z in a chunk. Falling back on the basic encoding would be as exact,
    but mzPeakJ takes basic chunks for deltas.
    """
    cuts, count = np.empty(len(axis) + 1, np.int64), 0
    for chunk in range(len(offsets) - 1):
        origin, total = 0.0, 0.0
        for i in range(offsets[chunk], offsets[chunk + 1]):
            if i > offsets[chunk]:
                step = axis[i] - axis[i - 1]
                total += step
                if axis[i - 1] + step == axis[i] and origin + total == axis[i]:
                    continue
            cuts[count], origin, total = i, axis[i], 0.0
            count += 1
    cuts[count] = len(axis)
    return cuts[: count + 1]
