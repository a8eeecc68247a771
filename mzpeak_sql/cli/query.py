"""`mzpeak-sql query`: run SQL on runs, here or on a cluster, and print or write the result."""

from __future__ import annotations

import os
import re
import sys
from typing import Any, Literal

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.output import ROW_FORMATS, SPECTRUM_FORMATS, TERMINAL_ROWS, choose_format, write_result
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.text_files import decode_text, read_text
from mzpeak_sql.files.uploads import check_output
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.formats.suffixes import check_spectra_name
from mzpeak_sql.support import activity, stopping

_FORMATS = ROW_FORMATS + SPECTRUM_FORMATS


def _split_sql_and_sources(arguments: tuple[str, ...], file: str | None) -> tuple[str, tuple[str, ...]]:
    if file is None and not arguments:
        raise click.UsageError("Give the SQL as the first argument, with --file, or as - for standard input.")
    if file is None and arguments[0] != "-":
        if os.path.exists(arguments[0]):
            raise click.UsageError(
                f"{arguments[0]} is a file. The SQL comes first, or from --file; then the sources."
            )
        return arguments[0], arguments[1:]
    if file not in (None, "-"):
        return read_text(str(file)), arguments
    return decode_text(sys.stdin.buffer.read(), "standard input"), arguments[file is None :]


class _Query(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Put a space before SQL that opens with a `--` comment, or click takes it for an option."""
        return super().parse_args(
            ctx, [f" {arg}" if re.match(r"--(\s|[^=]*\n)", arg) else arg for arg in args]
        )


@click.command("query", cls=_Query, short_help="Run SQL on runs.")
@click.argument("arguments", nargs=-1, metavar="SQL [SOURCE]...")
@click.option(
    "-f", "--file", metavar="FILE", help="Read the SQL from a file. All arguments are then sources."
)
@click.option(
    "--format", "form", type=click.Choice(_FORMATS), help="[default: table, or as the name after -o says]"
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help=f"Write to a .csv, .tsv, .xlsx, .json, .parquet, {registry.join_written_suffixes()} file.",
)
@click.option(
    "--max-rows",
    type=click.IntRange(0),
    metavar="N",
    help=f"Rows of a table to show; 0 for all. [default: {TERMINAL_ROWS} on a terminal, else all]",
)
@click.option(
    "--explain", is_flag=True, help="Show the SQL after rewriting, and its plan, instead of the rows."
)
@click.option(
    "--library", metavar="FILE", help="A Yogimass library, for the views library_entries and library_tokens."
)
@click.option(
    "--reduce",
    "reduce_sql",
    metavar="SQL",
    help="Run the first SQL on each run, on a Dask cluster, and this on their rows: the table results.",
)
@common.scheduler
@click.option(
    "--table",
    "tables",
    multiple=True,
    metavar="NAME=FILE",
    help="With --reduce, a small table to send along.",
)
@common.add_study_options
@common.add_archive_options
def command(
    arguments: tuple[str, ...],
    file: str | None,
    form: str | None,
    output: str | None,
    max_rows: int | None,
    explain: bool,
    library: str | None,
    reduce_sql: str | None,
    scheduler: str | None,
    tables: tuple[str, ...],
    sample_sheet: str | None,
    on_error: Literal["raise", "skip"],
    **flags: Any,
) -> None:
    """Run SQL on the views of some runs. SQL of - is read from standard input.

    A SOURCE is a file, a glob or a folder of runs.

    \b
    mzpeak-sql query "SELECT ms_level, count(*) FROM spectra GROUP BY ALL" run.mzpeak
    mzpeak-sql query "FROM spectra WHERE ms_level = 2" run.mzpeak -o ms2.mzpeak
    """
    text, sources = _split_sql_and_sources(arguments, file)
    form, options = choose_format(form, output, _FORMATS), common.parse_options(flags)
    if options.centroid and form not in SPECTRUM_FORMATS:
        raise click.UsageError("--centroid is for an output of spectra. For rows, query centroids().")
    if form != "mzpeak" and options != Options(overwrite=options.overwrite, centroid=options.centroid):
        raise click.UsageError("The options for archives need -o FILE.mzpeak.")
    if output is not None and form in SPECTRUM_FORMATS:
        check_spectra_name(output, options.container, form)
    if explain and output is not None:
        common.say(f"Warning: --explain prints its answer, so {output} is not written.", err=True)
    if output is not None:
        check_output(output, options.overwrite)
    if reduce_sql or scheduler or tables:
        if (
            explain
            or library
            or not sources
            or form in SPECTRUM_FORMATS
            or not (reduce_sql or scheduler)
            or not all("=" in table for table in tables)
        ):
            raise click.UsageError(
                "--reduce and --scheduler need sources and give rows. They take --table NAME=FILE, but not --explain or --library."
            )
        from mzpeak_sql.cluster import map_reduce
        from mzpeak_sql.engine.duckdb_errors import translate_errors

        sent = dict(table.split("=", 1) for table in tables)
        with show_progress() as hide, translate_errors():
            rows = map_reduce(
                sources,
                text,
                reduce_sql or "FROM results",
                client=scheduler,
                tables=sent,
                sample_sheet=sample_sheet,
                on_error=on_error,
            )
            return write_result(rows, form, output, max_rows, options.overwrite, hide)

    from mzpeak_sql.api.connection import connect
    from mzpeak_sql.api.statements import explain_statement, run_all_but_last, sql
    from mzpeak_sql.engine.duckdb_errors import translate_errors
    from mzpeak_sql.engine.progress_bar import watch_progress
    from mzpeak_sql.library import register

    with (
        show_progress() as hide,
        connect(sources or None, sample_sheet=sample_sheet, on_error=on_error) as con,
        stopping.cancel_on_stop(con.interrupt),
        translate_errors(),
        activity.report_work("Running", watch_progress(con)),
    ):
        if library is not None:
            register(con, library)
        if explain:
            common.say(explain_statement(con, text))
        elif form in SPECTRUM_FORMATS and output is not None:
            from mzpeak_sql.api.from_results.writing import write_results

            write_results(con, output, {"": run_all_but_last(con, text)}, options)
        elif (relation := sql(con, text)) is not None:
            write_result(relation, form, output, max_rows, options.overwrite, hide)
        elif output is not None:
            raise MzPeakError("the last statement gives no rows to write", output)
