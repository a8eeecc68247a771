"""Stating as terms what an archive holds in other ways, or leaves implied, and mzML's readers look for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.finding import derive_run_name
from mzpeak_sql.formats.mzml.write.markup import find_vocabulary, join_texts
from mzpeak_sql.formats.mzml.write.spectrum_ids import EntryIds
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT, parse_meaning
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write import file_json
from mzpeak_sql.formats.mzpeak.write.batch import Facets, stack_facets
from mzpeak_sql.formats.mzpeak.write.edits import set_term
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

# The mode, identifier and checksums of an image's .ibd file, which an mzML file does not have.
_OF_IBD = {f"IMS:10000{number}" for number in (30, 31, 70, 80, 90, 91, 92)}
_MOBILITY_UNITS = {
    terms.INVERSE_MOBILITY: terms.INVERSE_MOBILITY_UNIT,
    terms.DRIFT_TIME: terms.MILLISECOND,
    terms.FAIMS_VOLTAGE: "UO:0000218",
    terms.SELEXION_VOLTAGE: "UO:0000218",
}


def _add_missing_rows(facet: Facet, keys: Ints) -> Facet:
    """With an empty row for each of these spectra that has none."""
    missing = np.setdiff1d(keys, facet.keys)
    if not len(missing):
        return facet
    added = Facet(len(missing), {"source_index": ragged.to_arrow(missing)})
    facet = stack_facets([facet, added]) if facet.length else added
    return facet.take(np.argsort(facet.keys, kind="stable"))


def _state_mobility(facet: Facet) -> Facet:
    values, kinds = facet.column("ion_mobility_value", pa.float64()), facet.column("ion_mobility_type", TEXT)
    if values.null_count == len(values):
        return facet
    facet = facet.replace_columns({"ion_mobility_value": None, "ion_mobility_type": None})
    unstated = ragged.is_present(values) & ~ragged.is_true(
        pc.equal(values, fields.read_ion_mobility(facet)[0])
    )
    for kind, unit in _MOBILITY_UNITS.items():
        rows = unstated & ragged.is_true(pc.equal(kinds, kind))
        facet, unstated = set_term(facet, kind, values, rows, unit), unstated & ~rows
    # A mobility of no known kind becomes a userParam.
    return facet.replace_columns({"ion mobility": pc.if_else(ragged.to_arrow(unstated), values, None)})


def _state_times(scans: Facet, keys: Ints, times: pa.Array) -> Facet:
    """Give the spectrum's time to its only scan, and to those of several that have none."""
    stated, wanted = (
        scans.number(terms.SCAN_START_TIME, terms.MINUTE),
        times.take(ragged.find_keys(keys, scans.keys)[0]),
    )
    is_alone = np.searchsorted(scans.keys, scans.keys, "right") - np.searchsorted(scans.keys, scans.keys) == 1
    rows = ragged.is_present(wanted) & (~ragged.is_present(stated) | is_alone)
    return set_term(scans, terms.SCAN_START_TIME, wanted, rows, terms.MINUTE)


def _state_kinds(archive: Archive, own: Facet, precursors: Facet) -> Facet:
    """Give each mass spectrum its level, type and polarity."""
    guessed = ragged.to_arrow(1 + ragged.find_keys(precursors.keys, own.keys)[1].astype(np.int64))
    levels = pc.coalesce(fields.read_ms_level(own).cast(pa.int64()), guessed)
    own = set_term(own, terms.MS_LEVEL, levels, own.floats(terms.MS_LEVEL) != ragged.view_values(levels))
    kinds = pc.if_else(pc.greater(levels, 1), terms.MSN_SPECTRUM, terms.MS1_SPECTRUM).cast(TEXT)
    untyped = ~ragged.is_present(own.category(terms.SPECTRUM_TYPE)) & (ragged.view_values(levels) > 0)
    own = set_term(own, terms.SPECTRUM_TYPE, kinds, untyped)
    signs = fields.read_spectrum_polarity(archive, own).cast(pa.int64())
    unsigned = ragged.is_present(signs) & ~ragged.is_present(fields.read_polarity(own))
    return set_term(own, terms.POLARITY, signs, unsigned)


def _keep_old_ids(own: Facet, entity: Entity, ids: EntryIds) -> Facet:
    """Keep an id that had to change as the title, or as a userParam if there is a title."""
    old = own.column("id", TEXT)
    changed = ragged.is_true(pc.not_equal(old, ids.written[entity]))
    if not changed.any():
        return own
    if entity is SPECTRUM:
        titles = own.text(terms.TITLE)
        untitled = changed & ~ragged.is_present(titles)
        named = (
            pc.coalesce(join_texts(own.column("source_run", TEXT), " ", old), old) if ids.is_merged else old
        )
        own = set_term(own, terms.SCAN_NUMBER, fields.read_scan_number(own), changed)
        own = set_term(own, terms.TITLE, named, untitled)
        changed &= ragged.is_true(pc.not_equal(titles, old))
    return own.replace_columns({"original id": pc.if_else(ragged.to_arrow(changed), old, None)})


