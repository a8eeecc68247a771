"""The binaryDataArrayList of each spectrum or chromatogram. No value is rounded."""

from __future__ import annotations

import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pybase64
from isal import isal_zlib

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.formats.mzml.write.markup import find_vocabulary, format_term
from mzpeak_sql.formats.mzpeak.read.auxiliary import AuxiliaryArrays
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, Entity
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, ArrayKind, Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints, Numbers

Array = tuple[ArrayKind, Numbers]
_DATA_TYPES = {np.dtype(code): accession for accession, code in terms.DATA_TYPES.items()}
_SAMPLED_ARRAYS, _SAMPLED_VALUES = 16, 2048
_LEAST_SAVING = 0.125


@lru_cache(maxsize=256)
def _describe_array(kind: ArrayKind, data_type: str, is_empty: bool) -> bytes:
    if kind.accession == terms.OTHER_ARRAY or not find_vocabulary(kind.accession):
        named = format_term(terms.OTHER_ARRAY, None, kind.label, kind.unit)
    else:
        named = format_term(kind.accession, kind.label, "", kind.unit)
    return (format_term(data_type) + format_term(terms.BASIC if is_empty else terms.ZLIB) + named).encode()


def _find_incompressible(entries: list[list[Array]]) -> set[str]:
    """The names of the arrays that, by a sample, compression would hardly shrink.

    Compressing is the largest cost of writing, and saves some 5% of floats whose every bit is in use.
    """
    sizes: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    # The sample is drawn by size, as the largest arrays make most of the file.
    ends = np.cumsum([len(arrays[0][1]) for arrays in entries])
    for row in np.searchsorted(ends, np.linspace(0, ends[-1], _SAMPLED_ARRAYS)).tolist():
        for kind, values in entries[row]:
            if values.dtype.kind == "f":
                start = max(len(values) - _SAMPLED_VALUES, 0) // 2
                data = values[start : start + _SAMPLED_VALUES].tobytes()
                sizes[kind.name][0] += len(data)
                sizes[kind.name][1] += len(isal_zlib.compress(data, 1))
    return {name for name, (plain, packed) in sizes.items() if packed > plain * (1 - _LEAST_SAVING)}


def _encode_array(kind: ArrayKind, values: Numbers, default_length: int, is_stored: bool) -> bytes:
    """With `is_stored`, the bytes are only wrapped as a zlib stream, so that all arrays declare one compression."""
    data_type = _DATA_TYPES.get(values.dtype)
    data, data_type = (values.tobytes(), data_type) if data_type else binary.encode(values)
    packed = zlib.compress(data, 0) if is_stored else isal_zlib.compress(data, 1)
    text = pybase64.b64encode(packed) if len(values) else b""
    length = b"" if len(values) == default_length else b' arrayLength="%d"' % len(values)
    return b'<binaryDataArray%b encodedLength="%d">\n%b<binary>%b</binary>\n</binaryDataArray>\n' % (
        length,
        len(text),
        _describe_array(kind, data_type, not text),
        text,
    )


def _convert_column(kind: ArrayKind, values: pa.Array) -> Numbers | None:
    """A column in a type that mzML has. A null becomes NaN, empty text or an intensity of 0."""
    if pa.types.is_nested(values.type) or "binary" in str(values.type):
        warnings.warn(
            f"mzML has no place for the column {kind.name}, so it is left out. Cast it to text to keep it.",
            stacklevel=1,
        )
        return None
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.int32())
    if not ragged.is_number(values.type):
        return np.array(values.cast(TEXT).fill_null("").to_pylist(), object)
    if pa.types.is_integer(values.type) and kind.name != "intensity":
        is_narrow = values.type.bit_width < 32 or values.type == pa.int32()
        return ragged.fill_nulls(values.cast(pa.int32() if is_narrow else pa.int64()), 0)
    is_narrow = values.type in (pa.float16(), pa.float32())
    floats = values.cast(pa.float32() if is_narrow else pa.float64(), safe=False)
    return ragged.fill_nulls(floats, 0 if kind.name == "intensity" else np.nan)


def _split_column(kind: ArrayKind, column: pa.Array, offsets: Ints) -> Iterator[tuple[int, Numbers]]:
    """The row and the values of each entry that has this array."""
    counts = np.diff(offsets)
    present = ragged.is_present(column) if column.null_count else None
    held = counts if present is None else ragged.reduce_each(np.add, present, offsets, 0)
    if not held.any() or (values := _convert_column(kind, column)) is None:
        return
    for row, (begin, end) in enumerate(pairwise(offsets.tolist())):
        if held[row] and present is not None and held[row] < counts[row] and values.dtype.kind == "i":
            yield row, np.where(present[begin:end], values[begin:end], np.nan)
        elif held[row]:
            yield row, values[begin:end]


def _list_auxiliary(stored: AuxiliaryArrays, keys: Ints) -> Iterator[tuple[int, Array]]:
    rows, found = ragged.find_keys(keys, stored.keys)
    if found.any():
        accessions, names, units = stored.list_accessions(), stored.names(), stored.units()
        for at in np.flatnonzero(found).tolist():
            accession = accessions[at].as_py() or terms.OTHER_ARRAY
            kind = ArrayKind.from_term(accession, names[at].as_py(), units[at].as_py())
            values = stored.decode(at)
            is_main = accession in (terms.INTENSITY_ARRAY, stored.entity.axis)
            yield (
                int(rows[at]),
                (kind, values.astype(np.float64) if is_main and values.dtype.kind == "i" else values),
            )


def _put_main_arrays_first(entity: Entity, arrays: list[Array]) -> list[Array]:
    """Where an archive keeps the axis or the intensity as an auxiliary array, that takes its place."""
    axes = [array for array in arrays if array[0].accession == entity.axis]
    axis = next((array for array in axes if len(array[1])), axes[0])
    others = [array for array in arrays if array[0].accession != entity.axis]
    others.sort(key=lambda array: array[0].name != "intensity")
    # A trace of pressure or flow has that array in place of an intensity.
    if not others or (others[0][0].name != "intensity" and entity is not CHROMATOGRAM):
        others.insert(0, (INTENSITY, np.zeros(len(axis[1]), np.float32)))
    return [axis, *others]


def encode_arrays(
    entity: Entity, keys: Ints, signal: Signal, stored: AuxiliaryArrays
) -> tuple[list[bytes], Ints]:
    """For each entry its list of arrays, and the length of its axis."""
    axis_kind, axis = (
        ArrayKind.from_term(entity.axis, None, entity.axis_unit),
        np.ascontiguousarray(signal.axis),
    )
    entries: list[list[Array]] = [
        [(axis_kind, axis[begin:end])] for begin, end in pairwise(signal.offsets.tolist())
    ]
    for kind, column in sorted(signal.arrays.items(), key=lambda item: item[0].name != "intensity"):
        for row, values in _split_column(kind, column, signal.offsets):
            entries[row].append((kind, values))
    for row, array in _list_auxiliary(stored, keys):
        entries[row].append(array)
    texts, lengths, incompressible = [], [], _find_incompressible(entries)
    for arrays in entries:
        if len(arrays) != 2 or arrays[1][0].name != "intensity":
            arrays = _put_main_arrays_first(entity, arrays)
        lengths.append(len(arrays[0][1]))
        encoded = [
            _encode_array(kind, values, lengths[-1], kind.name in incompressible) for kind, values in arrays
        ]
        texts.append(
            b"".join(
                [b'<binaryDataArrayList count="%d">\n' % len(arrays), *encoded, b"</binaryDataArrayList>\n"]
            )
        )
    return texts, np.array(lengths, np.int64)
