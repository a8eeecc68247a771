"""From rows of the chunked layout to flat arrays. Null-marked axis values come out as NaN."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import grids
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.array_index import ArrayColumn, ArrayIndex
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal, find_common_type
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

_ENCODINGS = (terms.BASIC, terms.DELTA, terms.NUMPRESS_LINEAR, terms.GRID)


def merge_by_kind(arrays: Iterable[tuple[ArrayKind, pa.Array]]) -> dict[ArrayKind, pa.Array]:
    """One array for each kind, merging columns that hold the same array in several precisions or encodings."""
    merged: dict[ArrayKind, pa.Array] = {}
    for kind, array in arrays:
        if kind in merged:
            both = find_common_type([merged[kind].type, array.type])
            array = pc.coalesce(merged[kind].cast(both, safe=False), array.cast(both, safe=False))
        merged[kind] = array
    return merged


def decode_chunks(
    index: ArrayIndex, others: list[ArrayColumn], columns: dict[str, pa.Array], offsets: Ints
) -> tuple[Signal, Ints, Ints]:
    """Decode chunks into the signal, the stretches within which to fill nulls, and each stretch's entry.

    A stretch is normally one chunk. `offsets` divides the chunks among the entries.
    """
    try:
        secondary = [(array, *_decode_lists(array, columns[array.column])) for array in others]
        counts = np.full(offsets[-1], -1)
        for _, bounds, _ in secondary:
            counts = np.maximum(counts, np.diff(bounds))
        axis, counts = _decode_axis(index, columns, counts)
        if index.calibration:
            _check_last_bins(axis, counts, _read_bounds(index, columns)[1])
            axis = index.calibration.compute_mz(axis)
        intensities = [
            (array, np.diff(bounds)) for array, bounds, _ in secondary if array.kind.name == "intensity"
        ]
        if len(intensities) == 1:  # With several, an empty list only says that another column has the values.
            array, lengths = intensities[0]
            if (lost := (lengths == 0) & (counts > 0) & ragged.is_present(columns[array.column])).any():
                raise CodecFault(
                    lost.argmax(),
                    f"a chunk has lists of unequal length (0 in {array.column}, {counts[lost.argmax()]} points)",
                )
        arrays = merge_by_kind(
            (array.kind, _align_to_points(array, bounds, flat, counts)) for array, bounds, flat in secondary
        )
    except CodecFault as fault:
        raise CodecFault(ragged.find_owner(offsets, fault.item), fault.cause) from None
    bounds = ragged.make_offsets(counts)
    # Writers can leave a spectrum's last null in a chunk of its own; it belongs to the stretch before.
    opens = np.ones(len(counts), np.bool_)
    single = np.flatnonzero(counts == 1)
    opens[single] = ~np.isnan(axis[bounds[single]])
    opens[offsets[:-1][np.diff(offsets) > 0]] = True
    stretches = np.append(bounds[:-1][opens], bounds[-1])
    return Signal(bounds[offsets], axis, arrays), stretches, ragged.find_owners(offsets)[opens]


def _check_last_bins(bins: Floats, counts: Ints, ends: Floats) -> None:
    """The end vouches for a chunk of flight times, and shows that its bounds are bins and not m/z."""
    used = np.flatnonzero(counts > 0)
    last = bins[np.cumsum(counts)[used] - 1]
    if (wrong := last != ends[used]).any():
        at = int(wrong.argmax())
        raise CodecFault(used[at], f"a chunk ends at {ends[used[at]]}, but its tof adds up to {last[at]}")


def _decode_grid(array: ArrayColumn, column: pa.Array, as_steps: bool) -> tuple[Ints, Floats]:
    parts = Facet.from_struct(column).columns
    if not {"grid_type", "parameters", "indices"} <= parts.keys():
        raise MzPeakError(
            f"column {array.column} should hold grid_type, parameters and indices, but holds {column.type}"
        )
    (model_offsets, models), (offsets, indices) = (
        ragged.unlist(ragged.make_contiguous(parts[name])) for name in ("parameters", "indices")
    )
    if indices.null_count:
        raise CodecFault(
            ragged.find_owner(offsets, int(ragged.is_present(indices).argmin())), "a grid index is null"
        )
    kinds, numbers = (
        ragged.make_contiguous(parts["grid_type"]).cast(pa.string()).to_pylist(),
        ragged.fill_nulls(models.cast(pa.float64()), np.nan),
    )
    return offsets, grids.decode(
        kinds, numbers, model_offsets, ragged.view_values(indices.cast(pa.int64())), offsets, as_steps
    )


def _decode_lists(array: ArrayColumn, column: pa.Array) -> tuple[Ints, pa.Array]:
    if array.is_grid:
        offsets, values = _decode_grid(array, column, as_steps=False)
        return offsets, ragged.to_arrow(values)
    if pa.types.is_null(column.type):
        return np.zeros(len(column) + 1, np.int64), pa.nulls(0, pa.float64())
    if not ragged.is_list(column.type) and "binary" not in str(column.type):
        raise MzPeakError(f"column {array.column} holds {column.type}, not lists")
    offsets, flat = ragged.unlist(column)
    if array.transform not in terms.NUMPRESS:
        return offsets, flat.cast(pa.float64()) if pa.types.is_null(flat.type) else flat
    from mzpeak_sql.codecs import numpress

    if flat.null_count or not pa.types.is_integer(flat.type) or flat.type.bit_width != 8:
        raise MzPeakError(f"column {array.column} should hold Numpress bytes, but holds {column.type}")
    values, offsets = numpress.decode(array.transform, ragged.view_values(flat).view(np.uint8), offsets)
    return offsets, ragged.to_arrow(values)


def _align_to_points(array: ArrayColumn, bounds: Ints, flat: pa.Array, counts: Ints) -> pa.Array:
    """The values point by point, null in the chunks that lack this array."""
    lengths = np.diff(bounds)
    if (lengths == counts).all():
        return flat
    wrong = (lengths != counts) & (lengths > 0)
    if wrong.any():
        at = int(wrong.argmax())
        cause = f"a chunk has lists of unequal length ({lengths[at]} in {array.column}, {counts[at]} points)"
        raise CodecFault(at, cause)
    return flat.take(
        ragged.to_arrow(ragged.expand_ranges(bounds[:-1], counts), np.repeat(lengths > 0, counts))
    )


def _get_column(index: ArrayIndex, columns: dict[str, pa.Array], buffer_format: str) -> pa.Array:
    found = [array for array in index.axis if array.format == buffer_format]
    if len(found) != 1:
        raise MzPeakError(f"the array index lists {len(found)} {buffer_format} columns for the axis, not 1")
    return columns[found[0].column]


def read_chunk_bounds(index: ArrayIndex, columns: dict[str, pa.Array]) -> tuple[Floats, Floats]:
    """Each chunk's first and last real axis value."""
    start, end = _read_bounds(index, columns)
    if index.calibration is None:
        return start, end
    return index.calibration.compute_mz(start), index.calibration.compute_mz(end)