def complete_facets(archive: Archive, entity: Entity, ids: EntryIds) -> Facets:
    facets: Facets = {name: archive.facet(entity, name) for name in (None, *entity.facets)}
    own = facets[None]
    for name in entity.facets:
        if not (owned := ragged.find_keys(own.keys, facets[name].keys)[1]).all():
            facets[name] = facets[name].take(np.flatnonzero(owned))
    if "precursor" in facets:
        facets["precursor"] = _add_missing_rows(facets["precursor"], facets["selected_ion"].keys)
        ions = _state_mobility(facets["selected_ion"])
        for term in (terms.CHARGE, terms.SELECTED_MZ):  # Some writers put 0 for unknown.
            ions = set_term(ions, term, pa.nulls(ions.length, pa.float64()), ions.floats(term) == 0)
        facets["selected_ion"] = ions
    if entity is not CHROMATOGRAM:
        scans = _state_mobility(_add_missing_rows(facets["scan"], own.keys))
        facets["scan"] = _state_times(scans, own.keys, fields.read_time(archive, entity))
    if entity is SPECTRUM:
        own = _state_mobility(_state_kinds(archive, own, facets["precursor"]))
    encodings = dict.fromkeys(f"source_{name}_encoding" for name in (entity.axis_name, "intensity"))
    return facets | {None: _keep_old_ids(own, entity, ids).replace_columns(encodings)}


def complete_metadata(archive: Archive, spectra: Facet, ids: EntryIds, path: str) -> Json:
    """The file-level metadata, true to this file and with a record of its conversion."""
    found = file_json.record_step(
        archive.metadata, [file_json.make_parameter("Conversion to mzML", "MS:1000544")]
    )
    run, description = found["run"], found["file_description"]
    run["id"] = run["id"] or derive_run_name(path)
    # A subset may lack a kind of spectrum that its source had, and picking peaks changes the representation.
    levels = spectra.floats(terms.MS_LEVEL)
    held = {terms.MS1_SPECTRUM: (levels == 1).any(), terms.MSN_SPECTRUM: (levels > 1).any()}
    kinds = pc.unique(spectra.category(terms.REPRESENTATION)).to_pylist()
    stale = (
        _OF_IBD | {term for term in held if not held[term]} | ({terms.CENTROID, terms.PROFILE} - set(kinds))
    )
    contents = description["contents"] = [p for p in description["contents"] if p["accession"] not in stale]
    if not any(p["accession"] in terms.CATEGORIES[terms.SPECTRUM_TYPE] for p in contents):
        contents += [file_json.make_parameter(terms.NAMES[term], term) for term in held if held[term]]
    # Readers learn from the default source file how to get a scan number from an id.
    if form := ids.find_format():
        files = description["source_files"]
        if not files:
            files.append({"id": "source", "name": run["id"], "location": "", "parameters": []})
        default = next((file for file in files if file["id"] == run["default_source_file_id"]), files[0])
        run["default_source_file_id"] = default["id"]
        others = [p for p in default["parameters"] if "nativeID format" not in p["name"]]
        if ids.are_new or others == default["parameters"]:
            default["parameters"] = [*others, file_json.make_parameter(form[1], form[0])]
    return found


def _list_terms(name: str, values: pa.Array) -> Iterator[str | None]:
    """The accessions in a column's name and values, at any depth."""
    yield (accession := parse_meaning(name).accession)
    if ragged.is_list(values.type):
        yield from _list_terms("", ragged.unlist(values)[1])
    elif pa.types.is_struct(values.type):
        for field, child in zip(values.type, values.flatten(), strict=True):
            yield from _list_terms(field.name, child)
    elif name in ("accession", "unit") or name.endswith(UNIT) or accession in terms.CATEGORIES:
        yield from pc.unique(values.cast(TEXT)).to_pylist()


def find_vocabularies(archive: Archive) -> set[str]:
    """Those that the spectra and chromatograms use. The header must declare them before the first is written."""
    used: set[str | None] = set()
    for entity in ENTITIES.values():
        facets = [archive.facet(entity, name) for name in (None, *entity.facets)]
        for facet in (*facets, read_auxiliary_arrays(archive, entity).rows):
            used.update(term for name, values in facet.columns.items() for term in _list_terms(name, values))
        for member in archive.list_signal_members(entity):
            if not member.is_empty:
                used.update(term for a in member.index.others for term in (a.kind.accession, a.kind.unit))
    return set(filter(None, map(find_vocabulary, used)))
