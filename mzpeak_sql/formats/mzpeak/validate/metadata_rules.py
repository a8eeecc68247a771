"""Rules on the facets of spectra and chromatograms."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS, Facet
from mzpeak_sql.formats.mzpeak.read.json_text import as_text, list_objects
from mzpeak_sql.formats.mzpeak.read.member_index import FACET_KINDS
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.validate.column_rules import check_columns, check_mappings
from mzpeak_sql.formats.mzpeak.validate.edition import Edition
from mzpeak_sql.formats.mzpeak.validate.exchange_rules import check_portable_columns
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

_REFERENCES = {
    "instrument_configuration_id": "instrument_configuration_list",
    "data_processing_id": "data_processing_method_list",
}
_NUMBERS = (
    *(terms.MS_LEVEL, terms.TOTAL_ION_CURRENT, terms.BASE_PEAK_MZ, terms.BASE_PEAK_INTENSITY, terms.CHARGE),
    *(terms.SELECTED_MZ, terms.ISOLATION_TARGET, terms.COLLISION_ENERGY, terms.INJECTION_TIME),
)


def flag_entries(
    findings: Findings, rule: str, member: Member, entity: Entity, keys: Ints, wrong: Bools, message: str
) -> None:
    """Add one finding that names the first `wrong` entry and counts them all, if there are any."""
    if wrong.any():
        findings.add(rule, member.name, message, entity.place(keys[wrong.argmax()]), int(wrong.sum()))


def check_footer_count(findings: Findings, member: Member, key: str, actual: int) -> None:
    stated = member.key_values.get(key.encode(), b"").decode(errors="replace")
    if stated and stated != str(actual):
        findings.add("footer-count", member.name, f"the footer's {key} is {stated}, but there are {actual}")


def check_metadata(archive: Archive, entity: Entity, edition: Edition, findings: Findings) -> bool:
    """Check an entity's metadata.

    Returns whether its own facet could be read, which the signal rules need.
    """
    members = [member for (name, _), member in archive.known.items() if name == entity.name]
    own = archive.known.get((entity.name, "metadata"))
    if own is None:
        for member in members:
            findings.add("member-missing", member.name, f"the index lists no {entity.name} metadata for it")
        return False
    if not _check_facet(archive, entity, None, own, edition, findings):
        return False
    for name in entity.facets:
        _check_facet(
            archive, entity, name, archive.known.get((entity.name, FACET_KINDS[name]), own), edition, findings
        )
    return True


def _check_facet(
    archive: Archive, entity: Entity, name: str | None, member: Member, edition: Edition, findings: Findings
) -> bool:
    if findings.is_unreadable(member.name) or (reader := archive.get_facet_reader(entity, name)) is None:
        return False
    names = [column.meaning.name for column in reader.describe(reader.fields)]
    for column in [reader.key, *(() if name else ("id",) if entity is CHROMATOGRAM else ("id", "time"))]:
        if column not in names:
            findings.add("required-column", member.name, f"the {reader.name} facet has no column {column}")
    if reader.key not in names:
        return False
    try:
        facet = archive.facet(entity, name)
    except MzPeakError as error:
        findings.add(
            "index-sequence" if "two rows" in error.cause else "member-readable", member.name, error.cause
        )
        return False
    (_check_keys if name else _check_own_facet)(archive, entity, member, facet, findings)
    _check_values(archive, entity, member, facet, findings)
    check_portable_columns(reader, findings)
    if edition == "current":
        with findings.catch_errors("metadata-value", member.name), member.locate_errors():
            check_mappings(member, findings)
            check_columns(reader, facet, findings)
    return True


def _check_own_facet(
    archive: Archive, entity: Entity, member: Member, own: Facet, findings: Findings
) -> None:
    gaps = np.diff(own.keys, prepend=-1) != 1
    flag_entries(
        findings,
        "index-sequence",
        member,
        entity,
        own.keys,
        gaps,
        "indices must count up from 0 in steps of 1",
    )
    check_footer_count(findings, member, f"{entity.name}_count", own.length)
    ids = own.column("id", TEXT)
    repeated = ragged.is_present(ids)
    repeated[np.unique(ragged.fill_nulls(ids.dictionary_encode().indices, -1), return_index=True)[1]] = False
    flag_entries(
        findings, "duplicate-id", member, entity, own.keys, repeated, "an earlier one has the same id"
    )
    with findings.catch_errors("auxiliary-array", member.name):
        stored = read_auxiliary_arrays(archive, entity)
        stated = ragged.fill_nulls(own.column("number_of_auxiliary_arrays", pa.int64()), -1)
        actual = np.searchsorted(stored.keys, own.keys, "right") - np.searchsorted(stored.keys, own.keys)
        wrong = (stated >= 0) & (stated != actual)
        flag_entries(
            findings, "point-count", member, entity, own.keys, wrong, "number_of_auxiliary_arrays is wrong"
        )
        for row in range(len(stored.keys)):
            stored.decode(row)


def _check_keys(archive: Archive, entity: Entity, member: Member, facet: Facet, findings: Findings) -> None:
    orphans = ~ragged.find_keys(archive.facet(entity).keys, facet.keys)[1]
    flag_entries(
        findings,
        "foreign-key",
        member,
        entity,
        facet.keys,
        orphans,
        "a source_index names it, but it does not exist",
    )
    parents = facet.column("precursor_index", pa.int64())
    if entity is SPECTRUM:
        lost = (
            ragged.is_present(parents)
            & ~ragged.find_keys(archive.facet(SPECTRUM).keys, ragged.view_values(parents))[1]
        )
        flag_entries(
            findings, "foreign-key", member, entity, facet.keys, lost, "its precursor_index names no spectrum"
        )


def _check_values(archive: Archive, entity: Entity, member: Member, facet: Facet, findings: Findings) -> None:
    with findings.catch_errors("metadata-value", member.name), member.locate_errors():
        for part in (facet, *map(facet.group, GROUPS)):
            for accession in _NUMBERS:
                part.number(accession)
        if "index" in facet.columns and entity is not CHROMATOGRAM:
            fields.read_time(archive, entity)
    for column, key in _REFERENCES.items():
        with findings.catch_errors("json-syntax", member.name):
            known = [
                as_text(item.get("id", item.get("identifier")))
                for item in list_objects(archive.metadata.get(key))
            ]
            named = facet.column(column, TEXT)
            unknown = ragged.is_present(named) & ~ragged.is_true(pc.is_in(named, pa.array(known, TEXT)))
            flag_entries(
                findings, "reference", member, entity, facet.keys, unknown, f"its {column} is not in {key}"
            )
