"""The current specification's rules on the columns of metadata tables, and on their mappings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, parse_meaning
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS, Facet
from mzpeak_sql.formats.mzpeak.read.facet_reader import FacetReader
from mzpeak_sql.formats.mzpeak.read.json_text import Json, list_objects
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.support import ragged

_KEYS = ("index", "source_index", "precursor_index", "scan_index", "product_index", "selected_ion_index")
_TYPES = dict.fromkeys(_KEYS, "uint64") | {
    "time": "double",
    "id": "string",
    "precursor_id": "string",
    "data_processing_id": "string",
    "spectrum_reference": "string",
}
_INFLECTED = re.compile(r"[A-Z]+_\d{4,}")
_DOTTED_PATH = re.compile(r"\w+(\.\w+)*", re.ASCII)


def _list_paths(fields: Iterable[pa.Field], prefix: str = "") -> Iterator[tuple[str, pa.DataType]]:
    """Each column at any depth, by the path that a mapping gives it. Lists add nothing to a path."""
    for field in fields:
        kind = field.type
        while ragged.is_list(kind) or pa.types.is_dictionary(kind):
            kind = kind.value_type
        yield prefix + field.name, kind
        if pa.types.is_struct(kind):
            yield from _list_paths(kind, f"{prefix}{field.name}.")


def read_mappings(member: Member) -> dict[str, Json]:
    """A member's column mappings by their dotted paths, also where a path is written as a list."""
    found = {}
    for entry in list_objects(member.entry.raw.get("column_mapping")):
        path = entry.get("path")
        found[".".join(map(str, path)) if isinstance(path, list) else str(path)] = entry
    return found


def check_mappings(member: Member, findings: Findings) -> None:
    mappings, types = read_mappings(member), dict(_list_paths(member.schema))
    for path, entry in mappings.items():
        kind, accession = types.get(path), entry.get("accession")
        in_name = parse_meaning(path.rpartition(".")[2]).accession
        if not isinstance(entry.get("path"), str) or not _DOTTED_PATH.fullmatch(path):
            message = "a mapping's path must be text: names of letters, digits and _, joined by dots"
            findings.add("column-mapping", member.name, message, f"column {path}")
        if not isinstance(entry.get("name"), str):
            findings.add("column-mapping", member.name, f"the mapping of {path} has no name")
        if kind is None:
            findings.add("column-mapping", member.name, f"a mapping names {path}, which is no column")
        elif entry.get("term_marker") and not (pa.types.is_boolean(kind) or ragged.is_text(kind)):
            message = f"{path} is a term_marker, so it must hold booleans or accessions, not {kind}"
            findings.add("column-mapping", member.name, message)
        if accession and in_name and accession != in_name and in_name.replace(":", "_") in path:
            message = (
                f"{path} is mapped to {accession}, so readers that trust the mapping take it for that term"
            )
            findings.add("column-mapping", member.name, message)


def check_columns(reader: FacetReader, facet: Facet, findings: Findings) -> None:
    name = reader.member.name
    for field in reader.fields:
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        if (wanted := _TYPES.get(field.name)) and str(kind).removeprefix("large_") != wanted:
            findings.add("column-type", name, f"{field.name} must be {wanted}, but is {kind}")
    for column in reader.describe(reader.fields):
        is_start = column.meaning.name == "time" or column.meaning.accession == terms.SCAN_START_TIME
        if is_start and column.meaning.unit not in (None, terms.MINUTE):
            message = f"{column.stored} must be in minutes, but is in {terms.describe(column.meaning.unit)}"
            findings.add_mendable("time-unit", name, message)
    _check_names(reader, findings)
    _check_row_numbers(reader, facet, findings)
    _check_parameters(name, facet, findings)


def _check_names(reader: FacetReader, findings: Findings) -> None:
    name, message = reader.member.name, "a name that the specification does not define must start with opt_"
    if reader.fields[0].name != reader.key:
        findings.add("column-name", name, f"the first column must be {reader.key}")
    columns = list(reader.describe(reader.fields))
    for group in [column for column in columns if column.stored in (*GROUPS, "scan_windows")]:
        kind = group.type.value_type if ragged.is_list(group.type) else group.type
        columns += reader.describe(kind if pa.types.is_struct(kind) else (), group.stored)
    for column in columns:
        is_known = column.meaning.name in (*STRUCTURAL, *_KEYS) or column.meaning.accession
        if not column.stored.startswith("opt_") and (not is_known or _INFLECTED.match(column.stored)):
            findings.add("column-name", name, message, f"column {column.stored}")
        if column.unit_column:
            cause = f"{column.stored} has a unit for each row, so it belongs in the parameters list"
            findings.add("parameter", name, cause)


def _check_row_numbers(reader: FacetReader, facet: Facet, findings: Findings) -> None:
    name = reader.member.name
    if reader.root is None:
        # The facet is sorted and has lost its rows without a key, so the stored column is read again.
        stored = ragged.make_contiguous(reader.member.read([reader.key]).column(0))
        if stored.null_count:
            findings.add("row-number", name, f"{reader.key} is null in rows that readers then skip")
        elif reader.key == "index" and not ragged.is_ascending(ragged.view_values(stored.cast(pa.int64()))):
            findings.add("row-number", name, "the rows must be stored in the order of their index")
    if (own_key := f"{reader.name}_index") in facet.columns and reader.name in ("scan", "product"):
        numbers = np.sort(ragged.fill_nulls(facet.column(own_key, pa.int64()), -1))
        if (numbers != np.arange(facet.length)).any():
            findings.add("row-number", name, f"{own_key} must number the table's rows from 0, each once")


def _check_parameters(name: str, facet: Facet, findings: Findings) -> None:
    for items in list_parameters(facet):
        slots = sum(
            ragged.is_present(slot).astype(np.int8) for slot in pc.struct_field(items, "value").flatten()
        )
        if (several := np.asarray(slots) > 1).any():
            label = items[int(several.argmax())]["name"].as_py()
            findings.add("parameter", name, f"the parameter {label!r} has values of more than one type")
    for part in (facet, *map(facet.group, GROUPS)):
        for column, term in part.list_promoted():
            if term.accession:
                listed = ragged.is_present(parameters.find(part.parameters, [term.accession]))
                if (listed & ragged.is_present(part.columns[column])).any():
                    message = f"{terms.describe(term.accession)} is both a column and a parameter of one row"
                    findings.add("parameter", name, message)


def list_parameters(facet: Facet) -> Iterator[pa.Array]:
    """The parameters of all rows: the facet's own, then those of each of its groups."""
    for part in (facet, *map(facet.group, GROUPS), facet.windows()[1]):
        if len(items := ragged.unlist(part.parameters)[1]):
            yield items
