"""Rows to the terminal or to a file."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from mzpeak_sql import atomic
from mzpeak_sql.locate import is_mgf_name

if TYPE_CHECKING:
    import duckdb

ROW_FORMATS = ("table", "csv", "json", "parquet")
SPECTRUM_FORMATS = ("mzpeak", "mgf")
TERMINAL_ROWS = 50


def chosen_format(form: str | None, output: str | None, known: tuple[str, ...]) -> str:
    if output is None:
        if form in ("parquet", *SPECTRUM_FORMATS):
            raise click.UsageError(f"--format {form} needs -o FILE.")
        return form or "table"
    form = form or os.path.splitext(output.rstrip("/"))[1][1:].lower().replace("txt", "table")
    if form not in known:
        raise click.UsageError(f"The format of {output} is not clear from its name. Pass --format.")
    if (form == "mgf") != is_mgf_name(output):
        raise click.UsageError("--format mgf and a name that ends in .mgf go together.")
    return form


def emit(
    relation: duckdb.DuckDBPyRelation,
    form: str,
    output: str | None,
    max_rows: int | None,
    overwrite: bool,
    hide_progress: Callable[[], None],
) -> None:
    from mzpeak_sql.engine import rendering

    if form == "parquet" and output is not None:
        with atomic.drafted(output, overwrite) as draft:
            relation.to_parquet(draft, compression="zstd")
        return
    on_terminal = output is None and sys.stdout.isatty()
    pieces: Iterator[bytes]
    if form == "table" and relation.columns == ["explain_key", "explain_value"]:
        pieces = (plan.encode() for _, plan in relation.fetchall())
    elif form == "table":
        rows = TERMINAL_ROWS if max_rows is None and on_terminal else max_rows
        pieces = rendering.as_table(relation, rows or None, on_terminal)
    else:
        pieces = rendering.as_csv(relation) if form == "csv" else rendering.as_json(relation)
    if output is not None:
        with atomic.drafted_file(output, overwrite) as file:
            file.writelines(pieces)
        return
    for piece in pieces:
        if on_terminal:
            hide_progress()
        sys.stdout.buffer.write(piece)
    sys.stdout.buffer.flush()
