"""Choosing an output format, and writing a query's rows to the terminal or a file."""

from __future__ import annotations

import gzip
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import click

from mzpeak_sql.cli import common
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.files.urls import Url, is_url
from mzpeak_sql.formats import registry, suffixes

if TYPE_CHECKING:
    import duckdb

ROW_FORMATS = ("table", "csv", "tsv", "json", "parquet", "xlsx")
SPECTRUM_FORMATS = tuple(entry.key for entry in registry.list_written())
TERMINAL_ROWS = 50
_TEXT_FORMATS = ("table", "csv", "tsv", "json")


def choose_format(form: str | None, output: str | None, known: tuple[str, ...]) -> str:
    """The format that --format or else the name after -o asks for. The two must not contradict each other."""
    if output is None:
        if form is not None and form not in _TEXT_FORMATS:
            raise click.UsageError(f"--format {form} needs -o FILE.")
        return form or "table"
    try:
        return _choose_file_format(form, output, known)
    except MzPeakError as error:
        raise click.UsageError(str(error)) from None


def _choose_file_format(form: str | None, output: str, known: tuple[str, ...]) -> str:
    suffix, compression = registry.split_suffix(output)
    names = ", ".join(".txt" if name == "table" else f".{name}" for name in known)
    if registry.find_format(output) or form in SPECTRUM_FORMATS:
        if "mzpeak" not in known:
            raise MzPeakError(
                "this command writes rows, not spectra", output, remedy=f"End the name in {names}."
            )
        return suffixes.check_spectra_name(output, None, form)
    named = suffixes.ROW_SUFFIXES.get(suffix)
    if (form := form or named) is None:
        raise MzPeakError(
            "the format is not clear from its name", output, remedy=f"End it in {names}, or pass --format."
        )
    if compression and (compression != "gz" or form not in _TEXT_FORMATS):
        raise MzPeakError(
            "only text is compressed, and only as .gz", output, remedy=f"Leave .{compression} off the name."
        )
    if suffix in suffixes.OTHER_SUFFIXES and named != form and suffix != "txt":
        if named not in _TEXT_FORMATS or form not in _TEXT_FORMATS:
            raise MzPeakError(
                f"the name says .{suffix}, and --format says {form}", output, remedy="Make the two agree."
            )
        common.say(f"Warning: {output} is written as {form}, as --format asks, despite its name.", err=True)
    return form


def write_result(
    relation: duckdb.DuckDBPyRelation,
    form: str,
    output: str | None,
    max_rows: int | None,
    overwrite: bool,
    hide_progress: Callable[[], None],
) -> None:
    from mzpeak_sql.display import text_tables
    from mzpeak_sql.engine import text_output

    if output is not None and is_url(output):
        from mzpeak_sql.files.uploads import draft_upload

        with draft_upload(Url(output), overwrite) as local:
            return write_result(relation, form, local, max_rows, False, hide_progress)
    if form == "parquet" and output is not None:
        with atomic.draft_path(output, overwrite) as draft:
            relation.to_parquet(draft, compression="zstd")
        return
    if form == "xlsx" and output is not None:
        from mzpeak_sql.engine.xlsx_output import write_workbook

        return write_workbook({"results": relation}, output, overwrite)
    on_terminal = output is None and sys.stdout.isatty()
    pieces: Iterator[bytes]
    if form == "table" and relation.columns == ["explain_key", "explain_value"]:
        pieces = (plan.encode() for _, plan in relation.fetchall())
    elif form == "table":
        rows = TERMINAL_ROWS if max_rows is None and on_terminal else max_rows
        pieces = text_tables.render_table(relation, rows or None, on_terminal)
    elif form == "json":
        pieces = text_output.render_json(relation)
    else:
        pieces = text_output.render_csv(relation, "\t" if form == "tsv" else ",")
    if output is not None:
        with atomic.draft_file(output, overwrite) as file:
            if registry.split_suffix(output)[1]:
                with gzip.GzipFile("", "wb", 6, file) as compressed:
                    compressed.writelines(pieces)
            else:
                file.writelines(pieces)
        return
    for piece in pieces:
        if on_terminal:
            hide_progress()
        sys.stdout.buffer.write(piece)
    sys.stdout.buffer.flush()
