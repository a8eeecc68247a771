"""Putting values, named as the views name them, into facets."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT, inflect
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet, rescale_times
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.batch import Facets, merge_types, stack_facets
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints


@dataclass(frozen=True)
class Field:
    """Where a column goes: into the first row of a facet, or of a group in it, as a term."""

    type: pa.DataType
    accession: str
    unit: str | None = None
    facet: str | None = None
    group: str | None = None


_REAL, _INTEGER = pa.float64(), pa.int32()
_POLARITY = Field(_INTEGER, terms.POLARITY)
_ENERGY = Field(_REAL, terms.COLLISION_ENERGY, terms.ELECTRONVOLT, "precursor", "activation")
SPECTRUM_FIELDS = {
    "id": Field(TEXT, ""),
    "time": Field(_REAL, terms.SCAN_START_TIME, terms.MINUTE, "scan"),
    "scan_number": Field(pa.int64(), terms.SCAN_NUMBER),
    "ms_level": Field(_INTEGER, terms.MS_LEVEL),
    "polarity": _POLARITY,
    "is_centroid": Field(pa.bool_(), terms.REPRESENTATION),
    "total_ion_current": Field(_REAL, terms.TOTAL_ION_CURRENT, terms.COUNTS),
    "base_peak_mz": Field(_REAL, terms.BASE_PEAK_MZ, terms.MZ_UNIT),
    "base_peak_intensity": Field(_REAL, terms.BASE_PEAK_INTENSITY, terms.COUNTS),
    "precursor_mz": Field(_REAL, terms.SELECTED_MZ, terms.MZ_UNIT, "selected_ion"),
    "precursor_charge": Field(_INTEGER, terms.CHARGE, None, "selected_ion"),
    "precursor_intensity": Field(_REAL, terms.PEAK_INTENSITY, terms.COUNTS, "selected_ion"),
    "isolation_target_mz": Field(
        _REAL, terms.ISOLATION_TARGET, terms.MZ_UNIT, "precursor", "isolation_window"
    ),
    "isolation_window_lower": Field(
        _REAL, terms.ISOLATION_LOWER, terms.MZ_UNIT, "precursor", "isolation_window"
    ),
    "isolation_window_upper": Field(
        _REAL, terms.ISOLATION_UPPER, terms.MZ_UNIT, "precursor", "isolation_window"
    ),
    "collision_energy": _ENERGY,
    "precursor_ion_mobility": Field(_REAL, "", None, "selected_ion"),
    "injection_time": Field(_REAL, terms.INJECTION_TIME, terms.MILLISECOND, "scan"),
    "filter_string": Field(TEXT, terms.FILTER_STRING, None, "scan"),
    **{name: Field(_INTEGER, accession, None, "scan") for name, accession in terms.PIXELS.items()},
}
CHROMATOGRAM_FIELDS = {
    "id": Field(TEXT, ""),
    "type": Field(TEXT, terms.CHROMATOGRAM_TYPE),
    "polarity": _POLARITY,
    "precursor_mz": Field(_REAL, terms.ISOLATION_TARGET, terms.MZ_UNIT, "precursor", "isolation_window"),
    "product_mz": Field(_REAL, terms.ISOLATION_TARGET, terms.MZ_UNIT, "product", "isolation_window"),
    "collision_energy": _ENERGY,
}
# The columns that can identify a spectrum or chromatogram, best first.
KEYS = {
    SPECTRUM: ("spectrum_index", "spectrum_id", "scan_number", "id", "time", "retention_time"),
    CHROMATOGRAM: ("chromatogram_index", "id", "name"),
}
SUMMARIES = (
    terms.TOTAL_ION_CURRENT,
    terms.BASE_PEAK_MZ,
    terms.BASE_PEAK_INTENSITY,
    terms.LOWEST_MZ,
    terms.HIGHEST_MZ,
)


def get_fields(entity: Entity) -> dict[str, Field]:
    return SPECTRUM_FIELDS if entity is SPECTRUM else CHROMATOGRAM_FIELDS


def set_column(facet: Facet, name: str, values: pa.Array, rows: Bools) -> Facet:
    """With new values in the chosen rows."""
    kind = merge_types(name, (values.type, facet.columns.get(name, values).type))
    both = pa.concat_arrays([facet.column(name, kind), parameters.conform(values, kind)])
    return facet.replace_columns(
        {name: both.take(ragged.to_arrow(np.arange(facet.length) + facet.length * rows))}
    )


def set_term(facet: Facet, accession: str, values: pa.Array, rows: Bools, unit: str | None = None) -> Facet:
    """With new values for a term in the chosen rows, whether it was a column or a list parameter."""
    if not rows.any():
        return facet
    name = facet.find_name(accession) or inflect(accession)
    units = facet.column(name + UNIT, TEXT)
    listed = pc.struct_field(parameters.find(facet.parameters, [accession]), "unit")
    facet = set_column(facet, name, values, rows)
    if unit is not None:
        # New times are in our units. Any other new value keeps the unit of the value that it replaces.
        stated = pa.repeat(pa.scalar(unit, TEXT), facet.length)
        is_time = unit in (terms.MINUTE, terms.MILLISECOND)
        facet = set_column(
            facet, name + UNIT, stated if is_time else pc.coalesce(units, listed, stated), rows
        )
    children = (terms.POSITIVE, terms.NEGATIVE) if accession == terms.POLARITY else ()
    # A calibration spectrum stays one, whatever other type it is given.
    superseded = {accession, *terms.CATEGORIES.get(accession, children)} - {terms.CALIBRATION_SPECTRUM}
    return facet.replace_columns(
        {"parameters": parameters.remove_terms(facet.parameters, sorted(superseded), rows)}
    )


def _ensure_rows(facet: Facet, indices: Ints) -> Facet:
    """With at least one row for each of these indices."""
    missing = indices[~ragged.find_keys(facet.keys, indices)[1]]
    if not len(missing):
        return facet
    facet = stack_facets([facet, Facet(len(missing), {"source_index": ragged.to_arrow(missing)})])
    return facet.take(np.argsort(facet.keys, kind="stable"))


def _set_field(facets: Facets, field: Field, values: pa.Array, rows: Bools) -> Facets:
    indices = facets[None].keys
    if field.facet is None:
        return facets | {None: set_term(facets[None], field.accession, values, rows, field.unit)}
    facets = dict(facets)
    for name in ("precursor", "selected_ion") if field.facet == "selected_ion" else (field.facet,):
        facets[name] = _ensure_rows(facets.get(name, Facet(0, {})), indices[rows & ragged.is_present(values)])
    facet = facets[field.facet]
    owners = np.searchsorted(indices, facet.keys)
    first = rows[owners] & (np.diff(facet.keys, prepend=-1) > 0)
    inner = facet.group(field.group) if field.group else facet
    if field.accession:
        inner = set_term(inner, field.accession, values.take(ragged.to_arrow(owners)), first, field.unit)
    else:  # Mobility has a column of its own, whatever its kind.
        inner = set_column(inner, "ion_mobility_value", values.take(ragged.to_arrow(owners)), first)
    return facets | {
        field.facet: facet.replace_columns({field.group: inner.struct()}) if field.group else inner
    }


def _set_times(facets: Facets, field: Field, minutes: pa.Array, rows: Bools) -> Facets:
    """Set the spectra's times, in minutes, and shift their scans' start times by the same amount."""
    own = facets[None]
    before = rescale_times(own.column("time", _REAL), own.columns.get("time" + UNIT), terms.MINUTE)
    own = own.replace_columns(
        {"time": pc.if_else(ragged.to_arrow(rows), minutes, before), "time" + UNIT: None}
    )
    scans = _ensure_rows(facets.get("scan", Facet(0, {})), own.keys[rows])
    owners = np.searchsorted(own.keys, scans.keys)
    started = scans.number(field.accession, terms.MINUTE)
    first = started.take(ragged.to_arrow(np.searchsorted(scans.keys, scans.keys)))
    moved = pc.add(minutes.take(ragged.to_arrow(owners)), pc.subtract(started, first).fill_null(0))
    return facets | {None: own, "scan": set_term(scans, field.accession, moved, rows[owners], terms.MINUTE)}


def _resolve_accessions(kinds: pa.Array) -> pa.Array:
    """Chromatogram types, given by name or by accession."""
    known = {terms.NAMES[accession]: accession for accession in terms.CATEGORIES[terms.CHROMATOGRAM_TYPE]}
    coded = kinds.dictionary_encode()
    for name in coded.dictionary.to_pylist():
        if name not in known and not name.startswith("MS:"):
            raise MzPeakError(
                f"{name!r} is not a type of chromatogram", remedy=f"Use {', '.join(sorted(known))}."
            )
    return pa.array([known.get(name, name) for name in coded.dictionary.to_pylist()], TEXT).take(
        coded.indices
    )


_AS_STORED: dict[str, Callable[[pa.Array], pa.Array]] = {
    "is_centroid": lambda flags: pc.if_else(flags, terms.CENTROID, terms.PROFILE).cast(TEXT),
    "polarity": lambda signs: pc.if_else(pc.equal(signs, 0), None, signs),
    "type": _resolve_accessions,
}


def edit_facets(entity: Entity, facets: Facets, changes: Mapping[str, tuple[pa.Array, Bools]]) -> Facets:
    """Apply `changes`: for each core column, every entry's value and a mask of the entries to change."""
    for name, (values, rows) in changes.items():
        field = get_fields(entity)[name]
        if name == "id":
            facets = facets | {None: set_column(facets[None], "id", values, rows)}
            continue
        if name == "time":
            facets = _set_times(facets, field, values, rows)
            continue
        facets = _set_field(facets, field, _AS_STORED.get(name, lambda same: same)(values), rows)
        # A null precursor_mz clears the isolation target too, or the views would show that in its place.
        if name == "precursor_mz" and entity is SPECTRUM:
            facets = _set_field(
                facets, SPECTRUM_FIELDS["isolation_target_mz"], values, rows & ~ragged.is_present(values)
            )
        if name == "ms_level":
            kinds = pc.if_else(pc.greater(values, 1), terms.MSN_SPECTRUM, terms.MS1_SPECTRUM).cast(TEXT)
            stated = facets[None].category(terms.SPECTRUM_TYPE)
            general = ragged.is_true(
                pc.is_in(stated, pa.array([terms.MS1_SPECTRUM, terms.MSN_SPECTRUM, None], TEXT))
            )
            facets = _set_field(facets, Field(TEXT, terms.SPECTRUM_TYPE), kinds, rows & general)
    return facets


