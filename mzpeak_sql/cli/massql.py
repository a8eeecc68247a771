"""`mzpeak-sql massql`: run a MassQL query on runs. It is `mzpeak-sql query` with the SQL written for you."""

from __future__ import annotations

import os
import sys
from typing import Any

import click

from mzpeak_sql.cli import query
from mzpeak_sql.files.text_files import decode_text, read_text
from mzpeak_sql.support.quoting import quote_literal

_NOT_TAKEN = ("arguments", "file", "explain", "library", "tables")  # Of the parameters of `query`.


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
    if not shows_sql:
        context.invoke(
            query.command, arguments=(f"FROM massql({quote_literal(text)})", *sources), tables=(), **options
        )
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
