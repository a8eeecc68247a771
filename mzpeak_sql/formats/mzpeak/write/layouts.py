"""From sorted signal to the rows of a signal member, in either layout."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.signal_schema import BYTES, SignalSchema
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints


def encode_rows(schema: SignalSchema, indices: Ints, signal: Signal, marked: Bools) -> pa.Array:
    columns = (_encode_chunks if schema.encoding else _encode_points)(schema, indices, signal, marked)
    count = len(columns[schema.entity.key])
    arrays = [parameters.conform(columns.get(f.name, pa.nulls(count)), f.type) for f in schema.type]
    return pa.StructArray.from_arrays(arrays, fields=list(schema.type))


def _find_real_points(signal: Signal, offsets: Ints, marked: Bools) -> Bools | None:
    """The points that are not null-marked, or None if no spectrum is to be marked."""
    if not marked.any():
        return None
    from mzpeak_sql.codecs import null_marking

    return null_marking.find_real_points(signal.intensity(), offsets, marked)


def _null_marked_points(values: pa.Array, real: Bools | None) -> pa.Array:
    return (
        values
        if real is None
        else ragged.to_arrow(ragged.view_values(values), real & ragged.is_present(values))
    )


def _encode_points(schema: SignalSchema, indices: Ints, signal: Signal, marked: Bools) -> dict[str, pa.Array]:
    real = _find_real_points(signal, signal.offsets, marked)
    return {
        schema.entity.key: ragged.to_arrow(np.repeat(indices.astype(np.uint64), signal.counts)),
        schema.entity.axis_name: ragged.to_arrow(signal.axis, real),
        **{
            name: _null_marked_points(signal.arrays[kind], real if kind.name == "intensity" else None)
            for kind, name in schema.names.items()
            if kind in signal.arrays
        },
    }


def _encode_chunks(schema: SignalSchema, indices: Ints, signal: Signal, marked: Bools) -> dict[str, pa.Array]:
    from mzpeak_sql.codecs import chunking, delta

    axis, name = signal.axis, schema.entity.axis_name
    offsets = chunking.cut_chunks(axis, signal.offsets)
    if schema.encoding == "delta":
        offsets = delta.cut_where_inexact(axis, offsets)
    owners = np.searchsorted(signal.offsets, offsets[:-1], "right") - 1
    real = _find_real_points(signal, offsets, marked[owners])
    columns = {
        schema.entity.key: ragged.to_arrow(indices[owners]),
        f"{name}_chunk_start": ragged.to_arrow(axis[offsets[:-1]]),
        f"{name}_chunk_end": ragged.to_arrow(axis[offsets[1:] - 1]),
    }
    try:
        if schema.encoding == "numpress":
            columns[f"{name}_numpress_linear_bytes"] = _encode_numpress(terms.NUMPRESS_LINEAR, axis, offsets)
            columns["chunk_encoding"] = pa.repeat(terms.NUMPRESS_LINEAR, len(owners))
            if schema.split:  # The current specification asks for empty lists, where the draft had nulls.
                columns[f"{name}_chunk_values"] = parameters.make_empty_lists(len(owners), pa.float64())
        else:
            columns[f"{name}_chunk_values"], columns["chunk_encoding"] = _encode_plain(
                schema, axis, offsets, real
            )
        for kind, column in schema.names.items():
            if kind not in signal.arrays:
                continue
            values, bounds, used = signal.arrays[kind], offsets, None
            if values.null_count:  # A chunk that lacks this array has a null, not a list of nulls.
                used = ragged.reduce_each(np.add, ragged.is_present(values), offsets, 0) > 0
            values = _null_marked_points(values, real if kind.name == "intensity" else None)
            if used is not None:
                values = values.filter(ragged.to_arrow(np.repeat(used, np.diff(offsets))))
                bounds = ragged.make_offsets(np.diff(offsets) * used)
            if schema.is_numpress(kind):
                numbers = ragged.fill_nulls(values.cast(pa.float64()), np.nan)
                columns[column] = _encode_numpress(terms.NUMPRESS_SLOF, numbers, bounds)
            else:
                columns[column] = ragged.make_lists(bounds, values, used)
    except CodecFault as fault:
        place = schema.entity.place(indices[owners[fault.item]])
        raise MzPeakError(fault.cause, place=place, remedy='Use encoding="delta".') from None
    return columns


def _encode_plain(
    schema: SignalSchema, axis: Floats, offsets: Ints, real: Bools | None
) -> tuple[pa.Array, pa.Array]:
    from mzpeak_sql.codecs import delta

    real = np.ones(len(axis), np.bool_) if real is None else real
    # A chunk of one point has no step, and the reference reader expects one in a delta chunk.
    is_delta = (np.diff(offsets) > 1) & (schema.encoding == "delta")
    if is_delta.any():
        is_delta &= delta.mark_lossless(axis, real, offsets)
    values, valid, bounds = delta.encode(axis, real, offsets, is_delta)
    encodings = pa.array([terms.BASIC, terms.DELTA]).take(ragged.to_arrow(is_delta.astype(np.int8)))
    return ragged.make_lists(bounds, ragged.to_arrow(values, None if valid.all() else valid)), encodings


def _encode_numpress(method: str, values: Floats, offsets: Ints) -> pa.Array:
    from mzpeak_sql.codecs import numpress

    data, bounds = numpress.encode(method, values, offsets)
    return ragged.make_lists(bounds, ragged.to_arrow(data), np.diff(offsets) > 0).cast(BYTES)
