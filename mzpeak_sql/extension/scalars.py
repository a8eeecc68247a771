"""Installing entries of the function table, so that they are called as a Python connection calls them."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.engine.function_table import Function
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension import c_api
from mzpeak_sql.extension.arrow_bridge import Reader, Writer, parse_type
from mzpeak_sql.extension.c_api import Pointer, api
from mzpeak_sql.extension.interrupts import run_interruptibly


def _call_on_values(function: Function, rows: pa.RecordBatch, kind: pa.DataType) -> pa.Array:
    columns = [column.to_pylist(maps_as_pydicts="strict") for column in rows.columns]
    results = run_interruptibly(
        lambda: [function.call(*(column[at] for column in columns)) for at in range(len(rows))]
    )
    return pa.array(results, kind)


def _call_on_arrays(function: Function, rows: pa.RecordBatch) -> pa.Array:
    found: Any = function.call(*pa.Table.from_batches([rows]).columns)
    if isinstance(found, pa.ChunkedArray):
        found = found.chunk(0) if found.num_chunks == 1 else found.combine_chunks()
    if len(found) != len(rows):
        raise MzPeakError(f"{function.name} gave {len(found)} values for {len(rows)} rows")
    return found if isinstance(found, pa.Array) else pa.array(found)


def call_function(function: Function, rows: pa.RecordBatch, kind: pa.DataType) -> pa.Array:
    """One result for each row of arguments. A vectorised function is spared the rows that have a NULL."""
    if not function.vectorised:
        return _call_on_values(function, rows, kind)
    if not any(column.null_count for column in rows.columns):
        return _call_on_arrays(function, rows)
    is_whole = reduce(pc.and_, (column.is_valid() for column in rows.columns)).to_numpy(zero_copy_only=False)
    if not is_whole.any():
        return pa.nulls(len(rows), kind)
    found = _call_on_arrays(function, rows.filter(is_whole))
    return found.take(pa.array(np.cumsum(is_whole) - 1, mask=~is_whole))


def install_function(connection: Pointer, function: Function, has_effects: bool = False) -> None:
    """DuckDB may evaluate a function while it binds, as `query(…)` needs, unless it `has_effects`."""
    arguments = [parse_type(text) for text in function.arguments]
    reader, writer = Reader(arguments), Writer(function.returns)

    def evaluate(_: Pointer, chunk: Pointer, vector: Pointer) -> None:
        if len(rows := reader.read(chunk)):
            writer.write(call_function(function, rows, writer.type), vector)

    with c_api.own(api.create_scalar_function(), api.destroy_scalar_function) as scalar:
        api.scalar_function_set_name(scalar, function.name.encode())
        for argument in arguments:
            api.scalar_function_add_parameter(scalar, argument)
        api.scalar_function_set_return_type(scalar, parse_type(function.returns))
        if not function.vectorised:
            api.scalar_function_set_special_handling(scalar)
        if has_effects:
            api.scalar_function_set_volatile(scalar)
        api.scalar_function_set_function(
            scalar, c_api.make_callback(evaluate, 3, api.scalar_function_set_error)
        )
        if api.register_scalar_function(connection, scalar):
            raise MzPeakError(f"DuckDB refused the function {function.name}")


def install_cast_hook(connection: Pointer, field: str, notify: Callable[[str], None]) -> None:
    """Make `{field: text}::VARCHAR` call `notify` with the text, and give that text. Other structs cast as before.

    NULL counts as "". `notify` must not raise: DuckDB treats a failed cast to VARCHAR as fatal.
    """
    struct_type = parse_type(f"STRUCT({field} VARCHAR)")
    reader, types = Reader([struct_type]), (ctypes.c_void_p * 1)(struct_type)

    def cast(_: Pointer, count: int | None, source: Pointer, target: Pointer) -> None:
        with c_api.own(api.create_data_chunk(types, 1), api.destroy_data_chunk) as chunk:
            api.vector_reference_vector(api.data_chunk_get_vector(chunk, 0), source)
            api.data_chunk_set_size(chunk, count or 0)
            texts = reader.read(chunk).column(0).flatten()[0].fill_null("").to_pylist()
        for at, text in enumerate(texts):
            notify(text)
            api.vector_assign_string_element(target, at, text.encode())

    with c_api.own(api.create_cast_function(), api.destroy_cast_function) as function:
        api.cast_function_set_source_type(function, struct_type)
        api.cast_function_set_target_type(function, parse_type("VARCHAR"))
        api.cast_function_set_function(function, c_api.make_callback(cast, 4, api.cast_function_set_error))
        if api.register_cast_function(connection, function):
            raise MzPeakError(f"DuckDB refused the cast of {field}")
