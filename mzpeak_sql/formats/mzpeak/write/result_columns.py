"""Writing a result's columns into facets, where they differ from what is there."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import fields, parameter_tables, parameters
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, UNIT, make_column_name, parse_meaning
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write.batch import Facets, merge_types
from mzpeak_sql.formats.mzpeak.write.edits import KEYS, edit_facets, get_fields, set_column
from mzpeak_sql.formats.mzpeak.write.values import find_differences, simplify_type
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools

Columns = Mapping[str, pa.Array]
_ALLOWED = {"polarity": (-1, 1), "ms_level": (0, 255)}


def cast_core_columns(entity: Entity, given: Columns) -> dict[str, pa.Array]:
    """The core columns among those given, in our types and units."""
    columns = {name: simplify_type(values) for name, values in given.items()}
    if entity is SPECTRUM and "retention_time" in columns and "time" not in columns:
        columns["time"] = pc.divide(_cast("retention_time", columns["retention_time"], pa.float64()), 60.0)
    return {
        name: _cast(name, columns[name], f.type) for name, f in get_fields(entity).items() if name in columns
    }


def _cast(name: str, values: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    try:
        values = parameters.conform(values, kind)
    except pa.ArrowException as error:
        raise MzPeakError(f"the column {name} must hold {kind} values ({error})") from None
    if name in _ALLOWED:
        low, high = _ALLOWED[name]
        wrong = values.filter(pc.or_(pc.less(values, low), pc.greater(values, high)))
        if len(wrong):
            raise MzPeakError(f"the column {name} must be from {low} to {high}, not {wrong[0]}")
    return values


def _join_lists(lists: pa.Array) -> pa.Array:
    offsets, items = ragged.unlist(lists)
    texts = pc.binary_join_element_wise(*items.flatten(), pa.scalar("\x1f", TEXT), null_handling="replace")
    return pc.binary_join(ragged.make_lists(offsets, texts), pa.scalar("\x1e", TEXT))


def _replace_parameters(entity: Entity, own: Facet, lists: pa.Array) -> Facet:
    """Apply an edited `parameters` column.

    In a row whose list changed, the list replaces every parameter except those that core columns give.
    """
    try:
        lists = parameters.conform(lists, parameter_tables.SHOWN_LIST)
    except pa.ArrowException:
        raise MzPeakError("the column parameters must hold lists of {accession, name, value, unit}") from None
    rows = find_differences(_join_lists(lists), _join_lists(parameter_tables.list_parameters(own)))
    if not rows.any():
        return own
    core = {field.accession for field in get_fields(entity).values()}
    offsets, items = ragged.unlist(lists)
    accession, name, value, unit = items.flatten()
    typed = pa.StructArray.from_arrays(
        [parameters.parse_values(value, ragged.is_present(unit)), accession, name, unit],
        fields=list(parameters.PARAMETER),
    )
    stated = {
        found.accession
        for column, found in own.list_promoted()
        if own.columns[column].null_count < own.length
    }
    children = {terms.POLARITY: (terms.POSITIVE, terms.NEGATIVE), **terms.CATEGORIES}
    shown = [term for parent in core & stated for term in (parent, *children.get(parent, ()))]
    own = set_column(
        own, "parameters", parameters.remove_terms(ragged.make_lists(offsets, typed), shown, rows), rows
    )
    for column, found in list(own.list_promoted()):
        if found.accession not in core and not pa.types.is_nested(own.columns[column].type):
            own = set_column(own, column, pa.nulls(own.length), rows)
    return own


def _make_column_name(name: str) -> str:
    """The in-memory name for a column that the user made up."""
    safe = make_column_name(name) or "column"
    found = parse_meaning(safe)
    return f"opt_{safe}" if found.name in STRUCTURAL or found.unit else found.name


def apply_columns(
    entity: Entity, facets: Facets, given: Columns, before: Columns, stored_as: Mapping[str, str]
) -> tuple[Facets, set[str]]:
    """The facets with the given columns, and the names of the core columns that changed.

    `before` holds the core columns as the facets have them. `stored_as` gives the in-memory names of
    the view's further columns.
    """
    own = facets[None]
    reserved = {"run", "unit", "parameters", "scan_windows", *KEYS[entity], *get_fields(entity)}
    further: dict[str, tuple[pa.Array, Bools]] = {}
    for name in (name for name in given if name not in reserved):
        is_unit = name.endswith(UNIT) and name.removesuffix(UNIT) in given
        base = name.removesuffix(UNIT) if is_unit else name
        column = (stored_as.get(base.lower()) or _make_column_name(base)) + UNIT * is_unit
        values = simplify_type(given[name])
        kind = merge_types(name, (values.type, own.columns.get(column, values).type))
        further[column] = values, find_differences(parameters.conform(values, kind), own.column(column, kind))
    if "parameters" in given:
        own = _replace_parameters(entity, own, given["parameters"])
    for column, (values, rows) in further.items():
        own = set_column(own, column, values, rows) if rows.any() else own

    core, changes = cast_core_columns(entity, given), {}
    for name, values in core.items():
        current = before.get(name, pa.nulls(own.length)).cast(values.type)
        rows = find_differences(values, current)
        if name == "time" and "time" not in given:  # Converting to seconds and back may round.
            rows &= ~np.isclose(
                ragged.fill_nulls(values, np.nan), ragged.fill_nulls(current, np.nan), 1e-15, 0
            )
        if name == "polarity":
            rows = find_differences(fields.nullify_zeros(values), current)
        if rows.any() and name != "scan_number":
            changes[name] = values, rows
    facets = edit_facets(entity, facets | {None: own}, changes)
    numbers = core.get("scan_number", before.get("scan_number"))
    if numbers is not None:  # Last, because a new id such as "scan=7" may give the number already.
        rows = find_differences(numbers, fields.read_scan_number(facets[None])) & ragged.is_present(numbers)
        facets = edit_facets(entity, facets, {"scan_number": (numbers, rows)})
    return facets, set(changes)