def _read_bounds(index: ArrayIndex, columns: dict[str, pa.Array]) -> tuple[Floats, Floats]:
    """The bounds as stored. A one-point chunk may store 0 as its end."""
    start, end = (
        ragged.fill_nulls(_get_column(index, columns, name).cast(pa.float64()), np.nan)
        for name in ("chunk_start", "chunk_end")
    )
    return start, np.where(end == 0, np.maximum(start, end), end)


def estimate_drift(bound: Floats) -> Floats:
    """How far a decoded value may be from a chunk's stated bound, at the coarsest Numpress setting."""
    return 1e-3 + 1e-5 * np.abs(bound)


def find_uncertain_lengths(index: ArrayIndex, columns: dict[str, pa.Array]) -> Bools:
    """Which chunks store a single null.

    Such a chunk has either that one point, or its start and then the null.
    """
    name = "chunk_values" if index.find_on_axis("chunk_values") else None
    offsets, flat = ragged.unlist(
        _get_column(index, columns, name)
        if name
        else pa.nulls(len(_get_column(index, columns, "chunk_start")))
    )
    single: Bools = np.diff(offsets) == 1
    single[single] = ~ragged.is_present(flat)[offsets[:-1][single]]
    return single


def _decode_axis(index: ArrayIndex, columns: dict[str, pa.Array], counts: Ints) -> tuple[Floats, Ints]:
    """The axis, and each chunk's length.

    `counts` has the lengths by the other arrays, or 0 or -1 where unknown.
    """
    from mzpeak_sql.codecs import delta

    encodings = _get_column(index, columns, "chunk_encoding").cast(pa.string())
    code = ragged.fill_nulls(pc.index_in(encodings, pa.array(_ENCODINGS)), -1)
    if (code < 0).any():
        at = int(code.argmin())
        raise CodecFault(at, f"unknown chunk encoding {terms.describe(encodings[at].as_py())}")
    starts, ends = _read_bounds(index, columns)
    numpress, gridded = (code == _ENCODINGS.index(term) for term in (terms.NUMPRESS_LINEAR, terms.GRID))
    packed = numpress | gridded
    pieces = []
    if not packed.all():
        offsets, flat = _decode_lists(
            index.find_on_axis("chunk_values") or index.axis[0], _get_column(index, columns, "chunk_values")
        )
        valid = ragged.is_present(flat)
        blank = (np.diff(offsets) == 0) & ~(np.abs(starts) > 0) & (counts == 0)
        counts = np.where(packed | blank | (counts > 0), counts, delta.count_points(valid, offsets))
        if (packed & (np.diff(offsets) > 0)).any():
            raise CodecFault(
                (packed & (np.diff(offsets) > 0)).argmax(), "a Numpress or grid chunk also has plain values"
            )
        is_delta = code == _ENCODINGS.index(terms.DELTA)
        plain = delta.decode(
            ragged.view_values(flat), valid, offsets, starts, is_delta, np.where(packed, 0, counts)
        )
        pieces.append((~packed, plain))
    for chosen, decode_axis in ((numpress, _decode_numpress_axis), (gridded, _decode_grid_axis)):
        if chosen.any():
            values, counts = decode_axis(index, columns, chosen, counts, (starts, ends))
            pieces.append((chosen, values))
    if len(pieces) == 1:
        return pieces[0][1], counts
    axis = np.empty(int(counts.sum()))
    for chosen, values in pieces:
        axis[np.repeat(chosen, counts)] = values
    return axis, counts


