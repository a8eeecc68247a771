"""Parameters as the views show them, with values as text, whether stored in a list or promoted to a column."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import fields, parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS, Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

FIELDS = ["accession", "name", "value", "unit"]
SHOWN = pa.struct([(name, TEXT) for name in FIELDS])
SHOWN_LIST = pa.large_list(SHOWN)
# These terms count the points that one member stores, which a rewrite may change, so they are not shown.
_BOOKKEEPING = (terms.POINT_COUNT, terms.PEAK_COUNT)


def _read_promoted(facet: Facet) -> Iterator[tuple[Ints, list[pa.Array]]]:
    for name, found in sorted(facet.list_promoted()):
        values = facet.columns[name]
        if found.accession in _BOOKKEEPING or pa.types.is_nested(values.type) or "binary" in str(values.type):
            continue
        if found.accession == terms.POLARITY:
            sign = fields.read_polarity(facet.replace_columns({"parameters": None}))
            values = pc.if_else(pc.greater(sign, 0), terms.POSITIVE, terms.NEGATIVE)
        rows = np.flatnonzero(ragged.is_present(values))
        index, nothing = ragged.to_arrow(rows), pa.nulls(len(rows), TEXT)
        text = parameters.as_texts(values.take(index))
        if found.accession == terms.POLARITY or found.accession in terms.CATEGORIES:
            # The column holds a child term, such as "centroid spectrum". Show that term, as a list would.
            yield rows, [text, fields.name_terms(text), nothing, nothing]
        else:
            accession, label = (
                pa.repeat(pa.scalar(part, TEXT), len(rows)) for part in (found.accession, found.label)
            )
            yield rows, [accession, label, text, facet.column(name + UNIT, TEXT).take(index)]


def flatten_parameters(*facets: Facet) -> tuple[Ints, pa.Array]:
    """All the parameters of facets that have the same rows: the row of each, ascending, and the parameters."""
    pieces = []
    for facet in facets:
        offsets, items = ragged.unlist(facet.parameters)
        value, accession, name, unit = items.flatten()
        pieces += [
            *_read_promoted(facet),
            (ragged.find_owners(offsets), [accession, name, parameters.as_texts(value), unit]),
        ]
    rows = np.concatenate([rows for rows, _ in pieces])
    items = pa.concat_arrays([pa.StructArray.from_arrays(columns, FIELDS) for _, columns in pieces])
    order = np.argsort(rows, kind="stable")
    return rows[order], items.take(ragged.to_arrow(order))


def list_parameters(facet: Facet) -> pa.Array:
    """Each row's parameters, with those of its isolation window and activation."""
    rows, items = flatten_parameters(facet, *(facet.group(name) for name in GROUPS if name in facet.columns))
    return ragged.make_lists(np.searchsorted(rows, np.arange(facet.length + 1)), items)


def name_activations(precursors: Facet) -> pa.Array:
    """The names of each precursor's dissociation methods."""
    group = precursors.group("activation")
    rows, items = flatten_parameters(group)
    accessions = pc.struct_field(items, "accession")
    known = pa.array(sorted(terms.CATEGORIES[terms.DISSOCIATION]), TEXT)
    methods = ragged.is_true(pc.is_in(accessions, known))
    offsets = np.searchsorted(rows[methods], np.arange(group.length + 1))
    names = ragged.make_lists(
        offsets, fields.name_terms(accessions.filter(ragged.to_arrow(methods))), np.diff(offsets) > 0
    )
    return pc.coalesce(pc.binary_join(names, pa.scalar(", ", TEXT)), group.text(terms.DISSOCIATION))


def _list_parts(facet: Facet, name: str) -> Iterator[tuple[str, Ints, Facet]]:
    yield name, facet.keys, facet
    for group in GROUPS:
        if group in facet.columns:
            yield f"product_{group}" if name == "product" else group, facet.keys, facet.group(group)
    if "scan_windows" in facet.columns:
        offsets, windows = facet.windows()
        yield "scan_window", np.repeat(facet.keys, np.diff(offsets)), windows


def tabulate_parameters(archive: Archive) -> dict[str, pa.Array]:
    tables = []
    for entity in ENTITIES.values():
        for name in (None, *entity.facets):
            for label, keys, facet in _list_parts(archive.facet(entity, name), name or entity.root):
                rows, items = flatten_parameters(facet)
                entities, facets = (
                    pa.repeat(pa.scalar(text, TEXT), len(rows)) for text in (entity.name, label)
                )
                columns = [entities, ragged.to_arrow(keys[rows]), facets, *items.flatten()]
                tables.append(pa.table(columns, ["entity", "index", "facet", *FIELDS]))
    table = pa.concat_tables(tables)
    return {name: table[name] for name in table.column_names}
