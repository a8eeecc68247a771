"""A relation as CSV or JSON. DuckDB and Arrow make the text, a batch at a time."""

from __future__ import annotations

import json
from collections.abc import Iterator

import duckdb
import pyarrow as pa

from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_csv_cell, quote_literal

_ROWS = 8192
_NUMBERS = ("int", "float", "double", "decimal")


def join_lines(lines: pa.Array) -> bytes:
    return ragged.view_values(ragged.unlist(ragged.make_contiguous(lines))[1]).tobytes()


def is_number(kind: duckdb.sqltypes.DuckDBPyType) -> bool:
    return kind.id.endswith(_NUMBERS) or kind.id.endswith("integer")


def project_batches(relation: duckdb.DuckDBPyRelation, expressions: list[str]) -> Iterator[pa.RecordBatch]:
    named = ", ".join(f"{expression} AS c{number}" for number, expression in enumerate(expressions))
    with relation.project(named).to_arrow_reader(_ROWS) as reader:
        yield from reader


def render_csv(relation: duckdb.DuckDBPyRelation, separator: str = ",") -> Iterator[bytes]:
    def build_line_sql(cells: list[str]) -> str:
        return "concat(" + f", {quote_literal(separator)}, ".join(cells) + ", chr(10))"

    cells = [
        f"#{number}::VARCHAR" if is_number(kind) else quote_csv_cell(f"#{number}::VARCHAR", separator)
        for number, kind in enumerate(relation.types, 1)
    ]
    with duckdb.connect() as con:
        header = con.sql(
            f"SELECT {build_line_sql([quote_csv_cell(quote_literal(name), separator) for name in relation.columns])}"
        ).fetchall()
    pending = header[0][0].encode()
    for batch in project_batches(relation, [build_line_sql(cells)]):
        yield pending + join_lines(batch.column(0))
        pending = b""
    yield pending


def _build_json_sql(expression: str, kind: duckdb.sqltypes.DuckDBPyType, depth: int = 0) -> str:
    """SQL for the value with NaN and infinity as NULL, also inside lists and structs, since JSON has neither."""
    if kind.id in ("float", "double"):
        return f"CASE WHEN isfinite({expression}) THEN {expression} END"
    if kind.id == "list" and isinstance(inner := kind.children[0][1], duckdb.sqltypes.DuckDBPyType):
        return (
            f"list_transform({expression}, lambda _{depth}: {_build_json_sql(f'_{depth}', inner, depth + 1)})"
        )
    if kind.id == "struct" and all(name for name, _ in kind.children):
        fields = ", ".join(
            f"{quote_literal(name)}: {_build_json_sql(f'struct_extract({expression}, {quote_literal(name)})', inner, depth)}"
            for name, inner in kind.children
            if isinstance(inner, duckdb.sqltypes.DuckDBPyType)
        )
        return f"CASE WHEN {expression} IS NOT NULL THEN {{{fields}}} END"
    return expression


def render_json(relation: duckdb.DuckDBPyRelation) -> Iterator[bytes]:
    """An array of objects, one on each line. A repeated column name gets a number."""
    names: list[str] = []
    for name in relation.columns:
        names.append(name if name not in names else f"{name}_{len(names) + 1}")
    values = (_build_json_sql(f"#{number}", kind) for number, kind in enumerate(relation.types, 1))
    pairs = ", ',', ".join(
        f"{quote_literal(json.dumps(name) + ':')}, coalesce(to_json({value})::VARCHAR, 'null')"
        for name, value in zip(names, values, strict=True)
    )
    first = True
    for batch in project_batches(relation, [f"concat(',', chr(10), '{{', {pairs}, '}}')"]):
        text = join_lines(batch.column(0))
        yield b"[" + text[1:] if first else text
        first = False
    yield b"[]\n" if first else b"\n]\n"