def _decode_numpress_axis(
    index: ArrayIndex,
    columns: dict[str, pa.Array],
    packed: Bools,
    counts: Ints,
    bounds: tuple[Floats, Floats],
) -> tuple[Floats, Ints]:
    array = next(
        (array for array in index.axis if array.format == "chunk_transform" and not array.is_grid), None
    )
    if array is None:
        raise CodecFault(
            packed.argmax(), "a chunk is Numpress encoded, but the array index lists no byte column"
        )
    column = columns[array.column].take(ragged.to_arrow(np.arange(len(packed)), packed))
    offsets, flat = _decode_lists(array, column)
    lengths = np.diff(offsets)
    wrong = packed & (counts > 0) & (lengths != counts)
    if wrong.any():
        at = int(wrong.argmax())
        cause = f"corrupt Numpress bytes or lists of unequal length ({lengths[at]} and {counts[at]} points)"
        raise CodecFault(at, cause)
    values = ragged.view_values(flat)
    if index.axis[0].transform in terms.NULL_MARKING:  # Numpress has no null, so writers put 0.
        values = np.where(values == 0, np.nan, values)
    # One wrong residual shifts every later value, so comparing the last value with the chunk's end checks the
    # whole chunk. Where the last point is a zero beside a peak, some writers give the point before it as the
    # end.
    used = np.flatnonzero(lengths > 0)
    last, end = values[offsets[used + 1] - 1], bounds[1][used]
    before = values[np.maximum(offsets[used + 1] - 2, offsets[used])]
    adrift = np.minimum(np.abs(last - end), np.abs(before - end)) > estimate_drift(end)
    if adrift.any():
        at = int(adrift.argmax())
        raise CodecFault(
            used[at], f"corrupt Numpress bytes: a chunk that ends at {end[at]} decodes to {last[at]}"
        )
    return values, np.where(packed, lengths, counts)


def _decode_grid_axis(
    index: ArrayIndex,
    columns: dict[str, pa.Array],
    chosen: Bools,
    counts: Ints,
    bounds: tuple[Floats, Floats],
) -> tuple[Floats, Ints]:
    array = next((array for array in index.axis if array.is_grid), None)
    if array is None:
        raise CodecFault(chosen.argmax(), "a chunk is grid encoded, but the array index lists no grid column")
    offsets, values = _decode_grid(
        array, columns[array.column].take(ragged.to_arrow(np.arange(len(chosen)), chosen)), as_steps=True
    )
    lengths = np.diff(offsets)
    if (wrong := chosen & (lengths != counts) & ((counts > 0) | ((lengths == 0) & (bounds[0] > 0)))).any():
        at = int(wrong.argmax())
        raise CodecFault(
            at,
            f"a chunk has lists of unequal length ({lengths[at]} grid indices, {max(counts[at], 1)} points)",
        )
    # The writer computed the chunk's bounds with the same model, so they check our reading of that model.
    used, single = np.flatnonzero(lengths), _get_column(index, columns, "chunk_start").type == pa.float32()
    for word, stated, found in (
        ("starts", bounds[0][used], values[offsets[used]]),
        ("ends", bounds[1][used], values[offsets[used + 1] - 1]),
    ):
        if (adrift := ~np.isclose(found, stated, 2e-7 if single else 1e-9, 1e-9)).any():
            at = int(adrift.argmax())
            raise CodecFault(used[at], f"a chunk {word} at {stated[at]}, but its grid gives {found[at]}")
    return values, np.where(chosen, lengths, counts)
