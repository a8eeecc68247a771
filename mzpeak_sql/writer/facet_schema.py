"""Naming and typing a facet's columns for the file, as in MS_1000016_scan_start_time_unit_UO_0000031."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import parameters
from mzpeak_sql.archive.column_names import STRUCTURAL, UNIT, can_inflect, inflect, meaning
from mzpeak_sql.archive.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.archive.facet import GROUPS, Facet, unit_columns, with_window_units
from mzpeak_sql.archive.facet_reader import AUXILIARY_ARRAY
from mzpeak_sql.archive.json_text import Json
from mzpeak_sql.archive.parameters import PARAMETERS, TEXT
from mzpeak_sql.writer.batch import merged_type
from mzpeak_sql.writer.units import can_list, convert_times, move_to_parameters

_PACKED_NAMES = {
    name: name.replace("_id", "_ref") for name in ("data_processing_id", "instrument_configuration_id")
}
_NARROW = {
    **dict.fromkeys(("index", "source_index", "precursor_index", "scan_index"), pa.uint64()),
    **dict.fromkeys((inflect(terms.POINT_COUNT), inflect(terms.PEAK_COUNT)), pa.uint64()),
    **dict.fromkeys(map(inflect, terms.CATEGORIES), pa.string()),
    **dict.fromkeys(("accession", "unit", "data_type", "compression", "ion_mobility_type"), pa.string()),
    inflect(terms.MS_LEVEL): pa.uint8(),
    inflect(terms.POLARITY): pa.int8(),
    "instrument_configuration_id": pa.uint32(),
}
_NESTED = (*GROUPS, "scan_windows")
_LIMITS = (inflect(terms.WINDOW_LOWER), inflect(terms.WINDOW_UPPER))
_WITH_PARAMETERS = pa.struct({"parameters": PARAMETERS})


def _required(entity: Entity, name: str | None) -> dict[str, pa.DataType]:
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


def _inner(column: pa.Array) -> Facet:
    return Facet.of(ragged.unlist(column)[1] if ragged.is_list(column.type) else column)


def _with_both_limits(windows: Facet) -> Facet:
    """Scan windows with both limit columns, first and of one type, since the Rust reader may go by position."""
    types = {windows.columns[name].type for name in _LIMITS if name in windows.columns}
    if not all(map(ragged.is_number, types - {pa.null()})):
        return windows
    kind = pa.float32() if types == {pa.float32()} else pa.float64()
    limits = {name: windows.column(name, kind) for name in _LIMITS}
    return Facet(windows.length, limits | windows.columns | limits)


def _portable(name: str, column: pa.Array) -> pa.Array:
    """The Rust reader takes further columns only as `string`, and as integers only of 32 bits or more."""
    if name in STRUCTURAL or name in _NARROW:
        return column
    if pa.types.is_integer(column.type) and column.type.bit_width < 32:
        return column.cast(pa.int32())
    return column.cast(pa.string()) if ragged.is_text(column.type) else column


class FacetSchema:
    """A facet's stored columns. `learn` sees every batch first; `stored` then converts each to those columns."""

    def __init__(self, entity: Entity, name: str | None, split: bool) -> None:
        self._split, self._numbered = split, split and name == "scan"
        self._type = pa.struct(_required(entity, name))
        self._units: dict[tuple[str, ...], set[str | None]] = {}
        self._stored = 0
        self.rows = 0
        self.mapping: dict[str, Json] = {}  # The split index's column_mapping, by path.

    def learn(self, facet: Facet) -> pa.Array:
        """Note the facet's columns and units, and return its rows for `stored`."""
        if "isolation_window" in facet.columns:
            facet = with_window_units(facet)
        facet = convert_times(facet)
        self.rows += facet.length
        self._note_units(facet, ())
        rows = facet.replacing({"scan_index": None}).struct()
        if facet.columns:
            self._type = merged_type("", (self._type, rows.type))
        return rows

    def _note_units(self, facet: Facet, path: tuple[str, ...]) -> None:
        units = unit_columns(facet.columns)
        for name, column in facet.columns.items():
            if name in _NESTED and pa.types.is_nested(column.type):
                self._note_units(_inner(column), (*path, name))
            elif name not in units:
                seen = self._units.setdefault((*path, name), set())
                if name + UNIT in units:
                    stated = facet.columns[name + UNIT]
                    seen.update(pc.unique(stated.filter(column.is_valid())).to_pylist())
                elif column.null_count < len(column):
                    seen.add(None)

    def stored(self, rows: pa.Array) -> pa.Array:
        facet = Facet.of(parameters.conform(rows, self._type))
        if "auxiliary_arrays" in facet.columns:
            counts = np.diff(ragged.unlist(facet.columns["auxiliary_arrays"])[0]).astype(np.uint32)
            facet = facet.replacing({"number_of_auxiliary_arrays": ragged.arrow(counts)})
        if self._numbered:
            numbers = ragged.arrow(np.arange(self._stored, self._stored + facet.length))
            key = {"source_index": facet.columns["source_index"]}
            facet = Facet(facet.length, key | {"scan_index": numbers} | facet.columns)
        self._stored += facet.length
        return self._renamed(facet, ())

    def _renamed(self, facet: Facet, path: tuple[str, ...]) -> pa.Array:
        if path:
            facet = facet.replacing({"parameters": facet.parameters})
        if path == ("scan_windows",):
            facet = _with_both_limits(facet)
        for name, column in list(facet.columns.items()):
            if len(self._units.get((*path, name), ())) > 1 and can_list(name, column):
                facet = move_to_parameters(facet, name, np.ones(facet.length, np.bool_))
        units, columns = unit_columns(facet.columns), {}
        for name, column in facet.columns.items():
            if name in units:
                continue
            if name in _NESTED and pa.types.is_nested(column.type):
                inner = self._renamed(_inner(column), (*path, name))
                columns[name] = (
                    ragged.listed(ragged.unlist(column)[0], inner) if name == "scan_windows" else inner
                )
                continue
            seen = self._units.get((*path, name), set())
            unit = next(iter(seen)) if len(seen) == 1 else None
            unit = unit if unit and can_inflect(unit) else None
            stored = self._spelled(name) + (f"_unit_{unit.replace(':', '_')}" if unit else "")
            columns[stored] = _portable(name, self._narrowed(name, column))
            if not unit and any(seen) and not (len(seen) > 1 and can_list(name, column)):
                columns[stored + UNIT] = facet.columns[name + UNIT].cast(pa.string())
            found = meaning(name)
            if found.accession and re.fullmatch(r"\w+", stored, re.ASCII):
                dotted = ".".join((*path, stored))
                self.mapping[dotted] = {
                    "name": found.label,
                    "path": dotted,
                    "accession": found.accession,
                    "unit": unit,
                }
        return pa.StructArray.from_arrays(list(columns.values()), list(columns))

    def _spelled(self, name: str) -> str:
        return name if self._split else _PACKED_NAMES.get(name, name)

    def _narrowed(self, name: str, column: pa.Array) -> pa.Array:
        """The column in the reference writer's type. Null lists become empty, as other readers expect."""
        if name in ("parameters", "auxiliary_arrays"):
            offsets, items = ragged.unlist(column)
            return ragged.listed(offsets, self._narrowed("name", items))
        if name == "name" and pa.types.is_struct(column.type):
            fields = {self._spelled(k): self._narrowed(k, v) for k, v in Facet.of(column).columns.items()}
            return pa.StructArray.from_arrays(list(fields.values()), list(fields))
        if name in _NARROW and ragged.is_text(column.type) == ragged.is_text(_NARROW[name]):
            return column.cast(_NARROW[name])
        return column.cast(pa.string()) if pa.types.is_null(column.type) else column
