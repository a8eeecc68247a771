"""Undoing null marking: the flanking zeros get their intensity and, if asked for, their m/z."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.formats.mzpeak.read.array_index import ArrayColumn
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints


def undo_null_marking(
    signal: Signal,
    others: list[ArrayColumn],
    stretches: Ints,
    owners: Ints,
    models: Callable[[], Floats],
    fill: bool,
) -> Signal:
    """The signal with null marking undone.

    Nulls are filled within `stretches`; `owners` gives each one's entry.
    """
    axis, arrays = signal.axis, dict(signal.arrays)
    marked = np.isnan(axis)
    intensities = [kind for kind in arrays if kind.name == "intensity"]
    if marked.any():
        if len(intensities) == 1:
            arrays[intensities[0]] = _zero_marked(arrays[intensities[0]], marked, signal.offsets)
        else:
            arrays |= {
                kind: _zero_marked_if_used(arrays[kind], marked, signal.offsets) for kind in intensities
            }
        if fill:
            from mzpeak_sql.codecs import null_marking

            axis = axis if axis.flags.writeable else axis.copy()
            try:
                null_marking.fill(axis, stretches, models()[owners])
            except CodecFault as fault:
                raise CodecFault(owners[fault.item], fault.cause) from None
    if len(intensities) == 1 and arrays[intensities[0]].null_count:
        arrays |= _zero_nulls(others, intensities[0], arrays[intensities[0]])
    return replace(signal, axis=axis, arrays=arrays)


def _zero_marked(intensity: pa.Array, marked: Bools, offsets: Ints) -> pa.Array:
    """The intensities, with 0 at null-marked points.

    A point with a null m/z but an intensity is damage, and raises.
    """
    valid, values = ragged.is_present(intensity), ragged.view_values(intensity)
    if (both := marked & valid).any() and (lost := both & (values != 0)).any():
        raise CodecFault(
            ragged.find_owner(offsets, int(lost.argmax())),
            "a point has an intensity but a null or NaN axis value",
        )
    valid = valid | marked
    return ragged.to_arrow(np.where(marked, 0, values), None if valid.all() else valid)


def _zero_marked_if_used(intensity: pa.Array, marked: Bools, offsets: Ints) -> pa.Array:
    """As `_zero_marked`, but only in the entries that use this one of several intensity columns."""
    used = ragged.reduce_each(np.add, ragged.is_present(intensity), offsets, 0) > 0
    return _zero_marked(intensity, marked & np.repeat(used, np.diff(offsets)), offsets)


def _zero_nulls(others: list[ArrayColumn], kind: ArrayKind, values: pa.Array) -> dict[ArrayKind, pa.Array]:
    """Under the null-marking transform a null intensity is 0, also beside a real m/z."""
    declared = any(array.kind == kind and array.transform in terms.NULL_MARKING for array in others)
    return {kind: pc.fill_null(values, 0)} if declared and values.null_count < len(values) else {}
