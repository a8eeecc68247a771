"""The array index: which column of a signal member holds which array, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pyarrow as pa

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import json_text
from mzpeak_sql.archive.entities import SPECTRUM, Entity
from mzpeak_sql.archive.member import Member
from mzpeak_sql.archive.mobility_names import find_named_array
from mzpeak_sql.archive.signal import ArrayKind
from mzpeak_sql.errors import MzPeakError

_TOF_COLUMNS = ("tof", "tof_index")
FORMATS = (
    "point",
    "chunk_start",
    "chunk_end",
    "chunk_values",
    "chunk_encoding",
    "chunk_secondary",
    "chunk_transform",
)


@dataclass(frozen=True)
class ArrayColumn:
    column: str
    kind: ArrayKind
    format: str
    transform: str | None
    type: pa.DataType  # Of one decoded value.

    @property
    def is_grid(self) -> bool:
        return self.format == "chunk_transform" and self.transform == terms.GRID


@dataclass(frozen=True)
class ArrayIndex:
    """A member's arrays, the primary ones first."""

    root: str
    key: str
    axis: list[ArrayColumn]
    others: list[ArrayColumn]
    unlisted: list[str]

    @property
    def chunked(self) -> bool:
        return self.root == "chunk" or any(array.format != "point" for array in self.axis)

    def axis_column(self, buffer_format: str) -> ArrayColumn | None:
        return next((array for array in self.axis if array.format == buffer_format), None)


def read_array_index(member: Member, entity: Entity) -> ArrayIndex:
    keys = [key.decode(errors="replace") for key in member.key_values if key.endswith(b"_array_index")]
    if not keys:
        raise MzPeakError(f"the member has no array index (footer key {entity.name}_array_index)")
    index = json_text.mapping(member.json(min(keys, key=lambda key: key != f"{entity.name}_array_index")))
    root = str(index.get("prefix"))
    if root not in member.schema.names or not pa.types.is_struct(member.schema.field(root).type):
        raise MzPeakError(f"the array index names the layout {root!r}, but the member has no such column")
    fields = {field.name: field.type for field in member.schema.field(root).type}
    key = entity.key if entity.key in fields else next(iter(fields))
    if not pa.types.is_integer(fields[key]) or not key.endswith("index"):
        raise MzPeakError(f"the member has no integer column {entity.key}")

    arrays, listed = [], {key}
    for entry in sorted(
        json_text.objects(index.get("entries")), key=lambda e: e.get("buffer_priority") != "primary"
    ):
        column = str(entry.get("path")).removeprefix(f"{root}.")
        listed.add(column)
        if column == key or entry.get("buffer_format") == "index":
            continue  # This column repeats the spectrum's index or time, which the metadata has.
        if column not in fields:
            raise MzPeakError(f"the array index names the column {entry.get('path')}, which the member lacks")
        arrays.append(_array_column(entry, column, fields[column]))
    # An array written from a query's column, such as `drift_time`, has that name as its label too. It keeps
    # the name, and is not renamed to ion_mobility.
    labelled = [a.kind for a in arrays if not (a.kind.label == a.column and a.column.islower())]
    if named := find_named_array(labelled):
        arrays = [replace(array, kind=named[1]) if array.kind == named[0] else array for array in arrays]
    # Arrays of one name are read as one, so a second kind of ion mobility keeps its full name.
    mobility = [array.kind.accession for array in arrays if array.kind.accession in terms.MOBILITY_ARRAYS]
    for at, array in enumerate(arrays):
        if array.kind.accession in mobility and array.kind.accession != mobility[0]:
            name = terms.ARRAY_COLUMNS[array.kind.accession]
            arrays[at] = replace(array, kind=replace(array.kind, name=name + "_2" * (name == "ion_mobility")))
    return ArrayIndex(
        root,
        key,
        axis=[array for array in arrays if array.kind.accession == entity.axis],
        others=[array for array in arrays if array.kind.accession != entity.axis],
        unlisted=[name for name in fields if name not in listed],
    )


def _array_column(entry: json_text.Json, column: str, stored: pa.DataType) -> ArrayColumn:
    buffer_format = str(entry.get("buffer_format")).replace("secondary_chunk", "chunk_secondary")
    transform = json_text.text(entry.get("transform")) or None
    accession = json_text.text(entry.get("array_type")) or terms.OTHER_ARRAY
    label = json_text.text(entry.get("array_name"))
    if not label or label == terms.NAMES[terms.OTHER_ARRAY]:
        label = column
    kind = ArrayKind.of(accession, label, json_text.text(entry.get("unit")))
    if (
        buffer_format == "chunk_transform"
        and pa.types.is_struct(stored)
        and transform in (None, *terms.GRID_TYPES)
    ):
        transform = terms.GRID
    if buffer_format == "point" and transform in terms.NUMPRESS and ragged.is_number(stored):
        transform = None  # The reference writer leaves the label of its chunked member on plain numbers.
    if buffer_format != "point" and ragged.is_list(stored):
        stored = stored.value_type
    if pa.types.is_dictionary(stored):
        stored = stored.value_type
    if buffer_format == "chunk_transform" or transform in terms.NUMPRESS or pa.types.is_null(stored):
        stored = pa.float64()
    return ArrayColumn(column, kind, buffer_format, transform, stored)


def check_decodable(index: ArrayIndex, entity: Entity) -> None:
    if not index.axis:  # Checked first, or the error would blame the transform of a flight-time column.
        raise no_axis(index, entity)
    for array in index.axis + index.others:
        known = (None, *terms.NULL_MARKING, *((*terms.NUMPRESS, terms.GRID) if index.chunked else ()))
        if array.transform not in known:
            raise MzPeakError(
                f"column {array.column} has the unknown transform {terms.describe(array.transform)}"
            )
        if array.format not in FORMATS or (array.format == "point") == index.chunked:
            raise MzPeakError(
                f"column {array.column} has the unknown or misplaced buffer format {array.format}"
            )
        if array.format == "chunk_transform" and array.transform not in (*terms.NUMPRESS, terms.GRID):
            raise MzPeakError(f"column {array.column} is transformed, but the array index does not say how")
        numeric = array.kind.name in ("intensity", entity.axis_name) and array.format != "chunk_encoding"
        if numeric and not ragged.is_number(array.type):
            raise MzPeakError(f"column {array.column} holds {array.type}, not numbers")
    named = "intensity" in (*index.unlisted, *(array.column for array in index.others))
    if named and entity is SPECTRUM and all(array.kind.name != "intensity" for array in index.others):
        raise MzPeakError(
            f"the array index does not list the column intensity as the {terms.describe(terms.INTENSITY_ARRAY)}"
        )


def tof_column(index: ArrayIndex) -> str | None:
    names = [*index.unlisted, *(array.column for array in index.others)]
    return next((name for name in names if name.split("_chunk")[0] in _TOF_COLUMNS), None)


def no_axis(index: ArrayIndex, entity: Entity) -> MzPeakError:
    if column := tof_column(index):
        return MzPeakError(
            f"m/z is stored as the column {column}, whose calibration is ambiguous",
            remedy="Convert the raw data again with a current converter; the metadata views still work.",
        )
    return MzPeakError(f"the array index lists no {terms.describe(entity.axis)}")
