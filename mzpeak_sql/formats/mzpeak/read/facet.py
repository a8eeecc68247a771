"""A facet is one table of metadata, such as spectra, scans or precursors.

In memory it has the same column names whichever program wrote the archive, and whether that is packed or
split.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, UNIT, Meaning, parse_meaning
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

GROUPS = ("isolation_window", "activation")


def find_unit_columns(names: Mapping[str, object] | set[str]) -> set[str]:
    """The names that hold another column's unit."""
    return {name for name in names if name.endswith(UNIT) and name.removesuffix(UNIT) in names}


@dataclass(frozen=True)
class Facet:
    """Rows of one facet. A term may be a column or a list parameter; the accessors look in both."""

    length: int
    columns: dict[str, pa.Array]

    @classmethod
    def from_struct(cls, rows: pa.Array) -> Facet:
        """From a struct array whose fields already have their in-memory names."""
        if not pa.types.is_struct(rows.type):
            return cls(len(rows), {})
        return cls(len(rows), dict(zip((field.name for field in rows.type), rows.flatten(), strict=True)))

    def struct(self) -> pa.Array:
        columns = self.columns or {"parameters": self.parameters}
        return pa.StructArray.from_arrays(list(columns.values()), list(columns))

    @property
    def nbytes(self) -> int:
        return sum(column.get_total_buffer_size() for column in self.columns.values())

    @cached_property
    def keys(self) -> Ints:
        """The index of the spectrum or chromatogram that each row belongs to, ascending."""
        name = "source_index" if "source_index" in self.columns else "index"
        return ragged.view_values(self.column(name, pa.int64()))

    @property
    def parameters(self) -> pa.Array:
        return self.columns.get("parameters", parameters.make_empty_lists(self.length))

    @cached_property
    def _by_accession(self) -> dict[str | None, str]:
        return {found.accession: name for name, found in reversed(list(self.list_promoted()))}

    def list_promoted(self) -> Iterator[tuple[str, Meaning]]:
        """The name and meaning of each column that holds a parameter, and is not structural or a unit."""
        units = find_unit_columns(self.columns)
        return (
            (name, parse_meaning(name))
            for name in self.columns
            if name not in STRUCTURAL and name not in units
        )

    def find_name(self, accession: str) -> str | None:
        return self._by_accession.get(accession)

    def column(self, name: str, kind: pa.DataType) -> pa.Array:
        """A column by its in-memory name, all null if there is none."""
        return parameters.conform(self.columns.get(name, pa.nulls(self.length)), kind)

    def group(self, name: str) -> Facet:
        return Facet.from_struct(self.columns.get(name, pa.nulls(self.length)))

    def windows(self) -> tuple[Ints, Facet]:
        """The scan windows of all rows, and each row's offset into them."""
        offsets, items = ragged.unlist(self.columns.get("scan_windows", pa.nulls(self.length)))
        return offsets, Facet.from_struct(items)

    def take(self, rows: Ints, valid: ragged.Bools | None = None) -> Facet:
        index = ragged.to_arrow(rows, valid)
        return Facet(len(rows), {name: column.take(index) for name, column in self.columns.items()})

    def take_first(self, indices: Ints) -> Facet:
        """For each spectrum or chromatogram, its first row here, or nulls."""
        if self.length == len(indices) and (self.keys == indices).all():
            return self
        return self.take(*ragged.find_keys(self.keys, indices))

    def replace_columns(self, columns: Mapping[str, pa.Array | None]) -> Facet:
        """With columns added, replaced, or removed (None)."""
        merged = {**self.columns, **columns}
        return Facet(self.length, {name: column for name, column in merged.items() if column is not None})

    def _find_term_values(self, accession: str) -> Iterator[tuple[pa.Array, pa.Array | None]]:
        """Values and units of a term: from its column, then, where that has gaps, from the lists."""
        if name := self.find_name(accession):
            yield self.columns[name], self.columns.get(name + UNIT)
            if not self.columns[name].null_count:
                return
        value, _, _, unit = parameters.find(self.parameters, [accession]).flatten()
        yield value, unit

    def number(self, accession: str, time_unit: str | None = None) -> pa.Array:
        """A term's values as doubles, converted if `time_unit` is given."""
        found = [
            rescale_times(parameters.as_numbers(values, terms.NAMES.get(accession)), units, time_unit)
            for values, units in self._find_term_values(accession)
        ]
        return pc.coalesce(*found)

    def floats(self, accession: str) -> Floats:
        return ragged.fill_nulls(self.number(accession), np.nan)

    def text(self, accession: str) -> pa.Array:
        return pc.coalesce(*(parameters.as_texts(values) for values, _ in self._find_term_values(accession)))

    def category(self, parent: str) -> pa.Array:
        """Each row's term among the children of `parent`, such as centroid or profile."""
        listed = pc.struct_field(
            parameters.find(self.parameters, sorted(terms.CATEGORIES[parent])), "accession"
        )
        return pc.coalesce(self.text(parent), listed.cast(TEXT))


def rescale_times(values: pa.Array, units: pa.Array | None, time_unit: str | None) -> pa.Array:
    """Times in `time_unit`. Those without a unit are taken to be in it already."""
    if time_unit is None or units is None or values.null_count == len(values):
        return values
    for unit in pc.unique(units.filter(values.is_valid())).to_pylist():
        times, over = terms.get_time_scale(unit, time_unit)
        if (times, over) != (1, 1):
            scaled = pc.divide(pc.multiply(values, float(times)), float(over))
            values = pc.if_else(pc.equal(units, unit).fill_null(False), scaled, values)
    return values


def add_window_units(facet: Facet) -> Facet:
    """Give the isolation windows the unit m/z.

    In a written file, that unit tells readers that the values are true offsets and not absolute limits.
    """
    window = facet.group("isolation_window")
    unit = pa.repeat(pa.scalar(terms.MZ_UNIT, TEXT), facet.length)
    names = map(window.find_name, (terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER))
    units = {name + UNIT: pc.coalesce(window.column(name + UNIT, TEXT), unit) for name in names if name}
    return facet.replace_columns({"isolation_window": window.replace_columns(units).struct()})
