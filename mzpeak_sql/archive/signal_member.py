"""A signal member in either layout, read as decoded signal."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import chunks
from mzpeak_sql.archive.array_index import FORMATS, ArrayColumn, ArrayIndex, read_array_index
from mzpeak_sql.archive.entities import CHROMATOGRAM, Entity
from mzpeak_sql.archive.member import Member
from mzpeak_sql.archive.signal import ArrayKind, Signal
from mzpeak_sql.archive.signal_rows import Groups, SignalRows
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.ragged import Bools, Floats, Ints

Models = Callable[[Ints], Floats]  # The spacing models of some spectra, one row each.
_TOF_COLUMNS = ("tof", "tof_index")


@dataclass(frozen=True)
class Request:
    """How much of the signal a caller needs."""

    arrays: Collection[str] | None = None  # Names besides the axis; None for all.
    fill: bool = True  # Whether null-marked points get their m/z, or stay NaN.


EVERYTHING = Request()


class SignalMember:
    def __init__(self, member: Member, entity: Entity) -> None:
        self.member, self.entity = member, entity

    @cached_property
    def is_empty(self) -> bool:
        footer = self.member.footer
        return not any(footer.row_group(i).num_rows for i in range(footer.num_row_groups))

    @cached_property
    def index(self) -> ArrayIndex:
        with self.member.blamed():
            return read_array_index(self.member, self.entity)

    @cached_property
    def rows(self) -> SignalRows:
        return SignalRows(self.member, self.index.root, self.index.key)

    @property
    def groups(self) -> Groups:
        with self.member.blamed():
            return Groups(*np.zeros((4, 0), np.int64)) if self.is_empty else self.rows.groups

    def arrays(self) -> list[ArrayColumn]:
        """The arrays besides the axis. None if the array index is unusable, which reading reports."""
        try:
            return self.index.others
        except MzPeakError:
            return []

    def check_decodable(self) -> None:
        index = self.index
        for array in index.axis + index.others:
            known = (None, *terms.NULL_MARKING, *(terms.NUMPRESS if index.chunked else ()))
            if array.transform not in known:
                raise MzPeakError(
                    f"column {array.column} has the unknown transform {terms.describe(array.transform)}"
                )
            if array.format not in FORMATS or (array.format == "point") == index.chunked:
                raise MzPeakError(
                    f"column {array.column} has the unknown or misplaced buffer format {array.format}"
                )
            if array.format == "chunk_transform" and array.transform not in terms.NUMPRESS:
                raise MzPeakError(
                    f"column {array.column} is transformed, but the array index does not say how"
                )
            numeric = (
                array.kind.name in ("intensity", self.entity.axis_name) and array.format != "chunk_encoding"
            )
            if numeric and not ragged.is_number(array.type):
                raise MzPeakError(f"column {array.column} holds {array.type}, not numbers")
        if not index.axis:
            raise self._no_axis()

    def _tof_column(self) -> str | None:
        names = [*self.index.unlisted, *(array.column for array in self.index.others)]
        return next((name for name in names if name.split("_chunk")[0] in _TOF_COLUMNS), None)

    def _no_axis(self) -> MzPeakError:
        if column := self._tof_column():
            return MzPeakError(
                f"m/z is stored as the column {column}, whose calibration is ambiguous",
                remedy="Convert the raw data again with a current converter; the metadata views still work.",
            )
        return MzPeakError(f"the array index lists no {terms.describe(self.entity.axis)}")

    def read(self, wanted: Ints, models: Models, request: Request = EVERYTHING) -> tuple[Signal, Bools]:
        """The signal of ascending `wanted` indices, and which of them the member holds."""
        if self.is_empty or not len(wanted):
            return Signal.empty(len(wanted)), np.zeros(len(wanted), np.bool_)
        with self.member.blamed():
            self.check_decodable()
            index = self.index
            others = [a for a in index.others if request.arrays is None or a.kind.name in request.arrays]
            names = list(dict.fromkeys(array.column for array in index.axis + others))
            offsets, columns = self.rows.read(wanted, names)
            try:
                if index.chunked:
                    signal, stretches, owners = chunks.decode(index, others, columns, offsets)
                else:
                    signal = self._points(others, columns, offsets)
                    stretches, owners = offsets, np.arange(len(wanted))
                signal = self._unmarked(signal, others, stretches, owners, lambda: models(wanted), request)
            except CodecFault as fault:
                raise MzPeakError(fault.cause, place=self.entity.place(wanted[fault.item])) from None
            return signal, signal.counts > 0

    def _in_minutes(self, axis: Floats, unit: str | None) -> Floats:
        if self.entity is not CHROMATOGRAM or unit == terms.MINUTE:
            return axis
        times, over = terms.time_scale(unit, terms.MINUTE)
        return axis * times / over

    def _points(self, others: list[ArrayColumn], columns: dict[str, pa.Array], offsets: Ints) -> Signal:
        axis = None
        for array in self.index.axis:  # An entry of another precision or unit has a column of its own.
            values = ragged.filled(columns[array.column].cast(pa.float64(), safe=False), np.nan)
            if array is not self.index.axis[0] and self.entity is CHROMATOGRAM:
                times, over = terms.time_scale(array.kind.unit, self.index.axis[0].kind.unit or terms.MINUTE)
                values = values * times / over
            axis = values if axis is None else np.where(np.isnan(axis), values, axis)
        assert axis is not None
        return Signal(offsets, axis, chunks.by_kind((array.kind, columns[array.column]) for array in others))

    def _unmarked(
        self,
        signal: Signal,
        others: list[ArrayColumn],
        stretches: Ints,
        owners: Ints,
        models: Callable[[], Floats],
        request: Request,
    ) -> Signal:
        """Undo null marking. Nulls are filled within `stretches`, each of which one entry owns."""
        axis, arrays = signal.axis, dict(signal.arrays)
        marked = np.isnan(axis)
        intensities = [kind for kind in arrays if kind.name == "intensity"]
        if marked.any():
            if marked.all() and self._tof_column():
                raise self._no_axis()
            if len(intensities) == 1:
                arrays[intensities[0]] = _zeroed(arrays[intensities[0]], marked, signal.offsets)
            else:
                arrays |= {
                    kind: _zeroed_if_used(arrays[kind], marked, signal.offsets) for kind in intensities
                }
            if request.fill:
                from mzpeak_sql.codecs import null_marking

                axis = axis if axis.flags.writeable else axis.copy()
                try:
                    null_marking.fill(axis, stretches, models()[owners])
                except CodecFault as fault:
                    raise CodecFault(owners[fault.item], fault.cause) from None
        if len(intensities) == 1 and arrays[intensities[0]].null_count:
            arrays |= _null_as_zero(others, intensities[0], arrays[intensities[0]])
        return replace(signal, axis=self._in_minutes(axis, self.index.axis[0].kind.unit), arrays=arrays)


def _zeroed(intensity: pa.Array, marked: Bools, offsets: Ints) -> pa.Array:
    """0 for the marked points. One that has an intensity was not marked: its m/z is lost."""
    valid, values = ragged.present(intensity), ragged.raw(intensity)
    if (both := marked & valid).any() and (lost := both & (values != 0)).any():
        raise CodecFault(
            ragged.owner(offsets, int(lost.argmax())), "a point has an intensity but a null or NaN axis value"
        )
    valid = valid | marked
    return ragged.arrow(np.where(marked, 0, values), None if valid.all() else valid)


def _zeroed_if_used(intensity: pa.Array, marked: Bools, offsets: Ints) -> pa.Array:
    """As `_zeroed`, but only in the entries that use this one of several intensity columns."""
    used = ragged.reduce_each(np.add, ragged.present(intensity), offsets, 0) > 0
    return _zeroed(intensity, marked & np.repeat(used, np.diff(offsets)), offsets)


def _null_as_zero(others: list[ArrayColumn], kind: ArrayKind, values: pa.Array) -> dict[ArrayKind, pa.Array]:
    """Under the null-marking transform a null intensity is 0, also beside a real m/z."""
    declared = any(array.kind == kind and array.transform in terms.NULL_MARKING for array in others)
    return {kind: pc.fill_null(values, 0)} if declared and values.null_count < len(values) else {}
