"""The array index: which column of a signal member holds which array, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pyarrow as pa

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import json_text
from mzpeak_sql.archive.entities import Entity
from mzpeak_sql.archive.member import Member
from mzpeak_sql.archive.signal import ArrayKind
from mzpeak_sql.errors import MzPeakError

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

    arrays = []
    for entry in sorted(
        json_text.objects(index.get("entries")), key=lambda e: e.get("buffer_priority") != "primary"
    ):
        column = str(entry.get("path")).removeprefix(f"{root}.")
        if column not in fields:
            raise MzPeakError(f"the array index names the column {entry.get('path')}, which the member lacks")
        arrays.append(_array_column(entry, column, fields[column]))
    # Arrays of one name are read as one, so a second kind of ion mobility keeps its full name.
    mobility = [array.kind.accession for array in arrays if array.kind.accession in terms.MOBILITY_ARRAYS]
    for at, array in enumerate(arrays):
        if array.kind.accession in mobility and array.kind.accession != mobility[0]:
            name = terms.ARRAY_COLUMNS[array.kind.accession]
            arrays[at] = replace(array, kind=replace(array.kind, name=name + "_2" * (name == "ion_mobility")))
    listed = {key, *(array.column for array in arrays)}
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
    if buffer_format != "point" and ragged.is_list(stored):
        stored = stored.value_type
    if pa.types.is_dictionary(stored):
        stored = stored.value_type
    if buffer_format == "chunk_transform" or transform in terms.NUMPRESS:
        stored = pa.float64()
    return ArrayColumn(column, kind, buffer_format, transform, stored)
