"""Naming and typing a facet's columns for the file, as in MS_1000016_scan_start_time_unit_UO_0000031."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, UNIT, can_inflect, inflect, parse_meaning
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS, Facet, add_window_units, find_unit_columns
from mzpeak_sql.formats.mzpeak.read.facet_reader import AUXILIARY_ARRAY
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETERS, TEXT
from mzpeak_sql.formats.mzpeak.write.batch import merge_types
from mzpeak_sql.formats.mzpeak.write.spelling import spell_packed, spell_split
from mzpeak_sql.formats.mzpeak.write.units import (
    can_list,
    convert_times,
    drop_listed_copies,
    move_to_parameters,
)
from mzpeak_sql.formats.mzpeak.write.vocabularies import TERM_KEYS
from mzpeak_sql.support import ragged

_NARROW = {
    **dict.fromkeys(("index", "source_index", "precursor_index", "scan_index", "product_index"), pa.uint64()),
    **dict.fromkeys((inflect(terms.POINT_COUNT), inflect(terms.PEAK_COUNT)), pa.uint64()),
    **dict.fromkeys(map(inflect, terms.CATEGORIES), pa.string()),
    **dict.fromkeys(("accession", "unit", "data_type", "compression", "ion_mobility_type"), pa.string()),
    inflect(terms.MS_LEVEL): pa.uint8(),
    inflect(terms.POLARITY): pa.int8(),
    "instrument_configuration_id": pa.uint32(),
}
_NESTED = (*GROUPS, "scan_windows")
_LIMITS = (inflect(terms.WINDOW_LOWER), inflect(terms.WINDOW_UPPER))
# The units that we read a value in if it has none. mzPeakJ finds these columns only with the unit in their names.
_IMPLIED_UNITS = {
    **dict.fromkeys((*_LIMITS, inflect(terms.SELECTED_MZ)), terms.MZ_UNIT),
    inflect(terms.SCAN_START_TIME): terms.MINUTE,
    inflect(terms.INJECTION_TIME): terms.MILLISECOND,
}
_POLYNOMIAL_MODEL = "MS:1003821"
REFERENCES = ("instrument_configuration_id", "data_processing_id")
_WITH_PARAMETERS = pa.struct({"parameters": PARAMETERS})


def _list_required(entity: Entity, name: str | None) -> dict[str, pa.DataType]:
    """The columns that other readers require, whether or not we have values for them."""
    if name is None:
        columns = {"index": pa.int64(), "id": TEXT}
        if entity is not CHROMATOGRAM:
            columns["time"] = pa.float64()
        if entity is SPECTRUM:
            columns |= {inflect(terms.MS_LEVEL): pa.uint8(), inflect(terms.POLARITY): pa.int8()}
            columns[inflect(terms.REPRESENTATION)] = TEXT
        arrays = {
            "auxiliary_arrays": pa.large_list(AUXILIARY_ARRAY),
            "number_of_auxiliary_arrays": pa.uint32(),
        }
        return columns | {"parameters": PARAMETERS} | arrays
    columns = {"source_index": pa.int64()}
    if name in ("precursor", "selected_ion"):
        columns["precursor_index"] = pa.int64()
    if name == "precursor":
        return columns | {"precursor_id": TEXT, **dict.fromkeys(GROUPS, _WITH_PARAMETERS)}
    return columns | {"parameters": PARAMETERS}


def _get_inner_facet(column: pa.Array) -> Facet:
    return Facet.from_struct(ragged.unlist(column)[1] if ragged.is_list(column.type) else column)


def _put_limits_first(windows: Facet) -> Facet:
    """Scan windows with both limit columns, first and of one type, since the Rust reader may go by position."""
    types = {windows.columns[name].type for name in _LIMITS if name in windows.columns}
    if not all(map(ragged.is_number, types - {pa.null()})):
        return windows
    kind = pa.float32() if types == {pa.float32()} else pa.float64()
    limits = {name: windows.column(name, kind) for name in _LIMITS}
    return Facet(windows.length, limits | windows.columns | limits)


def _make_portable(name: str, column: pa.Array) -> pa.Array:
    """The Rust reader takes further columns only as `string`, and as integers only of 32 bits or more."""
    if name in STRUCTURAL or name in _NARROW:
        return column
    if pa.types.is_integer(column.type) and column.type.bit_width < 32:
        return column.cast(pa.int32())
    return column.cast(pa.string()) if ragged.is_text(column.type) else column


def _list_repeats(facet: Facet) -> Facet:
    """A term that a row has with two values belongs in its parameter list alone, says the specification."""
    for name in GROUPS:
        if name in facet.columns and pa.types.is_struct(facet.columns[name].type):
            facet = facet.replace_columns({name: _list_repeats(facet.group(name)).struct()})
    listed = pc.unique(pc.struct_field(ragged.unlist(facet.parameters)[1], "accession")).to_pylist()
    for name, found in list(facet.list_promoted()):
        if set(listed) & terms.CATEGORIES.get(str(found.accession), set()):
            facet = drop_listed_copies(facet, name)
        elif found.accession in listed and can_list(name, facet.columns[name]):
            facet = drop_listed_copies(facet, name)
            rows = ragged.is_present(parameters.find(facet.parameters, [str(found.accession)]))
            facet = move_to_parameters(facet, name, rows)
    return facet


def _find_terms(name: str, column: pa.Array) -> Iterator[str]:
    """The accessions that a column holds, at any depth."""
    if pa.types.is_struct(column.type):
        for inner, values in Facet.from_struct(column).columns.items():
            yield from _find_terms(inner, values)
    elif ragged.is_list(column.type):
        yield from _find_terms(name, ragged.unlist(column)[1])
    elif name in TERM_KEYS and ragged.is_text(column.type):
        yield from pc.unique(column.drop_null()).to_pylist()


class FacetSchema:
    """A facet's stored columns. `learn` sees every batch first; `stored` then converts each to those columns."""

    def __init__(self, entity: Entity, name: str | None, split: bool) -> None:
        self._split, self._name, self._is_light = split, name or entity.root, entity is WAVELENGTH
        self._numbering = f"{name}_index" if split and name in ("scan", "product") else None
        required = _list_required(entity, name)
        if split and name == "product":
            required |= {"precursor_index": pa.int64(), "isolation_window": _WITH_PARAMETERS}
        self._type = pa.struct(required)
        self._units: dict[tuple[str, ...], set[str | None]] = {}
        self._stored = 0
        self.rows = 0
        self.mapping: dict[str, Json] = {}  # The index's column_mapping, by path.
        self.terms: set[str] = set()  # Every accession that the facet uses.
        self.references: dict[str, set[Any]] = {name: set() for name in REFERENCES}

    def learn(self, facet: Facet) -> pa.Array:
        """Note the facet's columns and units, and return its rows for `stored`."""
        if "isolation_window" in facet.columns:
            facet = add_window_units(facet)
        facet = convert_times(_list_repeats(facet) if self._split else facet)
        self.rows += facet.length
        self._note_units(facet, ())
        for name in self.references.keys() & facet.columns.keys():
            self.references[name].update(pc.unique(facet.columns[name]).drop_null().to_pylist())
        rows = facet.replace_columns({"scan_index": None}).struct()
        self.terms.update(_find_terms("", rows))
        if facet.columns:
            self._type = merge_types("", (self._type, rows.type))
        return rows

    def _note_units(self, facet: Facet, path: tuple[str, ...]) -> None:
        units = find_unit_columns(facet.columns)
        for name, column in facet.columns.items():
            if name in _NESTED and pa.types.is_nested(column.type):
                self._note_units(_get_inner_facet(column), (*path, name))
            elif name not in units:
                seen = self._units.setdefault((*path, name), set())
                if name + UNIT in units:
                    stated = facet.columns[name + UNIT]
                    seen.update(pc.unique(stated.filter(column.is_valid())).to_pylist())
                elif column.null_count < len(column):
                    seen.add(None)
                if None in seen and (implied := self._imply_unit(name)):
                    seen.remove(None)
                    seen.add(implied)
                self.terms.update(filter(None, (parse_meaning(name).accession, *seen)))

    def _imply_unit(self, name: str) -> str | None:
        return None if self._is_light and name in _LIMITS else _IMPLIED_UNITS.get(name)

    def stored(self, rows: pa.Array) -> pa.Array:
        facet = Facet.from_struct(parameters.conform(rows, self._type))
        if "auxiliary_arrays" in facet.columns:
            counts = np.diff(ragged.unlist(facet.columns["auxiliary_arrays"])[0]).astype(np.uint32)
            facet = facet.replace_columns({"number_of_auxiliary_arrays": ragged.to_arrow(counts)})
        if self._numbering:
            numbers = {self._numbering: ragged.to_arrow(np.arange(self._stored, self._stored + facet.length))}
            key = {"source_index": facet.columns["source_index"]}
            facet = Facet(facet.length, key | numbers | facet.columns | numbers)
        self._stored += facet.length
        return self._rename_columns(facet, ())

    def _rename_columns(self, facet: Facet, path: tuple[str, ...]) -> pa.Array:
        if path:
            facet = facet.replace_columns({"parameters": facet.parameters})
        if path == ("scan_windows",):
            facet = _put_limits_first(facet)
        listed = [
            n for n, c in facet.columns.items() if len(self._units.get((*path, n), ())) > 1 and can_list(n, c)
        ]
        for name in listed:  # Their units vary, and only a parameter has a unit of its own.
            facet = move_to_parameters(facet, name, np.ones(facet.length, np.bool_))
        units, columns = find_unit_columns(facet.columns), {}
        for name, column in facet.columns.items():
            if name in units:
                continue
            if name in _NESTED and pa.types.is_nested(column.type):
                inner = self._rename_columns(_get_inner_facet(column), (*path, name))
                columns[name] = (
                    ragged.make_lists(ragged.unlist(column)[0], inner) if name == "scan_windows" else inner
                )
                continue
            seen = self._units.get((*path, name)) or {self._imply_unit(name)}
            unit = next(iter(seen)) if len(seen) == 1 else None
            unit = unit if unit and can_inflect(unit) else None
            stored = self._name_column(name, path, unit, columns)
            columns[stored] = _make_portable(name, self._narrow_column(name, column))
            if not unit and any(seen) and name not in listed:
                columns[stored + UNIT] = facet.column(name + UNIT, pa.string())
        return pa.StructArray.from_arrays(list(columns.values()), list(columns))

    def _name_column(self, name: str, path: tuple[str, ...], unit: str | None, taken: Container[str]) -> str:
        """The column's name in the file. What the name does not say goes into the mapping."""
        found = parse_meaning(name)
        stored = spell_split(name, (self._name, *path)[-1]) if self._split else spell_packed(name)
        while stored in taken:
            stored += "_2"
        # mzPeakJ finds a packed isolation window only by names without a unit. But a unit tells our reader
        # that these are true offsets, so the mapping states it.
        is_mapped = self._split or (path == ("isolation_window",) and unit == terms.MZ_UNIT)
        if not is_mapped:
            return stored + (f"_unit_{unit.replace(':', '_')}" if unit else "")
        dotted = ".".join((*(() if self._split else (self._name,)), *path, stored))
        entry: Json = {"name": found.label, "path": dotted, "accession": found.accession, "unit": unit}
        if name == "mz_delta_model":
            entry |= {"name": stored.replace("_", " "), "accession": _POLYNOMIAL_MODEL}
        if found.accession in terms.CATEGORIES:
            entry["term_marker"] = True
        if entry["accession"] or unit or stored.startswith("opt_"):
            self.mapping[dotted] = entry
        return stored

    def _spell_name(self, name: str) -> str:
        return name if self._split else spell_packed(name)

    def _narrow_column(self, name: str, column: pa.Array) -> pa.Array:
        """The column in the reference writer's type. Null lists become empty, as other readers expect."""
        if name in ("parameters", "auxiliary_arrays"):
            offsets, items = ragged.unlist(column)
            return ragged.make_lists(offsets, self._narrow_column("name", items))
        if name == "name" and pa.types.is_struct(column.type):
            fields = {
                self._spell_name(k): self._narrow_column(k, v)
                for k, v in Facet.from_struct(column).columns.items()
            }
            return pa.StructArray.from_arrays(list(fields.values()), list(fields))
        if name in _NARROW and ragged.is_text(column.type) == ragged.is_text(_NARROW[name]):
            return column.cast(_NARROW[name])
        return column.cast(pa.string()) if pa.types.is_null(column.type) else column
