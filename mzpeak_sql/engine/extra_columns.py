"""Extra (or further) columns: whatever the runs store beyond a view's fixed columns, under readable names."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.engine.tables import TABLES, Table
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, UNIT, make_column_name
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, Entity
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS
from mzpeak_sql.formats.mzpeak.read.facet_reader import StoredColumn
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import find_common_type
from mzpeak_sql.support import ragged

_SHOWN_STRUCTURE = (
    "data_processing_id",
    "instrument_configuration_id",
    "spectrum_reference",
    "selected_ion_index",
)
_SIGNAL_CORE = ("run", "spectrum_index", "chromatogram_index", "wavelength_spectrum_index", "unit")


@dataclass
class ExtraColumn:
    """One further column, as all the runs together have it."""

    name: str
    types: list[pa.DataType] = field(default_factory=list)
    meanings: dict[str, None] = field(default_factory=dict)
    units: dict[str | None, None] = field(default_factory=dict)
    unit_varies: bool = False

    @property
    def type(self) -> pa.DataType:
        kind = find_common_type(self.types)
        return TEXT if pa.types.is_null(kind) else kind

    @property
    def has_unit_column(self) -> bool:
        return self.unit_varies or len([unit for unit in self.units if unit]) > 1

    @property
    def comment(self) -> str:
        units = " or ".join(terms.NAMES.get(unit, unit) for unit in self.units if unit)
        return " or ".join(self.meanings) + (f". Unit: {units}." if units else ".")

    def add(self, kind: pa.DataType, label: str, accession: str | None, unit: str | None) -> None:
        if pa.types.is_integer(kind):
            kind = kind if kind == pa.uint64() and accession is None else pa.int64()
        kind = pa.float64() if pa.types.is_floating(kind) else TEXT if ragged.is_text(kind) else kind
        self.types += [kind] * (kind not in self.types)
        self.meanings[f"The archive's {label}" + (f" ({accession})" if accession else "")] = None
        self.units[unit] = None


def find_stored_extras(archive: Archive, table: Table) -> Iterator[tuple[str, str | None, StoredColumn]]:
    """One run's further columns for a table: the name in the view, the group, and the column."""
    reader = archive.get_facet_reader(*table.facet) if table.facet else None
    if reader is None:
        return
    columns: list[tuple[str | None, StoredColumn]] = [
        (None, column) for column in reader.describe(reader.fields)
    ]
    for _, column in list(columns):
        if column.meaning.name in GROUPS and pa.types.is_struct(column.type):
            columns += [
                (column.meaning.name, inner) for inner in reader.describe(column.type, column.meaning.name)
            ]
    taken = {"run", "parameters", "file_row_number", *table.columns}
    for group, column in columns:
        found = column.meaning
        hidden = found.name in STRUCTURAL and found.name not in _SHOWN_STRUCTURE
        if hidden or found.accession in table.shown:
            continue
        plain = column.stored if column.stored.startswith("opt_") and reader.root is None else found.name
        if not found.name.isascii() and plain.startswith("opt_" + re.sub(r"\W", "_", found.name, flags=re.A)):
            plain = found.name  # A mapped column's name is ASCII, so größe is stored as opt_gr__e.
        name = (
            make_column_name(found.label) if found.accession else plain.removeprefix("opt_").lstrip("_")
        ) or "column"
        while name.lower() in taken:
            name = f"{group or reader.name}_{name}"
        taken.add(name.lower())
        yield name, group, column


def collect_metadata_extras(archives: Iterable[Archive], table: Table) -> dict[str, ExtraColumn]:
    """A table's extra columns over all the runs, keyed by lower-case name, since SQL ignores case in names."""
    extras: dict[str, ExtraColumn] = {}
    for archive in archives:
        for name, _, column in find_stored_extras(archive, table):
            extra = extras.setdefault(name.lower(), ExtraColumn(name))
            extra.add(column.type, column.meaning.label, column.meaning.accession, column.meaning.unit)
            extra.unit_varies |= column.unit_column is not None
    return extras


def read_extra_values(archive: Archive, table: Table, extras: dict[str, ExtraColumn]) -> dict[str, pa.Array]:
    values = {}
    for name, group, column in find_stored_extras(archive, table):
        assert table.facet is not None
        extra, facet = extras[name.lower()], archive.facet(*table.facet)
        if column.is_marker and (reader := archive.get_facet_reader(*table.facet)):
            facet = archive.get_or_build((table.facet, "markers"), reader.read_markers)
        facet = facet.group(group) if group else facet
        stored = facet.columns[column.meaning.name]
        if extra.type == TEXT and pa.types.is_nested(stored.type):  # Runs disagree on its type.
            stored = pa.array([v if v is None else json.dumps(v, default=str) for v in stored.to_pylist()])
        values[extra.name] = stored
        if extra.has_unit_column:
            values[extra.name + UNIT] = facet.column(column.meaning.name + UNIT, TEXT)
    return values


def collect_array_extras(archives: Iterable[Archive], entity: Entity) -> dict[str, ExtraColumn]:
    """The arrays besides the axis and the intensity, by the name that they have in decoded signal."""
    extras: dict[str, ExtraColumn] = {}
    taken = {*_SIGNAL_CORE, *(("ms_level",) if "spectrum" in entity.name else ()), "time", entity.axis_name}
    for archive in archives:
        for member in archive.list_signal_members(entity):
            for array in member.arrays():
                kind = array.kind
                if kind.name == "intensity" or pa.types.is_nested(array.type):
                    continue
                if kind.name not in extras:
                    name = kind.name
                    while name.lower() in taken:
                        name += "_array"
                    taken.add(name.lower())
                    extras[kind.name] = ExtraColumn(name)
                stored = array.type if ragged.is_number(array.type) else TEXT
                extras[kind.name].add(stored, kind.label, kind.accession, kind.unit)
    return extras


@dataclass(frozen=True)
class ExtraColumns:
    """The further columns of some runs, by table, and their further arrays, by entity."""

    columns: dict[str, dict[str, ExtraColumn]]
    arrays: dict[str, dict[str, ExtraColumn]]

    @classmethod
    def from_archives(cls, archives: Iterable[Archive]) -> ExtraColumns:
        """Collect from the runs. Most have the same columns, so only one run of each `shape` is examined."""
        kinds = list({archive.shape(): archive for archive in archives}.values())
        return cls(
            {name: collect_metadata_extras(kinds, table) for name, table in TABLES.items()},
            {name: collect_array_extras(kinds, entity) for name, entity in ENTITIES.items()},
        )

    @classmethod
    def merged(cls, parts: Iterable[ExtraColumns]) -> ExtraColumns:
        whole = cls.from_archives([])
        for part in parts:
            for into, given in zip(
                (*whole.columns.values(), *whole.arrays.values()),
                (*part.columns.values(), *part.arrays.values()),
                strict=True,
            ):
                for key, extra in given.items():
                    both = into.setdefault(key, ExtraColumn(extra.name))
                    both.types += [kind for kind in extra.types if kind not in both.types]
                    both.meanings |= extra.meanings
                    both.units |= extra.units
                    both.unit_varies |= extra.unit_varies
        return whole
