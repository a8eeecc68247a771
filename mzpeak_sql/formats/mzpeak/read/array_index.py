"""The array index: which column of a signal member holds which array, and how."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read import flight_times, json_text
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.mobility_names import find_named_array
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind
from mzpeak_sql.support import ragged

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
    is_primary: bool = True
    fault: str | None = None  # Why it cannot be decoded.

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
    chunked: bool
    undecodable: list[ArrayColumn]  # In neither `axis` nor `others`.
    calibration: flight_times.Calibration | None  # If the axis holds flight times.

    def find_on_axis(self, buffer_format: str) -> ArrayColumn | None:
        return next((array for array in self.axis if array.format == buffer_format), None)


def read_array_index(member: Member, entity: Entity, metadata: json_text.Json) -> ArrayIndex:
    """`metadata` is that of the archive's index, where a converter describes its flight times."""
    keys = [key.decode(errors="replace") for key in member.key_values if key.endswith(b"_array_index")]
    if not keys:
        raise MzPeakError(f"the member has no array index (footer key {entity.name}_array_index)")
    index = json_text.as_mapping(member.json(min(keys, key=lambda key: key != f"{entity.name}_array_index")))
    root = str(index.get("prefix"))
    if root not in member.schema.names or not pa.types.is_struct(member.schema.field(root).type):
        raise MzPeakError(f"the array index names the layout {root!r}, but the member has no such column")
    fields = {field.name: field.type for field in member.schema.field(root).type}
    key = entity.key if entity.key in fields else next(iter(fields))
    if not pa.types.is_integer(fields[key]) or not key.endswith("index"):
        raise MzPeakError(f"the member has no integer column {entity.key}")

    arrays, listed, stated = [], {key}, {}
    for entry in sorted(
        json_text.list_objects(index.get("entries")), key=lambda e: e.get("buffer_priority") != "primary"
    ):
        column = str(entry.get("path")).removeprefix(f"{root}.")
        listed.add(column)
        if column == key or entry.get("buffer_format") == "index":
            continue  # This column repeats the spectrum's index or time, which the metadata has.
        array, stated[column] = _parse_array_column(entry, column, fields.get(column, pa.null())), entry
        if column not in fields:
            fault = f"the array index names the column {entry.get('path')}, which the member lacks"
            array = replace(array, fault=fault)
        arrays.append(array)
    calibration = None
    if entity is SPECTRUM and all(array.kind.accession != entity.axis for array in arrays):
        arrays, calibration = _take_bins_as_axis(arrays, stated, metadata)
    chunked = root == "chunk" or any(
        a.format == "chunk_start" for a in arrays if a.kind.accession == entity.axis
    )
    for at, array in enumerate(arrays):
        cause = array.fault or _find_fault(array, chunked, entity)
        if not cause and array.is_grid and array.kind.accession != entity.axis:
            cause = _find_unknown_grid(member, root, array)
        arrays[at] = replace(array, fault=cause)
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
    arrays, undecodable = _set_faulty_aside(arrays, entity)
    return ArrayIndex(
        root,
        key,
        axis=[array for array in arrays if array.kind.accession == entity.axis],
        others=[array for array in arrays if array.kind.accession != entity.axis],
        unlisted=[name for name in fields if name not in listed],
        chunked=chunked,
        undecodable=undecodable,
        calibration=calibration,
    )


def _take_bins_as_axis(
    arrays: list[ArrayColumn], entries: dict[str, json_text.Json], metadata: json_text.Json
) -> tuple[list[ArrayColumn], flight_times.Calibration | None]:
    """For a member without m/z: its columns, with those of flight times labelled as the axis."""
    first = next((array for array in arrays if flight_times.name_bins(array.column)), None)
    if first is None:
        return arrays, None
    calibration, fault = None, None
    try:
        name = str(flight_times.name_bins(first.column))
        calibration = flight_times.read_calibration(name, entries[first.column], metadata)
    except MzPeakError as error:
        fault = str(error)
    mz = ArrayKind.from_term(terms.MZ_ARRAY, None, terms.MZ_UNIT)
    return [
        replace(array, kind=mz, transform=None, fault=array.fault or fault)
        if flight_times.name_bins(array.column) or array.format == "chunk_encoding"
        else array
        for array in arrays
    ], calibration


