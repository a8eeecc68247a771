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
from mzpeak_sql.archive.windows import Windows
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
    windows: Windows | None = None  # If given, only the points inside.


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
            try:
                if request.windows is None:
                    offsets, columns = self.rows.read(wanted, _names(index.axis + others))
                    signal = self._decoded(others, columns, offsets, lambda: models(wanted), request.fill)
                    return signal, signal.counts > 0
                return self._confined(wanted, others, lambda: models(wanted), request.windows, request.fill)
            except CodecFault as fault:
                raise MzPeakError(fault.cause, place=self.entity.place(wanted[fault.item])) from None

    def _decoded(
        self,
        others: list[ArrayColumn],
        columns: dict[str, pa.Array],
        offsets: Ints,
        models: Callable[[], Floats],
        fill: bool,
    ) -> Signal:
        if self.index.chunked:
            signal, stretches, owners = chunks.decode(self.index, others, columns, offsets)
        else:
            signal, stretches, owners = (
                self._points(others, columns, offsets),
                offsets,
                np.arange(len(offsets) - 1),
            )
        return self._unmarked(signal, others, stretches, owners, models, fill)

    def _confined(
        self,
        wanted: Ints,
        others: list[ArrayColumn],
        models: Callable[[], Floats],
        windows: Windows,
        fill: bool,
    ) -> tuple[Signal, Bools]:
        """The axis is read first, and the other arrays only for the entries that have a point inside."""
        offsets, columns = self.rows.read(wanted, _names(self.index.axis))
        held = np.diff(offsets) > 0
        if self.index.chunked:
            rows, exact = self._promising_chunks(columns, offsets, models, windows, fill), None
        else:
            rows, exact = self._points_inside(columns, offsets, models, windows, fill)
        if not len(rows):
            return Signal.empty(len(wanted)), held
        kept = np.searchsorted(rows, offsets)
        users = np.flatnonzero(np.diff(kept))
        starts, more = self.rows.read(wanted[users], _names(others))
        within = rows + np.repeat(starts[:-1] - offsets[users], np.diff(kept)[users])
        columns = _taken(columns, rows) | _taken(more, within)
        signal = self._decoded(others, columns, kept, models, fill and exact is None)
        if exact is not None:
            return replace(signal, axis=exact), held
        inside = windows.hits(signal.axis)
        return signal.points(inside, np.searchsorted(inside, signal.offsets)), held

    def _points_inside(
        self,
        columns: dict[str, pa.Array],
        offsets: Ints,
        models: Callable[[], Floats],
        windows: Windows,
        fill: bool,
    ) -> tuple[Ints, Floats]:
        stored = columns[self.index.axis[0].column]
        if len(columns) == 1 and stored.null_count < len(stored) and not (fill and stored.null_count):
            axis = ragged.raw(stored)
            rows = windows.hits(axis)
            rows = rows[ragged.present(stored.take(ragged.arrow(rows)))]
        else:
            axis = self._decoded([], columns, offsets, models, fill).axis
            rows = windows.hits(axis)
        return rows, axis[rows].astype(np.float64)

    def _promising_chunks(
        self,
        columns: dict[str, pa.Array],
        offsets: Ints,
        models: Callable[[], Floats],
        windows: Windows,
        fill: bool,
    ) -> Ints:
        """The chunks that may have a point inside. Filled points can lie beyond a chunk's bounds."""
        rows = np.arange(offsets[-1])
        if not fill:
            starts, ends = chunks.chunk_bounds(self.index, columns)
            slack = chunks.drift(ends)
            rows = rows[windows.touch(starts - slack, ends + slack) | ~(starts <= ends) | ~(ends > 0)]
            if len(rows) > offsets[-1] / 3:  # Picking so many out costs more than decoding all.
                return np.arange(offsets[-1])
            columns = _taken(columns, rows)
        elif len(windows.low) > 16:
            return rows
        bounds = np.searchsorted(rows, offsets)
        try:
            signal = self._decoded([], columns, bounds, models, fill)
        except CodecFault:
            return (
                rows  # The axis alone may not tell a chunk's length. Decoding with the other arrays decides.
            )
        chosen = np.zeros(len(signal), np.bool_)
        chosen[np.searchsorted(signal.offsets, windows.hits(signal.axis), "right") - 1] = True
        chosen[ragged.owners(bounds)[chunks.of_uncertain_length(self.index, columns)]] = True
        return rows[np.repeat(chosen, np.diff(bounds))]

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
        fill: bool,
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
            if fill:
                from mzpeak_sql.codecs import null_marking

                axis = axis if axis.flags.writeable else axis.copy()
                try:
                    null_marking.fill(axis, stretches, models()[owners])
                except CodecFault as fault:
                    raise CodecFault(owners[fault.item], fault.cause) from None
        if len(intensities) == 1 and arrays[intensities[0]].null_count:
            arrays |= _null_as_zero(others, intensities[0], arrays[intensities[0]])
        return replace(signal, axis=self._in_minutes(axis, self.index.axis[0].kind.unit), arrays=arrays)


def _names(arrays: list[ArrayColumn]) -> list[str]:
    return list(dict.fromkeys(array.column for array in arrays))


def _taken(columns: dict[str, pa.Array], rows: Ints) -> dict[str, pa.Array]:
    """Some rows, given in ascending order."""
    return {
        name: column if len(rows) == len(column) else column.take(ragged.arrow(rows))
        for name, column in columns.items()
    }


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
