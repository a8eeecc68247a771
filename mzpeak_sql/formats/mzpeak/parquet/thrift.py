"""Just enough of Thrift's compact protocol to read Parquet's page index and write a small footer.

pyarrow writes page indexes but does not expose them. A struct is {field id: (type, value)} and a list is
(element type, items), so whatever is read can be written back.
"""

from __future__ import annotations

from typing import Any

from mzpeak_sql.errors import MzPeakError

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, _MAP, STRUCT = range(1, 13)
_LONGEST_LIST = 10**6  # As in pyarrow.
Struct = dict[int, tuple[int, Any]]


def read_struct(data: bytes, at: int = 0) -> Struct:
    return read_struct_and_end(data, at)[0]


def read_struct_and_end(data: bytes, at: int) -> tuple[Struct, int]:
    try:
        return _read_value(data, at, STRUCT)
    except (IndexError, RecursionError, OverflowError):
        raise MzPeakError("the Parquet footer, page index or a page header is damaged") from None


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] & 128:
        value |= (data[at] & 127) << shift
        at, shift = at + 1, shift + 7
        if shift > 63:
            raise OverflowError
    return value | data[at] << shift, at + 1


def _read_value(data: bytes, at: int, kind: int) -> tuple[Any, int]:
    if I16 <= kind <= I64:
        number, at = _read_varint(data, at)
        return (number >> 1) ^ -(number & 1), at
    if kind == BINARY:
        length, at = _read_varint(data, at)
        return data[at : at + length], at + length
    if kind == STRUCT:
        fields: Struct = {}
        field = 0
        while head := data[at]:
            inner = head & 15
            field, at = (field + (head >> 4), at + 1) if head >> 4 else _read_value(data, at + 1, I16)
            # Most fields of a footer are integers and short strings, which are read here to save calls.
            if I16 <= inner <= I64:
                number, at = (data[at], at + 1) if data[at] < 128 else _read_varint(data, at)
                fields[field] = (inner, (number >> 1) ^ -(number & 1))
            elif inner == BINARY and (length := data[at]) < 128:
                fields[field], at = (inner, data[at + 1 : at + 1 + length]), at + 1 + length
            else:
                value, at = (None, at) if inner <= FALSE else _read_value(data, at, inner)
                fields[field] = (inner, value)
        return fields, at + 1
    if kind in (LIST, SET):
        head = data[at]
        length, at = (head >> 4, at + 1) if head >> 4 < 15 else _read_varint(data, at + 1)
        if length > min(len(data) - at, _LONGEST_LIST):
            raise IndexError
        items = []
        for _ in range(length):
            item, at = _read_value(data, at, head & 15)
            items.append(item)
        return (head & 15, items), at
    if kind <= BYTE:
        return data[at], at + 1
    if kind == DOUBLE:
        return data[at : at + 8], at + 8
    raise IndexError


def write_struct(fields: Struct) -> bytes:
    out = bytearray()
    _write_value(out, STRUCT, fields)
    return bytes(out)


def _write_varint(out: bytearray, number: int) -> None:
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)


def _write_value(out: bytearray, kind: int, value: Any) -> None:
    if I16 <= kind <= I64:
        _write_varint(out, (value << 1) ^ (value >> 63))
    elif kind == BINARY:
        _write_varint(out, len(value))
        out += value
    elif kind == STRUCT:
        for field, (inner, item) in sorted(value.items()):
            out.append(inner)  # The long form of a field header, which any id fits.
            _write_value(out, I16, field)
            if inner > FALSE:
                _write_value(out, inner, item)
        out.append(0)
    elif kind in (LIST, SET):
        out.append(0xF0 | value[0])
        _write_varint(out, len(value[1]))
        for item in value[1]:
            _write_value(out, value[0], item)
    elif kind == DOUBLE:
        out += value
    else:
        out.append(value)
