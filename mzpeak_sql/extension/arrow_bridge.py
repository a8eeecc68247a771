"""Turning DuckDB's chunks into Arrow and back, for any nested type."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension import c_api
from mzpeak_sql.extension.c_api import Pointer, api

_ArrowStruct = ctypes.c_uint64 * 10  # Room for an ArrowArray or an ArrowSchema.
# These come back from Arrow as other types, and DuckDB aborts if a function's result has the wrong type.
_LOST_IN_ARROW = re.compile(r"\b(U?HUGEINT|BIGNUM|UUID|ENUM|JSON|BIT|TIMETZ|VARIANT|GEOMETRY)\b")


def _check(error: Pointer | None) -> None:
    if error:
        with c_api.own(error, api.destroy_error_data):
            raise MzPeakError(api.error_data_message(error).decode(errors="replace"))


@cache
def _get_connection(large: bool) -> Pointer:
    """A connection to an empty database, which conversions need. The user's settings do not reach it.

    With `large`, lists and strings have 64-bit offsets, as most of our results do. Each width has its own database:
    for types such as GEOMETRY, DuckDB takes the schema's width from the setting and the array's from the options.
    """
    database = ctypes.c_void_p()
    if api.open(None, ctypes.byref(database)) or not database.value:
        raise MzPeakError("DuckDB could not open a database in memory")
    connection = c_api.connect(database.value)
    c_api.execute(connection, f"SET threads = 1; SET arrow_large_buffer_size = {large}")
    return connection


@cache
def _get_options(large: bool) -> ctypes.c_void_p:
    options = ctypes.c_void_p()
    api.connection_get_arrow_options(_get_connection(large), ctypes.byref(options))
    return options


@cache
def parse_type(text: str) -> Pointer:
    """The logical type that SQL calls `text`. It is never destroyed."""
    with c_api.run_query(_get_connection(True), f"SELECT NULL::{text}") as result:
        return int(api.column_logical_type(ctypes.byref(result), 0))


class Reader:
    """Reads chunks of these column types, as a Python connection would give them."""

    def __init__(self, types: Sequence[Pointer], names: Sequence[str] = (), large: bool = False) -> None:
        count, exported = len(types), _ArrowStruct()
        labels = (ctypes.c_char_p * count)(*(str(name).encode() for name in names or range(count)))
        self._options = _get_options(large)
        _check(api.to_arrow_schema(self._options, (ctypes.c_void_p * count)(*types), labels, count, exported))
        self.schema = pa.Schema._import_from_c(ctypes.addressof(exported))

    def read(self, chunk: Pointer) -> pa.RecordBatch:
        exported = _ArrowStruct()
        _check(api.data_chunk_to_arrow(self._options, chunk, exported))
        return pa.RecordBatch._import_from_c(ctypes.addressof(exported), self.schema)


class Writer:
    """Fills vectors of one type from Arrow arrays. Numbers are not copied: the vector keeps the array alive."""

    def __init__(self, type_text: str) -> None:
        if lost := _LOST_IN_ARROW.search(type_text):
            raise MzPeakError(f"a Python function cannot return {lost[0]}", remedy="Cast to it in the macro.")
        self._schema = Reader([parse_type(type_text)], large=True).schema
        self.type = self._schema.types[0]
        self._converted, exported = ctypes.c_void_p(), _ArrowStruct()
        self._schema._export_to_c(ctypes.addressof(exported))
        try:
            _check(api.schema_from_arrow(_get_connection(True), exported, ctypes.byref(self._converted)))
        finally:
            pa.Schema._import_from_c(ctypes.addressof(exported))  # This releases it.

    def write(self, values: pa.Array, vector: Pointer) -> None:
        values = values if values.type == self.type else values.cast(self.type)
        exported, chunk = _ArrowStruct(), ctypes.c_void_p()
        pa.RecordBatch.from_arrays([values], schema=self._schema)._export_to_c(ctypes.addressof(exported))
        _check(
            api.data_chunk_from_arrow(_get_connection(True), exported, self._converted, ctypes.byref(chunk))
        )
        with c_api.own(chunk.value, api.destroy_data_chunk):
            api.vector_reference_vector(vector, api.data_chunk_get_vector(chunk, 0))


def fetch_rows(connection: Pointer, query: str) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    with c_api.run_query(connection, query) as result, ExitStack() as owned:
        types = [
            owned.enter_context(
                c_api.own(api.column_logical_type(ctypes.byref(result), at), api.destroy_logical_type)
            )
            for at in range(api.column_count(ctypes.byref(result)))
        ]
        reader = Reader(types)
        while chunk := api.fetch_chunk(result):
            with c_api.own(chunk, api.destroy_data_chunk):
                rows += zip(*(column.to_pylist() for column in reader.read(chunk).columns), strict=True)
    return rows
