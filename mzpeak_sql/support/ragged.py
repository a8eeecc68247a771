"""Lists of lists as flat values plus offsets, and the moves between Arrow and NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Numbers = NDArray[Any]


def make_contiguous(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One contiguous array, without dictionary encoding; copied only if it has to be."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def join_arrays(pieces: Sequence[pa.Array]) -> pa.Array:
    return pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces)


def view_values(array: pa.Array) -> Numbers:
    """A NumPy view of a numeric Arrow array. The values at null positions are arbitrary."""
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _unpack_bits(buffer: pa.Buffer, start: int, count: int) -> Bools:
    packed = np.frombuffer(buffer, np.uint8)[start // 8 : (start + count + 7) // 8]
    return np.unpackbits(packed, bitorder="little")[start % 8 : start % 8 + count].view(np.bool_)


def is_present(array: pa.Array) -> Bools:
    """Which values are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _unpack_bits(array.buffers()[0], array.offset, len(array))


def is_true(array: pa.Array) -> Bools:
    """Which values of a boolean array are true; null is not."""
    if not len(array):
        return np.zeros(0, np.bool_)
    return _unpack_bits(array.buffers()[1], array.offset, len(array)) & is_present(array)


def fill_nulls(array: pa.Array, default: float) -> Numbers:
    """A numeric array's values, with `default` for null."""
    return (
        np.where(is_present(array), view_values(array), default) if array.null_count else view_values(array)
    )


def to_arrow(values: Numbers, valid: Bools | None = None) -> pa.Array:
    """A NumPy array as an Arrow array, null where `valid` is false."""
    data = (
        np.packbits(values, bitorder="little") if values.dtype == np.bool_ else np.ascontiguousarray(values)
    )
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bitmap, pa.py_buffer(data)])


def make_offsets(counts: Numbers | Sequence[int]) -> Ints:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def find_owners(offsets: Ints) -> Ints:
    """For each flat value, the number of the list that holds it: offsets [0, 2, 3] give [0, 0, 1]."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def find_owner(offsets: Ints, position: int) -> int:
    return int(np.searchsorted(offsets, position, "right")) - 1


def expand_ranges(starts: Ints, counts: Ints) -> Ints:
    """The positions in several ranges, concatenated: starts [5, 0] and counts [2, 1] give [5, 6, 0]."""
    offsets = make_offsets(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def bridge_gaps(chosen: Ints, offsets: Ints, most: int) -> Ints:
    """The ascending lists `chosen`, and those between two of them where at most `most` values lie between."""
    is_short = offsets[chosen[1:]] - offsets[chosen[:-1] + 1] <= most
    return expand_ranges(chosen, np.append(np.where(is_short, np.diff(chosen), 1), 1))


def take_ranges(array: pa.Array, begins: Ints, ends: Ints) -> pa.Array:
    """The slices `array[begin:end]`, concatenated."""
    if len(begins) == 1:
        return array[int(begins[0]) : int(ends[0])]
    apart = np.append(True, begins[1:] != ends[:-1])
    begins, ends = begins[apart], ends[np.roll(apart, -1)]
    if len(begins) > 1 + (ends - begins).sum() / 256:
        return array.take(to_arrow(expand_ranges(begins, ends - begins)))
    return join_arrays([array[begin:end] for begin, end in zip(begins.tolist(), ends.tolist(), strict=True)])


def reduce_each(operation: np.ufunc, values: Numbers, offsets: Ints, empty: float) -> Floats:
    """A sum, minimum or maximum of each list, in double precision."""
    result = np.full(len(offsets) - 1, empty, np.float64)
    used = np.diff(offsets) > 0
    if used.any():
        result[used] = operation.reduceat(values[: offsets[-1]], offsets[:-1][used], dtype=np.float64)
    return result


def find_keys(keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """The first position of each wanted value in ascending `keys`, and whether the value was found there."""
    if not len(keys):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), np.bool_)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return at, keys[at] == wanted


def is_ascending(values: Numbers) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def find_descents(values: Numbers, offsets: Ints) -> Ints:
    """Positions whose value is below the previous one in the same list."""
    at = np.flatnonzero(values[1:] < values[:-1]) + 1
    return at[~find_keys(offsets, at)[1]]


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def unlist(lists: pa.Array) -> tuple[Ints, pa.Array]:
    """Offsets from 0 and flat values of a list or binary array. A null list counts as empty."""
    if pa.types.is_null(lists.type):
        return np.zeros(len(lists) + 1, np.int64), pa.nulls(0)
    if is_list(lists.type):
        return make_offsets(fill_nulls(lists.value_lengths(), 0)), make_contiguous(lists.flatten())
    blobs = lists.cast(pa.large_binary()).fill_null(b"")
    bounds = np.frombuffer(blobs.buffers()[1], np.int64, len(blobs) + 1, blobs.offset * 8)
    data = np.frombuffer(blobs.buffers()[2] or b"", np.uint8)
    return bounds - bounds[0], to_arrow(data[bounds[0] : bounds[-1]])


def make_lists(offsets: Ints, values: pa.Array, valid: Bools | None = None) -> pa.Array:
    """An Arrow list array from offsets and flat values. A list is null where `valid` is false."""
    mask = None if valid is None else to_arrow(~valid)
    return pa.LargeListArray.from_arrays(to_arrow(offsets), values, mask=mask)
