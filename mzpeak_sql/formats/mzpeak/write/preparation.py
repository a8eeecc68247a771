"""What happens to a batch's signal before it is encoded: sorting, stripping, and the choice of member."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import fields, parameters
from mzpeak_sql.formats.mzpeak.read.auxiliary import AuxiliaryArrays
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT, inflect
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal
from mzpeak_sql.formats.mzpeak.write.batch import Batch
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

_POSITION = ArrayKind("", "", "position before sorting and stripping", None)


def prepare_batch(batch: Batch, options: Options) -> tuple[Batch, Bools]:
    """The batch as it is stored, and which of its entries are to be null-marked."""
    entity, own, data = batch.entity, batch.facets[None], batch.signal
    peaks = Signal.empty(len(data)) if batch.peaks is None else batch.peaks
    for signal in (data, peaks):
        check_axis(entity, own, signal)
    centroid = ragged.is_true(fields.is_centroid(own))
    profile = ~centroid & (entity is SPECTRUM and options.zeros != "keep")
    data, own = _sort_and_strip(entity, own, data, profile)
    peaks = peaks.sorted()

    # Centroid spectra go in the data member of a packed archive, and in the peaks member of a split one.
    if entity is SPECTRUM and options.split:
        moved = centroid & (peaks.counts == 0)
        data, peaks = data.keep_entries(~moved), peaks.fill_empty_from(data.keep_entries(moved))
    elif len(peaks.axis):
        moved = centroid & (data.counts == 0)
        data, peaks = data.fill_empty_from(peaks.keep_entries(moved)), peaks.keep_entries(~moved)

    own = _set_counts(own, terms.POINT_COUNT, data.counts, (data.counts > 0) | (peaks.counts == 0))
    marked = profile & (options.zeros == "mark")
    if entity is SPECTRUM:
        own = _set_counts(own, terms.PEAK_COUNT, peaks.counts, peaks.counts > 0)
        models = np.full((len(data), 3), np.nan)
        if marked.any():
            from mzpeak_sql.codecs import null_marking

            models = null_marking.fit_models(data.axis, data.intensity(), data.offsets, marked)
        marked &= np.isfinite(models).all(axis=1)  # Without a model, single points could not be read back.
        stored = ragged.make_lists(
            ragged.make_offsets(3 * marked), ragged.to_arrow(models[marked].ravel()), marked
        )
        own = own.replace_columns({"mz_delta_model": stored})
    return replace(batch, facets=batch.facets | {None: own}, signal=data, peaks=peaks), marked


def check_axis(entity: Entity, own: Facet, signal: Signal) -> None:
    finite = np.isfinite(signal.axis)
    if not finite.all():
        row = ragged.find_owner(signal.offsets, int(finite.argmin()))
        name = own.column("id", TEXT)[row].as_py()
        place = entity.place(own.keys[row]) + (f" ({name})" if name else "")
        axis = terms.NAMES[entity.axis].removesuffix(" array")
        raise MzPeakError(f"the {axis} of a point is null, NaN or infinite", place=place)


def _set_counts(own: Facet, accession: str, counts: Ints, given: Bools) -> Facet:
    name = own.find_name(accession) or inflect(accession)
    lists = parameters.remove_terms(own.parameters, [accession], np.ones(own.length, np.bool_))
    return own.replace_columns({name: ragged.to_arrow(counts, given), name + UNIT: None, "parameters": lists})


def _sort_and_strip(entity: Entity, own: Facet, signal: Signal, strip: Bools) -> tuple[Signal, Facet]:
    """Sort the points and strip runs of zeros, also in auxiliary arrays that have a value for each point."""
    offsets, arrays = ragged.unlist(own.columns.get("auxiliary_arrays", pa.nulls(own.length)))
    before = signal.offsets
    if len(arrays):
        signal = replace(signal, arrays=signal.arrays | {_POSITION: ragged.to_arrow(np.arange(before[-1]))})
    signal = signal.sorted()
    measured = any(kind.name == "intensity" and not a.null_count for kind, a in signal.arrays.items())
    if strip.any() and len(signal.axis):
        from mzpeak_sql.codecs import null_marking

        if not measured:  # An entry without intensities has no zeros.
            valid = ragged.is_present(signal.column("intensity", pa.float64()))
            strip &= ragged.reduce_each(np.minimum, valid, signal.offsets, 0) > 0
        keep = null_marking.find_kept_points(signal.intensity(), signal.offsets, strip)
        signal = signal if keep.all() else signal.where(keep)
    if not len(arrays):
        return signal, own
    positions = ragged.view_values(signal.arrays[_POSITION])
    signal = replace(signal, arrays={kind: a for kind, a in signal.arrays.items() if kind != _POSITION})
    if len(positions) == before[-1] and ragged.is_ascending(positions):
        return signal, own
    stored = AuxiliaryArrays(entity, "", "", np.repeat(own.keys, np.diff(offsets)), Facet.from_struct(arrays))
    rows = arrays.to_pylist()
    for row, entry in enumerate(ragged.find_owners(offsets).tolist()):
        values = stored.decode(row)
        if len(values) == before[entry + 1] - before[entry]:
            kept = positions[signal.offsets[entry] : signal.offsets[entry + 1]] - before[entry]
            data, data_type = binary.encode(values[kept])
            rows[row] |= {"data": list(data), "data_type": data_type, "compression": terms.BASIC}
    return signal, own.replace_columns(
        {"auxiliary_arrays": ragged.make_lists(offsets, pa.array(rows, arrays.type))}
    )
