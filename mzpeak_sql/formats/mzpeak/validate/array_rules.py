"""The current specification's rules on what an array index declares."""

from __future__ import annotations

from collections import Counter

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.signal_member import SignalMember
from mzpeak_sql.formats.mzpeak.validate.edition import read_array_entries
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.support import ragged

_INDEX_ARRAY, _INT64, _FLOAT64 = "MS:1003870", "MS:1000522", "MS:1000523"
_CHUNK_PARTS = ("chunk_start", "chunk_end", "chunk_values", "chunk_encoding")
_DATA_TYPES = (*terms.DATA_TYPES, terms.TEXT)
_ARRAY_TYPES = (*terms.ARRAY_COLUMNS, terms.OTHER_ARRAY, _INDEX_ARRAY)
_FLOATS = {pa.float32(): "MS:1000521", pa.float64(): _FLOAT64}


def check_array_entries(signal: SignalMember, findings: Findings) -> None:
    member, root = signal.member, signal.index.root
    entries = read_array_entries(member)
    if not entries:
        message = f"the array index must have entries, under the footer key {signal.entity.name}_array_index"
        findings.add("array-entry", member.name, message)
        return
    types = {f"{root}.{field.name}": field.type for field in member.schema.field(root).type}
    faults = _find_index_faults(f"{root}.{signal.entity.key}", entries, types)
    formats = Counter(str(entry.get("buffer_format")) for entry in entries)
    if root != ("point" if formats["point"] else "chunk"):
        faults.append(f"the prefix {root!r} must name the layout, point or chunk")
    if not formats["point"]:
        faults += [
            f"a chunked member must list one {part}, but has {formats[part]}"
            for part in _CHUNK_PARTS
            if formats[part] != 1
        ]
    for entry in entries:
        faults += _find_term_faults(entry, types.get(str(entry.get("path"))))
    for fault in faults:
        findings.add("array-entry", member.name, fault)


def _find_index_faults(key: str, entries: list[Json], types: dict[str, pa.DataType]) -> list[str]:
    faults = []
    if next(iter(types.items())) != (key, pa.uint64()):
        faults.append(f"the first column must be {key}, of type uint64")
    listed = {str(entry.get("path")): entry for entry in entries if entry.get("buffer_format") == "index"}
    own = listed.pop(key, {})
    if (own.get("array_type"), own.get("data_type")) != (_INDEX_ARRAY, _INT64):
        faults.append(f"{key} must be listed with the format index, as {_INDEX_ARRAY} of type {_INT64}")
    for path, entry in listed.items():
        is_time = entry.get("array_type") == terms.TIME_ARRAY
        if is_time and (entry.get("unit"), types.get(path)) != (terms.MINUTE, pa.float64()):
            faults.append(f"{path} must hold minutes as 64-bit floats")
    return faults


def _find_term_faults(entry: Json, stored: pa.DataType | None) -> list[str]:
    """Without the whole vocabulary, a term is wrong only if we know it to be of another kind."""
    path, data_type, array_type, unit = (
        str(entry.get(key)) for key in ("path", "data_type", "array_type", "unit")
    )
    faults = []
    if data_type not in _DATA_TYPES and (data_type in terms.NAMES or not data_type.startswith("MS:")):
        faults.append(f"the data_type of {path}, {terms.describe(data_type)}, is no binary data type")
    if array_type not in _ARRAY_TYPES and (array_type in terms.NAMES or ":" not in array_type):
        faults.append(f"the array_type of {path}, {terms.describe(array_type)}, is no kind of array")
    if entry.get("unit") is not None and (unit in (*_DATA_TYPES, *_ARRAY_TYPES) or ":" not in unit):
        faults.append(f"the unit of {path}, {terms.describe(unit)}, is no unit term")
    if stored is not None and entry.get("buffer_format") in ("point", "chunk_secondary"):
        stored = stored.value_type if ragged.is_list(stored) else stored
        if data_type in terms.DATA_TYPES and _FLOATS.get(stored, data_type) != data_type:
            faults.append(f"{path} is declared as {terms.describe(data_type)}, but holds {stored}")
    return faults


def declares_sorted_axis(signal: SignalMember) -> bool:
    """Whether the array index ranks the main axis before every other measured array."""
    ranked = [
        (entry["sorting_rank"], entry.get("array_type") == signal.entity.axis)
        for entry in read_array_entries(signal.member)
        if isinstance(entry.get("sorting_rank"), int) and entry.get("buffer_format") != "index"
    ]
    return bool(ranked) and min(ranked)[1]
