"""MS-Numpress (Teleman et al. 2014): linear prediction, short logged floats (SLOF) and integers (PIC).

Every function works on a batch: flat values with offsets. Linear and SLOF buffers open with a
big-endian double, the fixed point. Integers are coded in half bytes: a head that counts the leading
0 (head 0 to 8) or F (head 9 to 15) digits, then the other digits, lowest first.
"""

from __future__ import annotations

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.support.ragged import (
    Bytes,
    Floats,
    Ints,
    expand_ranges,
    find_owner,
    make_offsets,
    reduce_each,
)

_INT32 = 2**31 - 1


def decode(method: str, data: Bytes, offsets: Ints) -> tuple[Floats, Ints]:
    """The values of each buffer, and their offsets. An empty buffer has none."""
    sizes = np.diff(offsets)
    scales = np.ones(len(sizes)) if method == terms.NUMPRESS_PIC else _read_fixed_points(data, offsets)
    if method == terms.NUMPRESS_SLOF:
        if (sizes % 2).any():
            raise CodecFault((sizes % 2).argmax(), "corrupt Numpress bytes: half a SLOF value")
        counts = np.maximum(sizes - 8, 0) // 2
        words = np.ascontiguousarray(data).view("<u2")[expand_ranges(offsets[:-1] // 2 + 4, counts)]
        with np.errstate(over="ignore"):
            values, bounds = np.exp(words / np.repeat(scales, counts)) - 1, make_offsets(counts)
    else:
        values, bounds = np.empty(2 * len(data)), np.zeros(len(offsets), np.int64)
        bad = _decode_integers(data, offsets, scales, method == terms.NUMPRESS_LINEAR, values, bounds)
        if bad >= 0:
            raise CodecFault(bad, "corrupt Numpress bytes: the buffer ends inside a value")
        values = values[: bounds[-1]]
    if not np.isfinite(values).all():
        at = find_owner(bounds, int(np.isfinite(values).argmin()))
        raise CodecFault(at, "corrupt Numpress bytes: a value is out of range")
    return values, bounds


def _read_fixed_points(data: Bytes, offsets: Ints) -> Floats:
    sizes = np.diff(offsets)
    cut = (sizes > 0) & (sizes < 8)
    if cut.any():
        raise CodecFault(cut.argmax(), "corrupt Numpress bytes: the buffer ends inside its fixed point")
    scales = np.ones(len(sizes))
    used = sizes > 8
    scales[used] = data[offsets[:-1][used, None] + np.arange(8)].view(">f8")[:, 0]
    bad = ~(np.isfinite(scales) & (scales > 0))
    if bad.any():
        raise CodecFault(bad.argmax(), f"corrupt Numpress bytes: the fixed point is {scales[bad.argmax()]}")
    return scales


@kernel
def _decode_integers(
    data: Bytes, offsets: Ints, scales: Floats, linear: bool, out: Floats, bounds: Ints
) -> int:
    n = 0
    for item in range(len(scales)):
        at, end = offsets[item], offsets[item + 1]
        older, last = np.int64(0), np.int64(0)
        if linear:
            at += 8
            for _ in range(2):
                if at >= end:
                    break
                if at + 4 > end:
                    return item
                older, last = last, np.int64(0)
                for k in range(4):
                    last |= np.int64(data[at + k]) << (8 * k)
                out[n] = last / scales[item]
                n += 1
                at += 4
        half, stop = 2 * at, 2 * end
        while half < stop:
            head = (np.int64(data[half >> 1]) >> (0 if half & 1 else 4)) & 15
            half += 1
            if half == stop and head == 0:
                break  # Padding.
            digits = 8 - head if head <= 8 else 16 - head
            if half + digits > stop:
                return item
            value = np.int64(0) if head <= 8 else np.int64(0xFFFFFFFF) >> (4 * digits) << (4 * digits)
            for k in range(digits):
                value |= ((np.int64(data[half >> 1]) >> (0 if half & 1 else 4)) & 15) << (4 * k)
                half += 1
            if linear:
                residual = value - 2**32 if value > _INT32 else value
                older, last = last, 2 * last - older + residual
                out[n] = last / scales[item]
            else:
                out[n] = value
            n += 1
        bounds[item + 1] = n
    return -1


def encode(method: str, values: Floats, offsets: Ints) -> tuple[Bytes, Ints]:
    """One buffer for each list, at the finest fixed point that fits, and the buffers' offsets."""
    bad = ~((values >= 0) & (values < (np.inf if method == terms.NUMPRESS_SLOF else _INT32 / 2)))
    if bad.any():
        at = int(bad.argmax())
        raise CodecFault(find_owner(offsets, at), f"Numpress cannot store the value {values[at]}")
    counts = np.diff(offsets)
    largest = np.maximum(reduce_each(np.maximum, values, offsets, 0), 1)
    if method == terms.NUMPRESS_SLOF:
        scales = np.floor(0xFFFF / np.maximum(np.log(largest + 1), 1))
        bounds = make_offsets(8 + 2 * counts)
        data = np.empty(bounds[-1], np.uint8)
        words = np.log(values + 1) * np.repeat(scales, counts) + 0.5
        data.view("<u2")[expand_ranges(bounds[:-1] // 2 + 4, counts)] = words.astype(np.uint16)
    else:
        linear = method == terms.NUMPRESS_LINEAR
        # A residual is at most twice the largest value, and only when the values go up and down.
        residuals = np.zeros(len(values))
        residuals[2:] = np.abs(np.diff(values, 2)) + 1
        residuals[expand_ranges(offsets[:-1], np.minimum(counts, 2))] = 0
        reach = np.maximum(largest, reduce_each(np.maximum, residuals, offsets, 0))
        scales = np.maximum(np.floor((_INT32 - 2) / reach), 1) if linear else np.ones(len(counts))
        data, bounds = np.zeros(17 * len(counts) + 5 * len(values), np.uint8), np.zeros_like(offsets)
        _encode_integers(values, offsets, scales, linear, data, bounds)
        data = data[: bounds[-1]]
    if method != terms.NUMPRESS_PIC:
        data[bounds[:-1, None] + np.arange(8)] = scales.astype(">f8").view(np.uint8).reshape(-1, 8)
    return data, bounds


@kernel
def _encode_integers(
    values: Floats, offsets: Ints, scales: Floats, linear: bool, out: Bytes, bounds: Ints
) -> None:
    half = 0
    for item in range(len(scales)):
        half += 16 if linear else 0
        older, last = np.int64(0), np.int64(0)
        for i in range(offsets[item], offsets[item + 1]):
            value = np.int64(values[i] * scales[item] + 0.5)
            if linear and i - offsets[item] < 2:
                for k in range(4):
                    out[(half >> 1) + k] = (value >> (8 * k)) & 255
                half += 8
            else:
                bits = (value - (2 * last - older) if linear else value) & 0xFFFFFFFF
                lead, digits = (15 if bits >> 28 == 15 else 0), 8
                while digits > (1 if lead else 0) and (bits >> (4 * digits - 4)) & 15 == lead:
                    digits -= 1
                bits = bits << 4 | (16 - digits if lead else 8 - digits)
                for k in range(digits + 1):
                    out[half >> 1] |= ((bits >> (4 * k)) & 15) << (0 if half & 1 else 4)
                    half += 1
            older, last = last, value
        half += half & 1
        bounds[item + 1] = half >> 1
