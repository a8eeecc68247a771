"""A relation as a table, CSV or JSON. DuckDB and Arrow make the text, a batch at a time."""

from __future__ import annotations

import json
from collections.abc import Iterator

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import escape_controls, escape_terminal_cell, quote_csv_cell, quote_literal

_ROWS = 8192
_WIDEST = 60
_PAGE_BYTES = 2**25  # Of a text table, held to find the widths of its columns.
_NUMBERS = ("int", "float", "double", "decimal")


def _join_lines(lines: pa.Array) -> bytes:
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
        yield pending + _join_lines(batch.column(0))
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
        text = _join_lines(batch.column(0))
        yield b"[" + text[1:] if first else text
        first = False
    yield b"[]\n" if first else b"\n]\n"


def _measure_cells(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The width of each text on a terminal, where a Chinese character takes two places and an accent none."""
    if pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        return pc.binary_length(texts)
    from rich.cells import cell_len

    distinct = pc.unique(texts)
    widths = pa.array(map(cell_len, distinct.to_pylist()), pa.int32())
    return pc.take(widths, pc.index_in(texts, distinct))


def _pad_cells(texts: pa.Array, width: int, flush_right: bool) -> pa.Array:
    texts = texts.cast(pa.string())
    spaces = pc.binary_repeat(" ", pc.subtract(width, _measure_cells(texts)))
    return pc.binary_join_element_wise(*((spaces, texts) if flush_right else (texts, spaces)), "")


def _gather_pages(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, size = [], 0
    for batch in filter(len, batches):
        held.append(batch)
        if (size := size + batch.nbytes) >= _PAGE_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def render_table(relation: duckdb.DuckDBPyRelation, max_rows: int | None, shorten: bool) -> Iterator[bytes]:
    """Aligned columns. If a later page needs wider ones, the heading is repeated. `shorten` cuts long text."""
    right = [is_number(kind) for kind in relation.types]
    names = [escape_controls(name) for name in relation.columns]
    cells = [
        f"coalesce({escape_terminal_cell(f'#{number}::VARCHAR')}, 'NULL')"
        for number in range(1, len(names) + 1)
    ]
    if shorten and len(names) > 1:
        cells = [
            f"CASE WHEN length({c}) > {_WIDEST} THEN left({c}, {_WIDEST - 1}) || '…' ELSE {c} END"
            for c in cells
        ]

    def render_lines(columns: list[pa.Array]) -> bytes:
        padded = [_pad_cells(*column) for column in zip(columns, widths, right, strict=True)]
        trimmed = pc.utf8_rtrim(pc.binary_join_element_wise(*padded, "  "), " ")
        return _join_lines(pc.binary_join_element_wise(trimmed, "", "\n"))

    def render_heading() -> bytes:
        return render_lines(
            [pa.array([name, "-" * width]) for name, width in zip(names, widths, strict=True)]
        )

    widths = _measure_cells(pa.array(names)).to_pylist()
    shown = 0
    batches = project_batches(relation if max_rows is None else relation.limit(max_rows + 1), cells)
    for page in _gather_pages(batches):
        rows = page if max_rows is None else page.slice(0, max(max_rows - shown, 0))
        needed = [
            max(width, pc.max(_measure_cells(column)).as_py() or 0)
            for width, column in zip(widths, rows.columns, strict=True)
        ]
        if not shown or needed != widths:
            widths = needed
            yield b"\n" * bool(shown) + render_heading()
        yield from (render_lines(batch.columns) for batch in rows.to_batches() if len(batch))
        shown += len(page)
    if not shown:
        yield render_heading() + b"(no rows)\n"
    elif max_rows is not None and shown > max_rows:
        yield f"(the first {max_rows:,} rows; --max-rows 0 shows all)\n".encode()
