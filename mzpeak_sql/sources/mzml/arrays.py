"""binaryDataArrays: decoded one by one, and gathered into the signal of a batch."""

from __future__ import annotations

import binascii
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pybase64

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive.entities import CHROMATOGRAM, Entity
from mzpeak_sql.archive.facet_reader import AUXILIARY_ARRAY
from mzpeak_sql.archive.json_text import Json
from mzpeak_sql.archive.mobility_names import find_named_array
from mzpeak_sql.archive.signal import INTENSITY, ArrayKind, Signal
from mzpeak_sql.codecs import binary
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.ragged import Numbers
from mzpeak_sql.sources.mzml.document import NAMES, Element
from mzpeak_sql.sources.mzml.params import Groups, Param, param, referenced
from mzpeak_sql.sources.time_units import stated_or_seconds
from mzpeak_sql.writer.values import narrowed

External = Callable[[int, int], bytes]  # Reads an offset and a length of an imzML file's binary half.
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_IMAGING_TYPES = {"IMS:1000141": "MS:1000519", "IMS:1000142": "MS:1000522"}
_FURTHER_COLUMNS = 16  # Arrays beyond these many kinds are auxiliary: some files name each one differently.


@dataclass(frozen=True)
class Form:
    """What an array's parameters say."""

    kind: ArrayKind
    data_type: str | None
    steps: frozenset[str]
    description: str
    others: tuple[Param, ...]


@lru_cache(maxsize=256)
def _form(given: tuple[Param, ...]) -> Form:
    kind, data_type, compressions, others = None, None, [], []
    for found in given:
        accession, name, value, unit, _ = found
        accession = _IMAGING_TYPES.get(accession or "", accession)
        words = (name or "").lower() if accession else ""
        if accession in terms.DATA_TYPES or accession == terms.TEXT:
            data_type = accession
        elif accession and (accession in binary.COMPRESSIONS or "compression" in words):
            compressions.append(accession)
        elif (
            accession
            and not kind
            and (
                accession in terms.ARRAY_COLUMNS or accession == terms.OTHER_ARRAY or words.endswith(" array")
            )
        ):
            kind = ArrayKind.of(accession, value if accession == terms.OTHER_ARRAY else name, unit)
        elif accession != "IMS:1000101":  # External data.
            others.append(found)
    kind = kind or ArrayKind.of(terms.OTHER_ARRAY, next((found[1] for found in others), "unnamed"), None)
    steps = binary.steps_of(compressions)
    description = ", ".join(terms.NAMES[term] for term in (data_type, *sorted(steps)) if term in terms.NAMES)
    return Form(kind, data_type, steps, description, tuple(others))


def decoded(element: Element, groups: Groups, external: External | None) -> tuple[Form, Numbers]:
    given: list[Param] = []
    text = None
    for child in element:
        name = NAMES[child.tag]
        if name == "binary":
            text = child.text
        elif name == "referenceableParamGroupRef":
            given += referenced(child, groups)
        else:
            given.append(param(child))
    where = {found[0]: found[2] for found in given if found[0] in (_OFFSET, _LENGTH, _BYTES)}
    form = None
    try:
        form = _form(tuple([found for found in given if found[0] not in where] if where else given))
        data = _external(where, form, external) if _OFFSET in where else _base64(text)
        return form, binary.decode(data, form.data_type, form.steps)
    except CodecFault as fault:
        raise MzPeakError(fault.cause, place=form.kind.label if form else None) from None


def _base64(text: str | None) -> bytes:
    try:
        return pybase64.b64decode(text or "", validate=True)
    except ValueError:
        try:
            compact = "".join((text or "").split())
            return binascii.a2b_base64(compact + "=" * (-len(compact) % 4), strict_mode=True)
        except ValueError as error:
            raise CodecFault(0, f"corrupt base64 text ({error})") from None


def _external(where: dict[str, str | None], form: Form, external: External | None) -> bytes:
    if external is None:
        raise CodecFault(0, "its values are in another file, as in imzML, but the file is not named .imzML")
    try:
        width = np.dtype(terms.DATA_TYPES.get(form.data_type or "", "u1")).itemsize
        counted = _LENGTH in where and not form.steps
        offset = int(where[_OFFSET] or "")
        length = int(where[_LENGTH] or "") * width if counted else int(where[_BYTES] or "")
    except (KeyError, ValueError):
        raise CodecFault(0, "its external offset or length is missing or not a number") from None
    return external(offset, length)


class Signals:
    """The arrays of one entity's entries, from one batch to the next."""

    def __init__(self, entity: Entity) -> None:
        self._entity = entity
        self._kinds: set[ArrayKind] = set()
        self._reset()

    def _reset(self) -> None:
        self.points = 0
        self._axes: list[Numbers] = []
        self._columns: dict[ArrayKind, dict[int, Numbers]] = {}
        self._auxiliary: dict[int, list[Json]] = {}

    def add(self, arrays: list[tuple[Form, Numbers]]) -> tuple[Form | None, Form | None, int]:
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
            elif len(values) == len(axis) and self._takes(kind, values, row, arrays):
                columns.setdefault(kind, {})[row] = values
            else:
                self._auxiliary.setdefault(row, []).append(_as_auxiliary(form.kind, values))
                self.points += len(values)
        if any(f and f.data_type == terms.TEXT for f in (axis_form, intensity_form)):
            raise MzPeakError("its main arrays hold text, not numbers")
        if len(axis) and intensity_form is None and entity is not CHROMATOGRAM:
            raise MzPeakError("it has no intensity array")
        if entity is CHROMATOGRAM and axis_form and len(axis):
            times, over = terms.time_scale(stated_or_seconds(axis_form.kind.unit), terms.MINUTE)
            axis = axis.astype(np.float64) * times / over
        self._axes.append(axis)
        self.points += len(axis)
        return axis_form, intensity_form, len(axis)

    def _takes(self, kind: ArrayKind, values: Numbers, row: int, arrays: list[tuple[Form, Numbers]]) -> bool:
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
                narrowed(ragged.arrow(values.astype(float), valid))
                if counted
                else ragged.arrow(values, valid)
            )
        signal = Signal(ragged.offsets_of(counts), np.concatenate(self._axes, dtype=np.float64), arrays)
        lists = [self._auxiliary.get(row, []) for row in range(len(counts))] if self._auxiliary else None
        self._reset()
        return signal, None if lists is None else pa.array(lists, pa.large_list(AUXILIARY_ARRAY))


def _as_auxiliary(kind: ArrayKind, values: Numbers) -> Json:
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
