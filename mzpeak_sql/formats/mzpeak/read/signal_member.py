"""A signal member in either layout, read as decoded signal."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read import chunks, flight_times
from mzpeak_sql.formats.mzpeak.read.array_index import (
    ArrayColumn,
    ArrayIndex,
    check_decodable,
    find_tof_column,
    make_no_axis_error,
    read_array_index,
)
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, Entity
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_rows import RowGroupBounds, SignalRows
from mzpeak_sql.formats.mzpeak.read.unmarking import undo_null_marking
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

Models = Callable[[Ints], Floats]  # The spacing models of some spectra, one row each.
_SHORT_GAP = 16  # Between entries that are wanted, up to this part of the rows is read sooner than cut out.


@dataclass(frozen=True)
class Request:
    """How much of the signal a caller needs."""

    arrays: Collection[str] | None = None  # Names besides the axis; None for all that can be decoded.
    fill: bool = True  # Whether null-marked points get their m/z, or stay NaN.
    windows: Windows | None = None  # If given, only the points inside.
    is_copy: bool = False  # Whether to refuse a member of which any array would be left out.


EVERYTHING = Request()
COPY = Request(is_copy=True)


class SignalMember:
    def __init__(self, member: Member, entity: Entity, metadata: Json) -> None:
        self.member, self.entity, self._metadata = member, entity, metadata

    @cached_property
    def is_empty(self) -> bool:
        if self.member.footer.num_rows and self.member.footer.num_row_groups:
            return False
        if self.member.footer.num_rows:
            raise MzPeakError(
                "the Parquet footer counts rows, but lists no row group", self.member.file, self.member.name
            )
        return not any(chunk.values for group in self.member.layout.groups for chunk in group.chunks)

    @cached_property
    def index(self) -> ArrayIndex:
        with self.member.locate_errors():
            return read_array_index(self.member, self.entity, self._metadata)

    @cached_property
    def rows(self) -> SignalRows:
        return SignalRows(self.member, self.index.root, self.index.key)

    @property
    def groups(self) -> RowGroupBounds:
        with self.member.locate_errors():
            return RowGroupBounds(*np.zeros((4, 0), np.int64)) if self.is_empty else self.rows.groups

    def arrays(self) -> list[ArrayColumn]:
        """The arrays besides the axis.

        Empty if the array index is unusable; reading the signal then gives the error.
        """
        try:
            return self.index.others
        except MzPeakError:
            return []

    def list_left_out(self) -> list[ArrayColumn]:
        """The further arrays that cannot be decoded, and so are no columns of the views."""
        try:
            found = [] if self.is_empty else self.index.undecodable
        except MzPeakError:
            return []
        return [array for array in found if array.kind.name not in ("intensity", self.entity.axis_name)]

    def check_decodable(self, needed: Collection[str] | None = None) -> None:
        check_decodable(self.index, self.entity, needed)

    def read(self, wanted: Ints, models: Models, request: Request = EVERYTHING) -> tuple[Signal, Bools]:
        """The signal of ascending `wanted` indices, and which of them the member holds."""
        if self.is_empty or not len(wanted):
            return Signal.empty(len(wanted)), np.zeros(len(wanted), np.bool_)
        with self.member.locate_errors():
            needed = ["intensity"] if request.arrays is None else request.arrays
            self.check_decodable(None if request.is_copy else needed)
            index = self.index
            others = [a for a in index.others if request.arrays is None or a.kind.name in request.arrays]
            try:
                if request.windows and not self._list_spares():
                    return self._read_confined(
                        wanted, others, lambda: models(wanted), request.windows, request.fill
                    )
                offsets, columns = self.rows.read(wanted, _list_columns(self._list_axis_columns() + others))
                signal = self._decode_signal(others, columns, offsets, lambda: models(wanted), request.fill)
                if request.windows is None:
                    return signal, signal.counts > 0
                return signal.confine_to(request.windows), signal.counts > 0
            except CodecFault as fault:
                raise MzPeakError(fault.cause, place=self.entity.place(wanted[fault.item])) from None

    def _list_axis_columns(self) -> list[ArrayColumn]:
        """What decoding the axis reads. Steps of flight time need the mobility, which comes last."""
        index = self.index
        if not index.calibration or index.calibration.encoding != flight_times.PER_SCAN:
            return index.axis
        self.check_decodable(["ion_mobility"])
        mobility = [array for array in index.others if array.kind.name == "ion_mobility"]
        if not mobility:
            raise flight_times.make_bins_error(
                "tof", f"whose {flight_times.PER_SCAN} encoding lacks its mobility array"
            )
        return index.axis + mobility[:1]

    def _list_spares(self) -> list[ArrayColumn]:
        """Undecodable columns that may hold the axis or the intensity where the usual ones are null."""
        main = ("intensity", self.entity.axis_name)
        return [a for a in self.index.undecodable if a.kind.name in main or flight_times.name_bins(a.column)]

    def _check_spares_unused(self, signal: Signal, others: list[ArrayColumn]) -> None:
        if not (spares := self._list_spares()) or all(array.kind.name != "intensity" for array in others):
            return
        placed, measured = ~np.isnan(signal.axis), ragged.is_present(signal.column("intensity", pa.float64()))
        for array in spares:
            lost = (
                placed & ~measured if array.kind.name == "intensity" else ~placed & (signal.intensity() != 0)
            )
            if lost.any():
                raise CodecFault(ragged.find_owner(signal.offsets, int(lost.argmax())), str(array.fault))

    def _decode_signal(
        self,
        others: list[ArrayColumn],
        columns: dict[str, pa.Array],
        offsets: Ints,
        models: Callable[[], Floats],
        fill: bool,
    ) -> Signal:
        if self.index.chunked:
            signal, stretches, owners = chunks.decode_chunks(self.index, others, columns, offsets)
        else:
            signal, stretches, owners = (
                self._decode_points(others, columns, offsets),
                offsets,
                np.arange(len(offsets) - 1),
            )
        if find_tof_column(self.index) and len(signal.axis) and np.isnan(signal.axis).all():
            raise make_no_axis_error(self.index, self.entity)
        self._check_spares_unused(signal, others)
        signal = undo_null_marking(signal, others, stretches, owners, models, fill)
        return replace(signal, axis=self._convert_to_minutes(signal.axis, self.index.axis[0].kind.unit))

    def _read_confined(
        self,
        wanted: Ints,
        others: list[ArrayColumn],
        models: Callable[[], Floats],
        windows: Windows,
        fill: bool,
    ) -> tuple[Signal, Bools]:
        """Read the points in the windows: the axis first, then other arrays only for entries with a hit."""
        offsets, columns = self.rows.read(wanted, _list_columns(self._list_axis_columns()))
        held = np.diff(offsets) > 0
        if self.index.chunked:
            rows, exact = self._find_candidate_chunks(columns, offsets, models, windows, fill), None
        else:
            rows, exact = self._find_points_inside(columns, offsets, models, windows, fill)
        if not len(rows):
            return Signal.empty(len(wanted)), held
        kept = np.searchsorted(rows, offsets)
        users = ragged.bridge_gaps(np.flatnonzero(np.diff(kept)), offsets, offsets[-1] // _SHORT_GAP)
        starts, more = self.rows.read(
            wanted[users], [name for name in _list_columns(others) if name not in columns]
        )
        within = rows + np.repeat(starts[:-1] - offsets[users], np.diff(kept)[users])
        columns = _take_rows(columns, rows) | _take_rows(more, within)
        if exact is not None and self.index.calibration:  # Steps do not add up once some are left out.
            signal = Signal(
                kept, exact, chunks.merge_by_kind((array.kind, columns[array.column]) for array in others)
            )
            return undo_null_marking(signal, others, kept, np.arange(len(wanted)), models, False), held
        signal = self._decode_signal(others, columns, kept, models, fill and exact is None)
        if exact is not None:
            return replace(signal, axis=exact), held
        return signal.confine_to(windows), held

    def _find_points_inside(
        self,
        columns: dict[str, pa.Array],
        offsets: Ints,
        models: Callable[[], Floats],
        windows: Windows,
        fill: bool,
    ) -> tuple[Ints, Floats]:
        stored = columns[self.index.axis[0].column]
        is_plain = len(columns) == 1 and not self.index.calibration
        if is_plain and stored.null_count < len(stored) and not (fill and stored.null_count):
            axis = ragged.view_values(stored)
            rows = windows.hits(axis)
            rows = rows[ragged.is_present(stored.take(ragged.to_arrow(rows)))]
        else:
            axis = self._decode_signal([], columns, offsets, models, fill).axis
            rows = windows.hits(axis)
        return rows, axis[rows].astype(np.float64)

    def _find_candidate_chunks(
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
            starts, ends = chunks.read_chunk_bounds(self.index, columns)
            slack = chunks.estimate_drift(ends)
            rows = rows[windows.touch(starts - slack, ends + slack) | ~(starts <= ends) | ~(ends > 0)]
            if len(rows) > offsets[-1] / 3:  # Picking so many out costs more than decoding all.
                return np.arange(offsets[-1])
            columns = _take_rows(columns, rows)
        elif len(windows.low) > 16:
            return rows
        bounds = np.searchsorted(rows, offsets)
        try:
            signal = self._decode_signal([], columns, bounds, models, fill)
        except CodecFault:
            return (
                rows  # The axis alone may not tell a chunk's length. Decoding with the other arrays decides.
            )
        chosen = np.zeros(len(signal), np.bool_)
        chosen[np.searchsorted(signal.offsets, windows.hits(signal.axis), "right") - 1] = True
        chosen[ragged.find_owners(bounds)[chunks.find_uncertain_lengths(self.index, columns)]] = True
        return rows[np.repeat(chosen, np.diff(bounds))]

    def _convert_to_minutes(self, axis: Floats, unit: str | None) -> Floats:
        if self.entity is not CHROMATOGRAM or unit == terms.MINUTE:
            return axis
        times, over = terms.get_time_scale(unit, terms.MINUTE)
        return axis * times / over

    def _decode_points(
        self, others: list[ArrayColumn], columns: dict[str, pa.Array], offsets: Ints
    ) -> Signal:
        axis = None
        for array in self.index.axis:  # An entry of another precision or unit has a column of its own.
            values = ragged.fill_nulls(columns[array.column].cast(pa.float64(), safe=False), np.nan)
            if array is not self.index.axis[0] and self.entity is CHROMATOGRAM:
                times, over = terms.get_time_scale(
                    array.kind.unit, self.index.axis[0].kind.unit or terms.MINUTE
                )
                values = values * times / over
            axis = values if axis is None else np.where(np.isnan(axis), values, axis)
        assert axis is not None
        if calibration := self.index.calibration:
            if calibration.encoding == flight_times.PER_SCAN:
                mobility = columns[self._list_axis_columns()[-1].column].cast(pa.float64())
                axis = flight_times.add_steps(axis, ragged.fill_nulls(mobility, np.nan), offsets)
            axis = calibration.compute_mz(axis)
        return Signal(
            offsets, axis, chunks.merge_by_kind((array.kind, columns[array.column]) for array in others)
        )


def _list_columns(arrays: list[ArrayColumn]) -> list[str]:
    return list(dict.fromkeys(array.column for array in arrays))


def _take_rows(columns: dict[str, pa.Array], rows: Ints) -> dict[str, pa.Array]:
    """Some rows, given in ascending order."""
    return {
        name: column if len(rows) == len(column) else column.take(ragged.to_arrow(rows))
        for name, column in columns.items()
    }