def _parse_array_column(entry: json_text.Json, column: str, stored: pa.DataType) -> ArrayColumn:
    buffer_format = str(entry.get("buffer_format")).replace("secondary_chunk", "chunk_secondary")
    transform = json_text.as_text(entry.get("transform")) or None
    accession = json_text.as_text(entry.get("array_type")) or terms.OTHER_ARRAY
    label = json_text.as_text(entry.get("array_name"))
    if not label or label == terms.NAMES[terms.OTHER_ARRAY]:
        label = column
    kind = ArrayKind.from_term(accession, label, json_text.as_text(entry.get("unit")))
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
    return ArrayColumn(
        column, kind, buffer_format, transform, stored, entry.get("buffer_priority") == "primary"
    )


def _find_fault(array: ArrayColumn, chunked: bool, entity: Entity) -> str | None:
    """Why a column cannot be decoded, if it cannot."""
    if array.transform not in (
        None,
        *terms.NULL_MARKING,
        *((*terms.NUMPRESS, terms.GRID) if chunked else ()),
    ):
        return f"column {array.column} has the unknown transform {terms.describe(array.transform)}"
    if array.format not in FORMATS or (array.format == "point") == chunked:
        return f"column {array.column} has the unknown or misplaced buffer format {array.format}"
    if array.format == "chunk_transform" and array.transform not in (*terms.NUMPRESS, terms.GRID):
        return f"column {array.column} is transformed, but the array index does not say how"
    numeric = array.kind.name in ("intensity", entity.axis_name) and array.format != "chunk_encoding"
    if numeric and not ragged.is_number(array.type):
        return f"column {array.column} holds {array.type}, not numbers"
    if pa.types.is_struct(array.type) or pa.types.is_map(array.type):
        return f"column {array.column} holds {array.type}, not single values"
    return None


def _find_unknown_grid(member: Member, root: str, array: ArrayColumn) -> str | None:
    """A grid states its type in each chunk. Those of the first row group stand for all, until they are decoded."""
    path = f"{root}.{array.column}.grid_type"
    if path not in member.leaves or not member.layout.groups:
        return None
    kinds = member.read([path], 0).flatten().flatten().column(0).unique().to_pylist()
    unknown = [kind for kind in kinds if kind and kind not in terms.GRID_TYPES]
    return f"column {array.column} has the unknown grid type {unknown[0]}" if unknown else None


def _set_faulty_aside(
    arrays: list[ArrayColumn], entity: Entity
) -> tuple[list[ArrayColumn], list[ArrayColumn]]:
    """The columns to decode, and the others. A further array with one faulty column is left out whole."""
    # A faulty secondary array goes by its column's name, so that it does not take a sound primary one with it.
    sound = {(a.kind.name, a.format) for a in arrays if a.is_primary and not a.fault}
    sound = {pair for pair in sound if pair[0] not in ("intensity", entity.axis_name)}
    faulty = [
        replace(array, kind=replace(array.kind, name=f"{array.column} (secondary)"))
        if not array.is_primary and (array.kind.name, array.format) in sound
        else array
        for array in arrays
        if array.fault
    ]
    lost = {array.kind.name for array in faulty} - {"intensity", entity.axis_name}
    return [array for array in arrays if not array.fault and array.kind.name not in lost], faulty


def check_decodable(index: ArrayIndex, entity: Entity, needed: Collection[str] | None = None) -> None:
    """Refuse a member whose axis or `needed` arrays cannot be decoded. None stands for all of them."""
    for array in index.undecodable:
        name = array.kind.name
        if name in ("intensity", entity.axis_name):
            # A second column of m/z or intensity may be unused. Decoding the first shows whether it is.
            spare = any(
                other.kind.name == name and other.is_primary >= array.is_primary
                for other in index.axis + index.others
            ) and array.format not in ("chunk_start", "chunk_end", "chunk_values", "chunk_encoding")
            if spare and needed is not None:
                continue
        if needed is None or name in (*needed, entity.axis_name):
            raise MzPeakError(str(array.fault))
    if not index.axis:
        raise make_no_axis_error(index, entity)
    named = "intensity" in (*index.unlisted, *(array.column for array in index.others))
    if named and entity is SPECTRUM and all(array.kind.name != "intensity" for array in index.others):
        raise MzPeakError(
            f"the array index does not list the column intensity as the {terms.describe(terms.INTENSITY_ARRAY)}"
        )


def find_tof_column(index: ArrayIndex) -> str | None:
    names = [*index.unlisted, *(array.column for array in index.others + index.undecodable)]
    return next(filter(flight_times.name_bins, names), None)


def make_no_axis_error(index: ArrayIndex, entity: Entity) -> MzPeakError:
    if column := find_tof_column(index):
        return flight_times.make_bins_error(column)
    causes = [f"the array index lists no {terms.describe(entity.axis)}"]
    return MzPeakError(", and ".join(causes + [str(array.fault) for array in index.undecodable[:1]]))
