"""The core fields of spectra, scans and precursors, in our units, wherever a file keeps them."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import parameters
from mzpeak_sql.archive.column_names import UNIT
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM, Entity
from mzpeak_sql.archive.facet import Facet, converted
from mzpeak_sql.archive.parameters import TEXT

_SCAN_NUMBER = r"(?:^|\s)(?:scan|scanId|spectrum)=(?P<n>\d{1,18})(?:\s|$)"


def nonzero(values: pa.Array) -> pa.Array:
    """Writers put 0 for an unknown charge, polarity or precursor m/z."""
    return pc.if_else(pc.equal(values, 0), None, values)


def time(archive: Archive, entity: Entity, own: Facet | None = None) -> pa.Array:
    """Minutes: the spectrum's own time, or else that of its earliest scan."""
    own = own or archive.facet(entity)
    minutes = converted(own.column("time", pa.float64()), own.columns.get("time" + UNIT), terms.MINUTE)
    if minutes.null_count:
        minutes = pc.coalesce(minutes, earliest_time(own, archive.facet(entity, "scan")))
    return pc.if_else(pc.is_nan(minutes), None, minutes)


def earliest_time(own: Facet, scans: Facet) -> pa.Array:
    started = ragged.filled(scans.number(terms.SCAN_START_TIME, terms.MINUTE), np.nan)
    rows, found = ragged.lookup(own.keys, scans.keys)
    earliest = np.full(own.length, np.nan)
    np.fmin.at(earliest, rows[found], started[found])
    return pc.coalesce(
        ragged.arrow(earliest, ~np.isnan(earliest)), own.number(terms.SCAN_START_TIME, terms.MINUTE)
    )


def polarity(facet: Facet) -> pa.Array:
    signs = pa.array([1, -1, 1, -1], pa.int32())
    name = facet.name_of(terms.POLARITY)
    if name and ragged.is_number(facet.columns[name].type) and not facet.columns[name].null_count:
        return nonzero(pc.sign(facet.columns[name]).cast(pa.int32()))
    flag = pc.struct_field(parameters.find(facet.parameters, [terms.POSITIVE, terms.NEGATIVE]), "accession")
    spelled = pc.coalesce(facet.text(terms.POLARITY), flag)
    return signs.take(pc.index_in(spelled, pa.array([terms.POSITIVE, terms.NEGATIVE, "1", "-1"], TEXT)))


def is_centroid(facet: Facet) -> pa.Array:
    kind = pc.index_in(facet.category(terms.REPRESENTATION), pa.array([terms.PROFILE, terms.CENTROID], TEXT))
    return kind.cast(pa.bool_())


def scan_number(facet: Facet) -> pa.Array:
    """The recorded scan number, the one in the native id, or else the index plus 1."""
    ids = facet.column("id", TEXT)
    named = pc.struct_field(pc.extract_regex(ids, _SCAN_NUMBER), "n")
    if named.null_count:
        named = pc.coalesce(named, pc.struct_field(pc.extract_regex(ids, r"^(?P<n>\d{1,18})$"), "n"))
    recorded = facet.number(terms.SCAN_NUMBER).cast(pa.int64(), safe=False)
    return pc.coalesce(recorded, named.cast(pa.int64()), ragged.arrow(facet.keys + 1))


def ion_mobility(facet: Facet) -> tuple[pa.Array, pa.Array]:
    """A scan's or selected ion's mobility, and the accession of its kind."""
    value, kind = facet.column("ion_mobility_value", pa.float64()), facet.column("ion_mobility_type", TEXT)
    for accession in terms.MOBILITY_VALUES:
        listed = facet.number(accession, terms.MILLISECOND if accession == "MS:1002476" else None)
        kind = pc.if_else(pc.and_(value.is_null(), listed.is_valid()), pa.scalar(accession, TEXT), kind)
        value = pc.coalesce(value, listed)
    return value, kind


def term_names(accessions: pa.Array) -> pa.Array:
    """Each term's name, or its accession if we do not know it."""
    coded = accessions.dictionary_encode()
    names = [terms.NAMES.get(accession, accession) for accession in coded.dictionary.to_pylist()]
    return pa.array(names, TEXT).take(coded.indices)


def isolation_target(facet: Facet) -> pa.Array:
    return nonzero(facet.group("isolation_window").number(terms.ISOLATION_TARGET))


def precursor_ion(archive: Archive) -> tuple[pa.Array, pa.Array]:
    """The m/z and charge of each spectrum's first selected ion. The isolation target stands in for the m/z."""
    keys = archive.essentials(SPECTRUM).keys
    ion = archive.facet(SPECTRUM, "selected_ion").first_of(keys)
    mz = nonzero(ion.number(terms.SELECTED_MZ))
    target = isolation_target(archive.facet(SPECTRUM, "precursor").first_of(keys))
    return pc.coalesce(mz, target), nonzero(ion.number(terms.CHARGE))


def collision_energy(precursors: Facet) -> pa.Array:
    energy = precursors.group("activation").number(terms.COLLISION_ENERGY)
    return pc.coalesce(energy, precursors.number(terms.COLLISION_ENERGY))
