"""The columns of a signal member, and the array index that describes them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal, find_common_type
from mzpeak_sql.support import ragged

BYTES = pa.large_list(pa.field("item", pa.uint8(), nullable=False))
_DATA_TYPES = {
    pa.int32(): "MS:1000519",
    pa.float32(): "MS:1000521",
    pa.int64(): "MS:1000522",
    pa.float64(): "MS:1000523",
    pa.large_string(): terms.TEXT,
}


def _choose_stored_type(kind: pa.DataType) -> pa.DataType:
    """The nearest type that the vocabulary has a term for."""
    if kind in _DATA_TYPES:
        return kind
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return pa.int32() if kind.bit_width < 32 else pa.int64()
    return pa.float32() if pa.types.is_floating(kind) else pa.large_string()


@dataclass(frozen=True)
class SignalSchema:
    entity: Entity
    encoding: str | None  # None for the point layout.
    marked: bool
    split: bool
    arrays: dict[ArrayKind, pa.DataType] = field(default_factory=dict)

    @property
    def root(self) -> str:
        return "chunk" if self.encoding else "point"

    def widen_for(self, signal: Signal) -> SignalSchema:
        """This schema, with the further or wider columns that a signal needs."""
        arrays = dict(self.arrays)
        for kind in sorted(signal.arrays, key=lambda kind: kind.name != "intensity"):
            array = signal.arrays[kind]
            if array.null_count < len(array):
                arrays[kind] = find_common_type(
                    [_choose_stored_type(array.type), arrays.get(kind, pa.null())]
                )
        return self if arrays == self.arrays else replace(self, arrays=arrays)

    def is_numpress(self, kind: ArrayKind) -> bool:
        return self.encoding == "numpress" and kind.name == "intensity"

    @cached_property
    def names(self) -> dict[ArrayKind, str]:
        axis = self.entity.axis_name
        taken = {self.entity.key, axis, "chunk_encoding"}
        taken |= {f"{axis}_{part}" for part in ("chunk_start", "chunk_end", "chunk_values")}
        names = {}
        for kind in self.arrays:
            name = terms.ARRAY_COLUMNS.get(kind.accession) or re.sub(r"\W", "_", kind.name, flags=re.ASCII)
            name += "_numpress_slof_bytes" * self.is_numpress(kind)
            while name.lower() in taken:
                name += "_" + re.sub(r"\W", "_", kind.unit or "2", flags=re.ASCII)
            taken.add(name.lower())
            names[kind] = name
        return names

    @cached_property
    def type(self) -> pa.DataType:
        axis = self.entity.axis_name
        fields = {self.entity.key: pa.uint64()}
        if self.encoding is None:
            fields[axis] = pa.float64()
        else:
            fields[f"{axis}_chunk_start"] = fields[f"{axis}_chunk_end"] = pa.float64()
            fields |= {f"{axis}_chunk_values": pa.large_list(pa.float64()), "chunk_encoding": pa.string()}
        if self.encoding == "numpress":
            fields[f"{axis}_numpress_linear_bytes"] = BYTES
        for kind, value in self.arrays.items():
            listed = BYTES if self.is_numpress(kind) else pa.large_list(value)
            fields[self.names[kind]] = listed if self.encoding else value
        return pa.struct(fields)

    def choose_parquet_options(self) -> Json:
        """Byte-stream-split for measured values; a dictionary for those that repeat."""
        repeating = {self.names[kind] for kind in self.arrays if kind.accession in terms.MOBILITY_ARRAYS}
        encodings, dictionary, statistics = {}, [], []
        for column in self.type:
            is_list = ragged.is_list(column.type)
            path = f"{self.root}.{column.name}" + ".list.item" * is_list
            value = column.type.value_type if is_list else column.type
            statistics += [path] * (self.split or not (is_list or ragged.is_text(value)))
            if column.name in repeating or ragged.is_text(value):
                dictionary.append(path)
            elif pa.types.is_floating(value):
                encodings[path] = "BYTE_STREAM_SPLIT"
            elif value != pa.uint8():
                encodings[path] = "DELTA_BINARY_PACKED"
        return {"column_encoding": encodings, "use_dictionary": dictionary, "write_statistics": statistics}

    def build_array_index(self) -> Json:
        on_axis, on_intensity = (
            terms.NULL_MARKING[:: -1 if self.split else 1] if self.marked else (None, None)
        )
        axis, name = ArrayKind.from_term(self.entity.axis, None, self.entity.axis_unit), self.entity.axis_name
        formats = {f"{name}_chunk_{part}": f"chunk_{part}" for part in ("start", "end", "values")}
        formats = formats | {"chunk_encoding": "chunk_encoding"} if self.encoding else {name: "point"}
        entries = [
            self._describe_array(axis, column, form, pa.float64(), on_axis)
            for column, form in formats.items()
        ]
        if self.encoding == "numpress":
            column = f"{name}_numpress_linear_bytes"
            entries.append(
                self._describe_array(axis, column, "chunk_transform", pa.float64(), terms.NUMPRESS_LINEAR)
            )
        secondary = "chunk_secondary" if self.encoding else "point"
        seen = set()
        for kind, value in self.arrays.items():
            transform = on_intensity if kind.name == "intensity" and self.entity is SPECTRUM else None
            form, transform = (
                ("chunk_transform", terms.NUMPRESS_SLOF) if self.is_numpress(kind) else (secondary, transform)
            )
            identity = kind.label if kind.accession == terms.OTHER_ARRAY else kind.accession
            entry = self._describe_array(kind, self.names[kind], form, value, transform)
            entries.append(entry | {"buffer_priority": "secondary" if identity in seen else "primary"})
            seen.add(identity)
        if self.split:
            key = ArrayKind.from_term("MS:1003870", "index array", None)
            index = {"array_name": "index array", "unit": None, "sorting_rank": 0}
            entries.insert(0, self._describe_array(key, self.entity.key, "index", pa.int64(), None) | index)
        return {"prefix": self.root, "entries": entries}

    def _describe_array(
        self, kind: ArrayKind, column: str, form: str, value: pa.DataType, transform: str | None
    ) -> Json:
        return {
            "context": self.entity.name,
            "path": f"{self.root}.{column}",
            "data_type": _DATA_TYPES[value],
            "array_type": kind.accession,
            "array_name": kind.label,
            "unit": kind.unit or terms.NO_UNIT,
            "buffer_format": form,
            "transform": transform,
            "data_processing_id": None,
            "buffer_priority": "primary",
            "sorting_rank": int(self.split) if kind.accession == self.entity.axis else None,
        }
