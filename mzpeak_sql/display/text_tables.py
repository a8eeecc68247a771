"""A relation as aligned columns of text, for a terminal."""

from __future__ import annotations

from collections.abc import Iterator

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.engine.text_output import is_number, join_lines, project_batches
from mzpeak_sql.support.quoting import escape_controls, escape_terminal_cell

_WIDEST = 60
_PAGE_BYTES = 2**25  # Of a text table, held to find the widths of its columns.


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
        return join_lines(pc.binary_join_element_wise(trimmed, "", "\n"))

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