def summarise_signal(
    own: Facet, signal: Signal, keep: Collection[str] = (), only: Bools | None = None
) -> Facet:
    """Compute the TIC, base peak and m/z range from the signal.

    Terms in `keep` are computed only where missing. `only` chooses some of the spectra.
    """
    if len(keep) == len(SUMMARIES) and not any(own.number(accession).null_count for accession in keep):
        return own
    used, intensity = signal.counts > 0, signal.intensity()
    highest = ragged.reduce_each(np.maximum, intensity, signal.offsets, 0)
    tops = np.flatnonzero(intensity == np.repeat(highest.astype(intensity.dtype), signal.counts))
    at, found = ragged.find_keys(np.searchsorted(signal.offsets, tops, "right") - 1, np.arange(len(signal)))
    for accession, unit, values, valid in (
        (
            terms.TOTAL_ION_CURRENT,
            terms.COUNTS,
            ragged.reduce_each(np.add, intensity, signal.offsets, 0),
            None,
        ),
        (terms.BASE_PEAK_INTENSITY, terms.COUNTS, highest, used),
        (terms.BASE_PEAK_MZ, terms.MZ_UNIT, signal.axis[tops[at]] if len(tops) else highest, found),
        (
            terms.LOWEST_MZ,
            terms.MZ_UNIT,
            ragged.reduce_each(np.minimum, signal.axis, signal.offsets, 0),
            used,
        ),
        (
            terms.HIGHEST_MZ,
            terms.MZ_UNIT,
            ragged.reduce_each(np.maximum, signal.axis, signal.offsets, 0),
            used,
        ),
    ):
        rows = (
            ~ragged.is_present(own.number(accession)) if accession in keep else np.ones(own.length, np.bool_)
        )
        own = set_term(
            own, accession, ragged.to_arrow(values, valid), rows if only is None else rows & only, unit
        )
    return own
