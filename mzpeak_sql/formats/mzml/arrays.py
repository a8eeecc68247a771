"""Decoded binaryDataArrays, gathered into the signal of a batch."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.decoding import ArrayForm
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, Entity
from mzpeak_sql.formats.mzpeak.read.facet_reader import AUXILIARY_ARRAY
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.mobility_names import find_named_array
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, ArrayKind, Signal
from mzpeak_sql.formats.mzpeak.write.values import narrow_floats
from mzpeak_sql.formats.time_units import default_to_seconds
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Numbers

# Further kinds of array are stored as auxiliary arrays, since some files give each array its own name.
_FURTHER_COLUMNS = 16


class SignalCollector:
    """Collects the arrays of spectra or chromatograms, until `take` hands them over as one batch."""

    def __init__(self, entity: Entity) -> None:
        self._entity = entity
        self._kinds: set[ArrayKind] = set()
        self._reset()

    def _reset(self) -> None:
        self.points = 0
        self._axes: list[Numbers] = []
        self._columns: dict[ArrayKind, dict[int, Numbers]] = {}
        self._auxiliary: dict[int, list[Json]] = {}

    def add(self, arrays: list[tuple[ArrayForm, Numbers]]) -> tuple[ArrayForm | None, ArrayForm | None, int]:
        """Returns the forms of the axis and the intensity, and the number of points."""
        entity, row = self._entity, len(self._axes)
        # Some converters call the wavelengths of a UV spectrum m/z.
        axes = (entity.axis,) if entity is CHROMATOGRAM else (entity.axis, terms.MZ_ARRAY)
        axis_form, axis = next(
            (a for term in axes for a in arrays if a[0].kind.accession == term), (None, np.empty(0))
        )
        intensity_form, columns = None, self._columns
        mobility = find_named_array([form.kind for form, _ in arrays]) if len(arrays) > 2 else None
        for form, values in arrays:
            kind = mobility[1] if mobility and form.kind == mobility[0] else form.kind
            if values is axis and form is axis_form:
                continue
            if kind.accession == terms.INTENSITY_ARRAY and intensity_form is None:
                if len(values) != len(axis):
                    name = terms.NAMES[entity.axis]
                    raise MzPeakError(
                        f"its arrays have unequal lengths ({len(axis)} in the {name}, {len(values)} intensities)"
                    )
                intensity_form = form
                columns.setdefault(kind if kind.unit or entity is CHROMATOGRAM else INTENSITY, {})[row] = (
                    values
                )
            elif len(values) == len(axis) and self._becomes_column(kind, values, row, arrays):
                columns.setdefault(kind, {})[row] = values
            else:
                self._auxiliary.setdefault(row, []).append(_make_auxiliary(form.kind, values))
                self.points += len(values)
        if any(f and f.data_type == terms.TEXT for f in (axis_form, intensity_form)):
            raise MzPeakError("its main arrays hold text, not numbers")
        if len(axis) and intensity_form is None and entity is not CHROMATOGRAM:
            raise MzPeakError("it has no intensity array")
        if entity is CHROMATOGRAM and axis_form and len(axis):
            times, over = terms.get_time_scale(default_to_seconds(axis_form.kind.unit), terms.MINUTE)
            axis = axis.astype(np.float64) * times / over
        self._axes.append(axis)
        self.points += len(axis)
        return axis_form, intensity_form, len(axis)

    def _becomes_column(
        self, kind: ArrayKind, values: Numbers, row: int, arrays: list[tuple[ArrayForm, Numbers]]
    ) -> bool:
        """Whether an array with a value for each point becomes a column."""
        if values.dtype == object or kind.name in ("intensity", self._entity.axis_name):
            return False
        if any(row in rows for other, rows in self._columns.items() if other.name == kind.name):
            return False
        # A trace of pressure or flow has no intensity. The views show its first auxiliary array instead.
        if self._entity is CHROMATOGRAM and all(form.kind.name != "intensity" for form, _ in arrays):
            return False
        if len(self._kinds) < _FURTHER_COLUMNS:
            self._kinds.add(kind)
        return kind in self._kinds

    def take(self) -> tuple[Signal, pa.Array | None]:
        """The signal and the auxiliary arrays of the entries added since the last call."""
        counts = np.array([len(axis) for axis in self._axes], np.int64)
        arrays = {}
        for kind, rows in self._columns.items():
            pieces = [values for values in rows.values() if len(values)]
            if not pieces:
                continue
            values, valid = np.concatenate(pieces), None
            if len(values) < counts.sum():
                valid = np.repeat(np.isin(np.arange(len(counts)), list(rows)), counts)
                values, given = np.zeros(len(valid), values.dtype), values
                values[valid] = given
            counted = kind.name == "intensity" and values.dtype.kind == "i"
            arrays[kind] = (
                narrow_floats(ragged.to_arrow(values.astype(float), valid))
                if counted
                else ragged.to_arrow(values, valid)
            )
        signal = Signal(ragged.make_offsets(counts), np.concatenate(self._axes, dtype=np.float64), arrays)
        lists = [self._auxiliary.get(row, []) for row in range(len(counts))] if self._auxiliary else None
        self._reset()
        return signal, None if lists is None else pa.array(lists, pa.large_list(AUXILIARY_ARRAY))


def _make_auxiliary(kind: ArrayKind, values: Numbers) -> Json:
    data, data_type = binary.encode(values)
    named = {"accession": kind.accession, "name": terms.NAMES.get(kind.accession, kind.label)}
    return {
        "data": np.frombuffer(data, np.uint8),
        "name": named | {"value": {"string": kind.label if kind.accession == terms.OTHER_ARRAY else None}},
        "data_type": data_type,
        "compression": terms.BASIC,
        "unit": kind.unit,
        "parameters": [],
    }
