"""`mzpeak-sql massql`: run a MassQL query on runs. It is `mzpeak-sql query` with the SQL written for you."""

from __future__ import annotations

import os
import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

from mzpeak_sql.cli import query
from mzpeak_sql.cli.output import ROW_FORMATS, SPECTRUM_FORMATS, choose_format
from mzpeak_sql.files.text_files import decode_text, read_text
from mzpeak_sql.support.quoting import quote_literal

if TYPE_CHECKING:
    from mzpeak_sql.analysis.massql.syntax import Query

_NOT_TAKEN = ("arguments", "file", "explain", "library", "tables")  # Of the parameters of `query`.


def _select_spectra(parsed: Query, rows: str) -> str:
    """SQL for the spectra behind a query's rows, each once. Plain data keeps only the peaks that it lists."""
    if parsed.function in ("scanmz", "scanrun"):
        raise click.UsageError(
            f"The rows of {parsed.function} are not spectra. Use scaninfo, or write a table."
        )
    is_filtered = any(each.level == parsed.level and not each.is_on_precursor for each in parsed.filters)
    by_mobility = any(each.name == "MOBILITY" for each in (*parsed.where, *parsed.filters))
    if parsed.function is None and (is_filtered or by_mobility):
        # With X, a peak is listed once for each value. Equal peaks at one value are different points.
        has_x = any(each.has_x for each in (*parsed.where, *parsed.filters))
        copy = f"row_number() OVER (PARTITION BY run, spectrum_index, mz, i{', comment' * has_x}) AS copy"
        peaks = f"SELECT DISTINCT run, spectrum_index, mz, i AS intensity, {copy} {rows}"
        return f"SELECT * EXCLUDE (copy) FROM ({peaks}) JOIN spectra USING (run, spectrum_index) ORDER BY run, spectrum_index, mz"
    if is_filtered:
        warnings.warn(
            f"Whole spectra are written. For just the peaks that FILTER keeps, query MS{parsed.level}DATA without {parsed.function}.",
            stacklevel=2,
        )
    return f"FROM spectra SEMI JOIN ({rows}) USING (run, spectrum_index)"


@click.command("massql", short_help="Run a MassQL query on runs.")
@click.argument("arguments", nargs=-1, metavar="QUERY SOURCE...")
@click.option(
    "-f", "--file", metavar="FILE", help="Read the query from a file. All arguments are then sources."
)
@click.option("--sql", "shows_sql", is_flag=True, help="Print the SQL that would run, instead of the rows.")
@click.pass_context
def command(
    context: click.Context, /, arguments: tuple[str, ...], file: str | None, shows_sql: bool, **options: Any
) -> None:
    """Run a MassQL query on some runs. A QUERY of - is read from standard input.

    A SOURCE is a file, a glob or a folder of runs.

    \b
    mzpeak-sql massql "QUERY scaninfo(MS2DATA) WHERE MS2PROD=204.087" study/
    mzpeak-sql massql -f glycans.massql run.mzML -o hits.mgf
    """
    sources = arguments[file is None :]
    if file is None and arguments and os.path.exists(arguments[0]):
        raise click.UsageError(
            f"{arguments[0]} is a file. The query comes first, or from --file; then the sources."
        )
    if not sources:
        raise click.UsageError("Give a query, and then at least one source.")
    if "-" in (file, file or arguments[0]):
        text = decode_text(sys.stdin.buffer.read(), "standard input")
    else:
        text = arguments[0] if file is None else read_text(file)

    from mzpeak_sql.analysis.massql.parsing import parse_query

    parsed = parse_query(text)  # A mistake shows before any run is opened.
    if not shows_sql:
        rows = f"FROM massql({quote_literal(text)})"
        if (
            choose_format(options["form"], options["output"], ROW_FORMATS + SPECTRUM_FORMATS)
            in SPECTRUM_FORMATS
        ):
            rows = _select_spectra(parsed, rows)
        context.invoke(query.command, arguments=(rows, *sources), tables=(), **options)
        return
    if any(options[name] for name in ("output", "form", "reduce_sql", "scheduler")):
        raise click.UsageError("--sql only prints. It takes no --output, --format, --reduce or --scheduler.")

    from mzpeak_sql.api.connection import connect
    from mzpeak_sql.api.statements import sql

    with connect(sources, on_error=options["on_error"]) as con:
        relation = sql(con, f"SELECT massql_sql({quote_literal(text)})")
        assert relation is not None
        click.echo(relation.fetchall()[0][0])


command.params += [each for each in query.command.params if each.name not in _NOT_TAKEN]
