"""Reading a facet from a packed or a split metadata member into its in-memory form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read import json_text, parameters, term_markers
from mzpeak_sql.formats.mzpeak.read.column_names import (
    UNIT,
    Meaning,
    inflect,
    is_spacing_model,
    name_extra,
    parse_meaning,
)
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS, Facet, add_window_units, find_unit_columns
from mzpeak_sql.formats.mzpeak.read.isolation import normalise_windows
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETER, PARAMETERS, TEXT
from mzpeak_sql.support import ragged

AUXILIARY_ARRAY = pa.struct(
    [
        ("data", pa.large_list(pa.uint8())),
        ("name", PARAMETER),
        ("data_type", TEXT),
        ("compression", TEXT),
        ("unit", TEXT),
        ("parameters", PARAMETERS),
        ("data_processing_id", TEXT),
    ]
)
_TYPES = {
    "index": pa.int64(),
    "source_index": pa.int64(),
    "precursor_index": pa.int64(),
    "parameters": PARAMETERS,
    "data_processing_id": TEXT,
}
Mapped = tuple[str | None, str | None, str | None]


@dataclass(frozen=True)
class StoredColumn:
    stored: str
    meaning: Meaning
    type: pa.DataType
    unit_column: str | None
    is_marker: bool = False  # A term marker (see term_markers.py) that is read into the parameter list.


class FacetReader:
    """One facet of a member: the struct column `root`, or with no root the member's own columns."""

    def __init__(self, member: Member, name: str, root: str | None, key: str) -> None:
        self.member, self.name, self.root, self.key = member, name, root, key

    @cached_property
    def fields(self) -> list[pa.Field]:
        return list(self.member.schema if self.root is None else self.member.schema.field(self.root).type)

    @cached_property
    def _mapping(self) -> dict[str, tuple[Mapped, bool]]:
        """By path: the column's term, and whether it is a marker."""
        found = {}
        for entry in json_text.list_objects(self.member.entry.raw.get("column_mapping")):
            path = entry.get("path")
            parts = list(map(str, path)) if isinstance(path, list) else str(path).split(".")
            parts = [part for part in parts if part not in ("list", "item", "element")]
            accession, name, unit = (
                json_text.as_text(entry.get(key)) for key in ("accession", "name", "unit")
            )
            found[".".join(parts).removeprefix(f"{self.root}.")] = (
                (accession or None, name, unit),
                entry.get("term_marker") is True,
            )
        return found

    def describe(self, fields: Iterable[pa.Field], group: str | None = None) -> Iterator[StoredColumn]:
        """What the fields of the facet, or of one of its groups, mean."""
        types = {field.name: field.type for field in fields}
        units = find_unit_columns(types)
        shared = "unit" if group == "scan_windows" and "unit" in types else None
        seen: set[str] = set()
        for name, kind in types.items():
            if name in units or name == shared:
                continue
            mapped, marks = self._mapping.get(f"{group}.{name}" if group else name, (None, False))
            found = parse_meaning(name, group or self.name, mapped)
            if is_spacing_model(found) and ragged.is_number(
                kind.value_type if ragged.is_list(kind) else kind
            ):
                found = parse_meaning("mz_delta_model")
            elif self.root is None and found.accession is None and name.startswith("opt_"):
                found = name_extra(found, mapped[1] if mapped else None)
            while found.name in seen:  # Two stored columns stand for the same term.
                found = Meaning(found.name + "_2", found.accession, found.label, found.unit)
            seen.add(found.name)
            unit_column = name + UNIT if name + UNIT in units else shared if found.accession else None
            kind = _TYPES.get(found.name, kind.value_type if pa.types.is_dictionary(kind) else kind)
            yield StoredColumn(
                name, found, kind, unit_column, marks and term_markers.belongs_in_list(found, kind)
            )

    def _standardise_names(
        self, rows: pa.Array, group: str | None = None, keep_markers: bool = False
    ) -> pa.Array:
        stored = Facet.from_struct(rows).columns
        columns, markers = {}, []
        for column in self.describe(rows.type, group):
            name, values = column.meaning.name, ragged.make_contiguous(stored[column.stored])
            if column.is_marker and not keep_markers:
                markers.append((column.meaning, values))
                continue
            if name in GROUPS and pa.types.is_struct(values.type):
                values = self._standardise_names(values, name, keep_markers)
            elif name == "scan_windows" and ragged.is_list(values.type):
                offsets, items = ragged.unlist(values)
                values = ragged.make_lists(offsets, self._standardise_names(items, name))
            elif name == "auxiliary_arrays":
                offsets, items = ragged.unlist(values)
                renamed = {
                    parse_meaning(key).name: array for key, array in Facet.from_struct(items).columns.items()
                }
                values = ragged.make_lists(
                    offsets, parameters.conform(Facet(len(items), renamed).struct(), AUXILIARY_ARRAY)
                )
            elif name in _TYPES or ragged.is_text(values.type):
                values = parameters.conform(values, _TYPES.get(name, TEXT))
            columns[name] = values
            if column.unit_column:
                columns[name + UNIT] = parameters.conform(stored[column.unit_column], TEXT)
            elif column.meaning.unit:
                columns[name + UNIT] = pa.repeat(pa.scalar(column.meaning.unit, TEXT), len(rows))
        for found, values in markers:
            lists = Facet(len(rows), columns).parameters
            columns["parameters"] = term_markers.append_marked(lists, found, values)
        return Facet(len(rows), columns).struct()

    def _read(self, names: list[str], keep_markers: bool = False) -> Facet:
        if not any(parse_meaning(name).name == self.key for name in names):
            raise MzPeakError(f"the {self.name} facet has no column {self.key}")
        table = self.member.read([f"{self.root}.{name}" if self.root else name for name in names])
        if self.root is None:
            rows = Facet(
                len(table), {name: ragged.make_contiguous(table[name]) for name in table.column_names}
            ).struct()
        else:
            rows = ragged.make_contiguous(table.column(0))
        facet = Facet.from_struct(self._standardise_names(rows, None, keep_markers))
        # A packed row holds unrelated rows of several facets. Where this facet's key is null, it has no row.
        key = facet.columns[self.key]
        used = np.flatnonzero(ragged.is_present(key))
        keys = ragged.view_values(key)[used]
        if not ragged.is_ascending(keys):
            facet = facet.take(used[np.argsort(keys, kind="stable")])
        elif len(used) < facet.length:
            facet = facet.take(used)
        if self.key == "index" and (twice := np.diff(facet.keys) == 0).any():
            raise MzPeakError(f"two rows have the index {facet.keys[twice.argmax()]}")
        return facet

    def read(self) -> Facet:
        """Everything but the auxiliary arrays, which may be large."""
        with self.member.locate_errors():
            facet = self._read([field.name for field in self.fields if field.name != "auxiliary_arrays"])
            if "isolation_window" not in facet.columns:
                return facet
            return add_window_units(normalise_windows(self._mend_window_offsets(facet)))

    def read_markers(self) -> Facet:
        """The rows of `read`, with term markers left as columns and not moved into the parameter list."""
        with self.member.locate_errors():
            return self._read([field.name for field in self.fields if field.name != "auxiliary_arrays"], True)

    def read_only(self, needed: Sequence[str]) -> Facet:
        """Read only the key, the spacing model and the `needed` columns.

        If a needed column is missing or has nulls, the facet is empty: the values may be in the parameter
        lists.
        """
        with self.member.locate_errors():
            chosen = [
                c
                for c in self.describe(self.fields)
                if c.meaning.name in (*needed, self.key, "mz_delta_model")
            ]
            facet = self._read([name for c in chosen for name in (c.stored, c.unit_column) if name])
        complete = all(name in facet.columns and not facet.columns[name].null_count for name in needed)
        return facet if complete else Facet(0, {})

    def read_auxiliary(self) -> Facet | None:
        """The key and the auxiliary arrays, unless the footer shows that there are none."""
        prefix = f"{self.root}.auxiliary_arrays." if self.root else "auxiliary_arrays."
        leaves = [i for i, path in enumerate(self.member.leaves) if path.startswith(prefix)]
        if all(
            group.chunks[i].nulls == group.chunks[i].values
            for group in (self.member.layout.groups if leaves else ())
            for i in leaves
        ):
            return None
        with self.member.locate_errors():
            return self._read([self.key, "auxiliary_arrays"])

    def _mend_window_offsets(self, facet: Facet) -> Facet:
        """Turn absolute window limits, which early packed files store as "offsets", into offsets.

        Those files give the columns no unit, and every window in them encloses its target.
        """
        window = facet.group("isolation_window")
        lower_name, upper_name = inflect(terms.ISOLATION_LOWER), inflect(terms.ISOLATION_UPPER)
        if self.root is None or lower_name not in window.columns or lower_name + UNIT in window.columns:
            return facet
        target, lower, upper = map(
            window.floats, (terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER)
        )
        given = (lower > 0) & (upper > 0) & (target > 0)
        stored = next(field.type for field in self.fields if field.name == "isolation_window")
        enclosing = given.any() and ((lower <= target) & (target <= upper))[given].all()
        if not enclosing and stored.get_field_index("lower_bound") < 0:
            return facet
        known = (upper > 0) & (target > 0)
        offsets = {
            lower_name: ragged.to_arrow(target - lower, known),
            upper_name: ragged.to_arrow(upper - target, known),
        }
        return facet.replace_columns({"isolation_window": window.replace_columns(offsets).struct()})
