"""The core fields of spectra, scans and precursors, in our units, wherever a file keeps them."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet, rescale_times
from mzpeak_sql.formats.mzpeak.read.mobility_names import classify_name
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged

Mobility = tuple[pa.Array, pa.Array]  # Values, and the accessions of their kinds.

_SIGN_IN_FILTER = r"(?:^| )(?P<sign>[+-]) [pc] "  # As in "FTMS + p ESI Full ms".
_FAIMS_VOLTAGE = r"(?:^|\s)cv=(?P<v>-?\d+(?:\.\d+)?)(?:\s|$)"
# Best first: "spectrum=1 scan=7" is scan 7.
_SCAN_NUMBERS = (
    r"(?i)(?:^|\s)scan(?:Id|Number)?=(?P<n>\d{1,18})(?:\s|$)",
    r"(?:^|\s)spectrum=(?P<n>\d{1,18})(?:\s|$)",
    r"^(?P<n>\d{1,18})$",
)


def nullify_zeros(values: pa.Array) -> pa.Array:
    """The values with 0 as null, since writers put 0 for an unknown charge, polarity or precursor m/z."""
    return pc.if_else(pc.equal(values, 0), None, values)


def read_time(archive: Archive, entity: Entity, own: Facet | None = None) -> pa.Array:
    """Minutes: the spectrum's own time, or else that of its earliest scan."""
    own = own or archive.facet(entity)
    minutes = rescale_times(own.column("time", pa.float64()), own.columns.get("time" + UNIT), terms.MINUTE)
    if minutes.null_count:
        minutes = pc.coalesce(minutes, find_earliest_time(own, archive.facet(entity, "scan")))
    return pc.if_else(pc.is_nan(minutes), None, minutes)


def find_earliest_time(own: Facet, scans: Facet) -> pa.Array:
    started = ragged.fill_nulls(scans.number(terms.SCAN_START_TIME, terms.MINUTE), np.nan)
    rows, found = ragged.find_keys(own.keys, scans.keys)
    earliest = np.full(own.length, np.nan)
    np.fmin.at(earliest, rows[found], started[found])
    return pc.coalesce(
        ragged.to_arrow(earliest, ~np.isnan(earliest)), own.number(terms.SCAN_START_TIME, terms.MINUTE)
    )


def interpret_levels(levels: pa.Array) -> pa.Array:
    """The MS levels of a whole run, with level 0 changed to 1 if the run has no level 1.

    Some writers give every mass spectrum level 0. In a run that has level 1, level 0 marks other detectors,
    such as UV.
    """
    if pc.any(pc.equal(levels, 1)).as_py():
        return levels
    return pc.if_else(pc.equal(levels, 0), pa.scalar(1, pa.int32()), levels)


def read_ms_level(facet: Facet) -> pa.Array:
    """The MS levels by `interpret_levels`. The facet must hold all the spectra of a run."""
    return interpret_levels(facet.number(terms.MS_LEVEL).cast(pa.int32(), safe=False))


def is_calibration(facet: Facet) -> ragged.Bools:
    """Which spectra are lock-mass or calibration scans, whatever other type they have too."""
    listed = ragged.is_present(parameters.find(facet.parameters, [terms.CALIBRATION_SPECTRUM]))
    return listed | ragged.is_true(pc.equal(facet.text(terms.SPECTRUM_TYPE), terms.CALIBRATION_SPECTRUM))


def read_polarity(facet: Facet) -> pa.Array:
    signs = pa.array([1, -1, 1, -1], pa.int32())
    name = facet.find_name(terms.POLARITY)
    if name and ragged.is_number(facet.columns[name].type) and not facet.columns[name].null_count:
        return nullify_zeros(pc.sign(facet.columns[name]).cast(pa.int32()))
    flag = pc.struct_field(parameters.find(facet.parameters, [terms.POSITIVE, terms.NEGATIVE]), "accession")
    spelled = pc.coalesce(facet.text(terms.POLARITY), flag)
    return signs.take(pc.index_in(spelled, pa.array([terms.POSITIVE, terms.NEGATIVE, "1", "-1"], TEXT)))


def read_spectrum_polarity(archive: Archive, own: Facet) -> pa.Array:
    """The spectrum's own polarity, or else that of its first scan, as a term or as the sign in its filter string."""
    signs = read_polarity(own)
    if not signs.null_count:
        return signs
    scans = archive.facet(SPECTRUM, "scan").take_first(own.keys)
    written = pc.struct_field(pc.extract_regex(scans.text(terms.FILTER_STRING), _SIGN_IN_FILTER), "sign")
    in_filter = pc.if_else(pc.equal(written, "+"), pa.scalar(1, pa.int32()), pa.scalar(-1, pa.int32()))
    return pc.coalesce(signs, read_polarity(scans), in_filter)


def is_centroid(facet: Facet) -> pa.Array:
    kind = pc.index_in(facet.category(terms.REPRESENTATION), pa.array([terms.PROFILE, terms.CENTROID], TEXT))
    return kind.cast(pa.bool_())


def read_scan_number(facet: Facet) -> pa.Array:
    """The recorded scan number, the one in the native id, or else the index plus 1."""
    ids = facet.column("id", TEXT)
    named = pa.nulls(facet.length, TEXT)
    for pattern in _SCAN_NUMBERS:
        if named.null_count:
            named = pc.coalesce(named, pc.struct_field(pc.extract_regex(ids, pattern), "n"))
    recorded = facet.number(terms.SCAN_NUMBER).cast(pa.int64(), safe=False)
    return pc.coalesce(recorded, named.cast(pa.int64()), ragged.to_arrow(facet.keys + 1))


