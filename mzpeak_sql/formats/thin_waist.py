"""SpectrumRecord and SpectrumBatch: the form in which any source of spectra can feed the writer.

They follow version 1 of the Thin Waist contract, a minimal set of fields for a spectrum.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.parameter_tables import FIELDS, SHOWN_LIST
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, ArrayKind, Signal, concatenate
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.mzpeak.write.batch import Batch
from mzpeak_sql.formats.mzpeak.write.edits import SUMMARIES, summarise_signal
from mzpeak_sql.formats.mzpeak.write.new_run import build_facets
from mzpeak_sql.formats.mzpeak.write.values import narrow_floats
from mzpeak_sql.support import ragged

_BATCH_POINTS = 2**19
_MOBILITY = {
    "ms": ArrayKind.from_term(terms.DRIFT_TIME_ARRAY, None, terms.MILLISECOND),
    "Vs/cm2": ArrayKind.from_term(terms.INVERSE_MOBILITY_ARRAY, None, terms.INVERSE_MOBILITY_UNIT),
}


def _copy_numbers(name: str, values: ArrayLike) -> ragged.Numbers:
    try:
        array = np.array(values)  # A copy, because readers reuse their buffers.
        array = array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
    except (TypeError, ValueError):
        raise MzPeakError(f"{name} must hold numbers") from None
    if array.ndim != 1:
        raise MzPeakError(f"{name} must be a one-dimensional array")
    return array


@dataclass
class PeakArrays:
    """The points of a spectrum: arrays of one length, with m/z in Th, in any order."""

    mz: ArrayLike
    intensity: ArrayLike
    ion_mobility: ArrayLike | None = None
    _: KW_ONLY
    ion_mobility_unit: Literal["ms", "Vs/cm2"] = "ms"  # A drift time, or 1/K0.
    further: Mapping[str, ArrayLike] = field(default_factory=dict)  # By column name, such as "charge".

    def __post_init__(self) -> None:
        self.mz, self.intensity = _copy_numbers("mz", self.mz), _copy_numbers("intensity", self.intensity)
        self.ion_mobility = (
            None if self.ion_mobility is None else _copy_numbers("ion_mobility", self.ion_mobility)
        )
        self.further = {name: np.array(values) for name, values in self.further.items()}
        if self.ion_mobility_unit not in _MOBILITY:
            raise MzPeakError(f"ion_mobility_unit must be 'ms' or 'Vs/cm2', not {self.ion_mobility_unit!r}")
        _build_signal(self)


def _build_signal(peaks: PeakArrays) -> Signal:
    mz = np.asarray(peaks.mz, np.float64)
    arrays = {INTENSITY: ragged.to_arrow(np.asarray(peaks.intensity))}
    if peaks.ion_mobility is not None:
        mobility = np.asarray(peaks.ion_mobility, np.float64)
        arrays[_MOBILITY[peaks.ion_mobility_unit]] = ragged.to_arrow(mobility, ~np.isnan(mobility))
    arrays |= {ArrayKind.from_name(name): pa.array(values) for name, values in peaks.further.items()}
    for kind, array in arrays.items():
        if len(array) != len(mz):
            raise MzPeakError(
                f"the peak arrays have unequal lengths ({len(mz)} in mz, {len(array)} in {kind.name})"
            )
    return Signal(np.array([0, len(mz)]), mz, arrays)


@dataclass(kw_only=True)
class SpectrumRecord:
    """One spectrum. None says that a value is missing."""

    spectrum_id: int  # One more than the previous record's.
    peaks: PeakArrays
    scan_number: int | None = None  # By default spectrum_id + 1.
    ms_level: int = 1
    retention_time: float | None = None  # Seconds.
    polarity: int = 0  # 1, -1, or 0 for unknown.
    precursor_mz: float | None = None
    precursor_charge: int | None = None
    precursor_intensity: float | None = None
    isolation_window_lower: float | None = None  # Offsets from precursor_mz, in Th.
    isolation_window_upper: float | None = None
    collision_energy: float | None = None  # eV
    total_ion_current: float | None = None  # This and the base peak are computed if missing.
    base_peak_mz: float | None = None
    base_peak_intensity: float | None = None
    injection_time: float | None = None  # Milliseconds.
    pixel_x: int | None = None
    pixel_y: int | None = None
    pixel_z: int | None = None
    # Beyond v1:
    native_id: str | None = None
    is_centroid: bool | None = None
    filter_string: str | None = None
    scan_windows: Sequence[tuple[float, float]] = ()
    # Name and value, or a list of {"accession", "name", "value", "unit"}.
    parameters: Mapping[str, Any] | Sequence[Mapping[str, Any]] = ()

    def __post_init__(self) -> None:
        place = f"spectrum_id {self.spectrum_id}"
        if not isinstance(self.peaks, PeakArrays):
            raise MzPeakError(f"peaks must be PeakArrays, not {type(self.peaks).__name__}", place=place)
        if self.polarity not in (1, -1, 0):
            raise MzPeakError(f"polarity must be 1, -1 or 0, not {self.polarity!r}", place=place)
        if not isinstance(self.ms_level, int | np.integer) or self.ms_level < 1:
            raise MzPeakError(f"ms_level must be a whole number from 1, not {self.ms_level!r}", place=place)


_SCALARS = [item.name for item in fields(SpectrumRecord) if item.name != "peaks"]


class SpectrumBatch:
    """Many spectra in columns, which spares an object for each.

    `peaks` holds all their points, one spectrum after the other, and `counts` how many each has. The
    keywords are those of `SpectrumRecord`, with one value for each spectrum; `spectrum_id` is required.
    """

    def __init__(self, *, peaks: PeakArrays, counts: ArrayLike, **columns: Any) -> None:
        sizes, points = np.asarray(counts, np.int64), _build_signal(peaks)
        if (sizes < 0).any() or sizes.sum() != len(points.axis):
            raise MzPeakError(f"counts add up to {sizes.sum()} points, but peaks has {len(points.axis)}")
        self._signal = Signal(ragged.make_offsets(sizes), points.axis, points.arrays)
        self._columns = _build_columns(columns, len(sizes))

    def __len__(self) -> int:
        return len(self._signal)


def _list_parameters(
    given: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None,
) -> list[dict[str, str | None]]:
    items = (
        [{"name": name, "value": v} for name, v in given.items()]
        if isinstance(given, Mapping)
        else given or ()
    )
    values = ({key: item.get(key) for key in FIELDS} for item in items)
    return [
        {key: json_text.as_text(v.item() if isinstance(v, np.generic) else v) for key, v in row.items()}
        for row in values
    ]


def _build_columns(given: Mapping[str, Any], count: int) -> dict[str, pa.Array]:
    columns = {}
    for name, values in given.items():
        if name not in _SCALARS:
            raise MzPeakError(f"{name} is not a field of SpectrumRecord")
        try:
            if isinstance(values, pa.Array):
                columns[name] = ragged.make_contiguous(values)
            elif name == "parameters":
                columns[name] = pa.array([_list_parameters(row) for row in values], SHOWN_LIST)
            elif name == "scan_windows":
                columns[name] = pa.array(
                    [[{"lower_mz": float(a), "upper_mz": float(b)} for a, b in row] for row in values]
                )
            else:
                scalars = (
                    [v.item() if isinstance(v, np.generic) else v for v in values]
                    if isinstance(values, list)
                    else values
                )
                columns[name] = ragged.make_contiguous(pa.array(scalars))
        except (pa.ArrowException, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise MzPeakError(f"the values of {name} are not of one usable type ({error})") from None
        if len(columns[name]) != count:
            raise MzPeakError(f"{name} has {len(columns[name])} values for {count} spectra")
    ids = columns.get("spectrum_id")
    if count and (ids is None or ids.null_count or not pa.types.is_integer(ids.type)):
        raise MzPeakError("every spectrum needs a spectrum_id that is a whole number")
    return columns


def _gather_batches(
    items: Iterable[SpectrumRecord | SpectrumBatch],
) -> Iterator[tuple[dict[str, pa.Array], Signal]]:
    held: list[tuple[list[Any], Signal]] = []
    size = 0

    def release() -> Iterator[tuple[dict[str, pa.Array], Signal]]:
        if held:
            columns = dict(zip(_SCALARS, map(list, zip(*(row for row, _ in held), strict=True)), strict=True))
            yield _build_columns(columns, len(held)), concatenate([signal for _, signal in held])
            held.clear()

    for number, item in enumerate(items, 1):
        if isinstance(item, SpectrumRecord):
            held.append(([getattr(item, name) for name in _SCALARS], _build_signal(item.peaks)))
            size += len(held[-1][1].axis) + 64
        elif not isinstance(item, SpectrumBatch):
            raise MzPeakError(
                f"item {number} is a {type(item).__name__}, not a SpectrumRecord or SpectrumBatch"
            )
        if size >= _BATCH_POINTS or isinstance(item, SpectrumBatch):
            yield from release()
            size = 0
        if isinstance(item, SpectrumBatch) and len(item):
            yield dict(item._columns), item._signal
    yield from release()


def write_records(
    writer: ArchiveWriter, items: Iterable[SpectrumRecord | SpectrumBatch] | SpectrumBatch
) -> None:
    last: int | None = None
    for columns, signal in _gather_batches([items] if isinstance(items, SpectrumBatch) else items):
        ids = ragged.view_values(columns["spectrum_id"].cast(pa.int64()))
        before = np.append(ids[0] - 1 if last is None else last, ids[:-1])
        if (jumps := ids != before + 1).any():
            cause = f"it follows {before[jumps.argmax()]}, but spectrum_id must count up in steps of 1"
            raise MzPeakError(cause, place=f"spectrum_id {ids[jumps.argmax()]}")
        last = int(ids[-1])
        numbers = columns.get("scan_number", pa.nulls(len(ids))).cast(pa.int64())
        columns["scan_number"] = pc.coalesce(numbers, ragged.to_arrow(ids + 1))
        if "native_id" in columns:
            columns["id"] = columns.pop("native_id")
        signal.arrays[INTENSITY] = narrow_floats(signal.arrays[INTENSITY])
        facets = build_facets(SPECTRUM, columns, writer.count(SPECTRUM), len(ids))
        facets[None] = summarise_signal(facets[None], signal, SUMMARIES)
        writer.add(Batch(SPECTRUM, facets, signal))