def _coalesce_mobilities(*found: Mobility) -> Mobility:
    """In each row, the first of these that has a value."""
    value, kind = found[0]
    for other, other_kind in found[1:]:
        kind = pc.if_else(pc.and_(value.is_null(), other.is_valid()), other_kind, kind)
        value = pc.coalesce(value, other)
    return value, kind


def _read_named_mobility(facet: Facet) -> Mobility:
    """From a userParam such as "drift time" or "FAIMS CV"."""
    values, _, names, units = parameters.find_named(facet.parameters, classify_name).flatten()
    coded = names.dictionary_encode()
    kind = pa.array(map(classify_name, coded.dictionary.to_pylist()), TEXT).take(coded.indices)
    is_time = pc.is_in(units, pa.array([terms.SECOND, terms.MILLISECOND], TEXT))
    return rescale_times(
        parameters.as_numbers(values), pc.if_else(is_time, units, None), terms.MILLISECOND
    ), kind


def read_ion_mobility(facet: Facet) -> Mobility:
    """The mobility that the rows themselves state: as a column, a term, a userParam or in the filter string."""
    stored = facet.column("ion_mobility_value", pa.float64()), facet.column("ion_mobility_type", TEXT)
    if not stored[0].null_count:
        return stored
    listed = (
        (facet.number(term, terms.MILLISECOND if term == terms.DRIFT_TIME else None), pa.scalar(term, TEXT))
        for term in terms.MOBILITY_VALUES
    )
    voltage = pc.struct_field(pc.extract_regex(facet.text(terms.FILTER_STRING), _FAIMS_VOLTAGE), "v")
    in_filter = voltage.cast(pa.float64()), pa.scalar(terms.FAIMS_VOLTAGE, TEXT)
    return _coalesce_mobilities(stored, *listed, _read_named_mobility(facet), in_filter)


def read_scan_mobility(archive: Archive) -> Mobility:
    """For each scan, its own mobility or else its spectrum's."""
    own, scans = archive.facet(SPECTRUM), archive.facet(SPECTRUM, "scan")
    rows = ragged.to_arrow(*ragged.find_keys(own.keys, scans.keys))
    value, kind = read_ion_mobility(own)
    return _coalesce_mobilities(read_ion_mobility(scans), (value.take(rows), kind.take(rows)))


def read_spectrum_mobility(archive: Archive) -> Mobility:
    """For each spectrum, the mobility of its first scan, or else its own, or else its first selected ion's."""
    own = archive.facet(SPECTRUM)
    scan, ion = archive.facet(SPECTRUM, "scan").take_first(own.keys), read_first_ion(archive, own.keys)
    return _coalesce_mobilities(*map(read_ion_mobility, (scan, own, ion)))


def name_terms(accessions: pa.Array) -> pa.Array:
    """Each term's name, or its accession if we do not know it."""
    coded = accessions.dictionary_encode()
    names = [terms.NAMES.get(accession, accession) for accession in coded.dictionary.to_pylist()]
    return pa.array(names, TEXT).take(coded.indices)


def read_isolation_target(facet: Facet) -> pa.Array:
    return nullify_zeros(facet.group("isolation_window").number(terms.ISOLATION_TARGET))


def read_first_ion(archive: Archive, keys: ragged.Ints) -> Facet:
    """For each of these spectra, the first selected ion of its first precursor, or nulls.

    Archives do not link ions to precursors. Where a spectrum has fewer ions than precursors, its first ion
    belongs to the precursor whose isolation target is nearest.
    """
    ions, precursors = (archive.facet(SPECTRUM, name) for name in ("selected_ion", "precursor"))
    owners = precursors.keys
    later = np.flatnonzero(np.diff(owners) == 0) + 1
    if not len(later):
        return ions.take_first(keys)
    mz = ragged.fill_nulls(nullify_zeros(ions.take_first(owners).number(terms.SELECTED_MZ)), np.nan)
    distance = np.abs(ragged.fill_nulls(read_isolation_target(precursors), np.nan) - mz)
    ion_count, precursor_count = (
        np.searchsorted(found, owners, "right") - np.searchsorted(found, owners)
        for found in (ions.keys, owners)
    )
    nearer = (ion_count < precursor_count) & (distance < distance[np.searchsorted(owners, owners)])
    rows, found = ragged.find_keys(ions.keys, keys)
    return ions.take(rows, found & ~np.isin(keys, owners[nearer]))


def read_precursor_ion(archive: Archive) -> tuple[pa.Array, pa.Array]:
    """The m/z and charge of each spectrum's `read_first_ion`. The isolation target stands in for the m/z."""
    keys = archive.read_essentials(SPECTRUM).keys
    ion = read_first_ion(archive, keys)
    mz = nullify_zeros(ion.number(terms.SELECTED_MZ))
    target = read_isolation_target(archive.facet(SPECTRUM, "precursor").take_first(keys))
    return pc.coalesce(mz, target), nullify_zeros(ion.number(terms.CHARGE))


def read_collision_energy(precursors: Facet) -> pa.Array:
    energy = precursors.group("activation").number(terms.COLLISION_ENERGY)
    return pc.coalesce(energy, precursors.number(terms.COLLISION_ENERGY))
