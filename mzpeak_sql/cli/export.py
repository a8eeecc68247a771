"""`mzpeak-sql export`: write the decoded views as a DuckDB database or as Parquet files."""

from __future__ import annotations

from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats import suffixes


@click.command("export", short_help="Write a DuckDB database or flat Parquet, for other clients.")
@common.sources
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="A database (x.duckdb), or a folder for Parquet files.",
)
@common.add_study_options
@common.overwrite
def command(sources: tuple[str, ...], output: str, overwrite: bool, **study: Any) -> None:
    """Write the views, decoded, as a self-contained database with macros and comments, or as Parquet files."""
    from mzpeak_sql.api import exporting
    from mzpeak_sql.api.connection import connect

    is_database = output.lower().endswith(tuple(f".{suffix}" for suffix in suffixes.DATABASES))
    if not is_database:
        try:
            suffixes.check_folder_name(
                output, "export writes x.duckdb or a folder. For one file, use query -o."
            )
        except MzPeakError as error:
            raise click.UsageError(str(error)) from None
    with show_progress(), connect(sources, **study) as con:
        (exporting.export_database if is_database else exporting.export_parquet)(con, output, overwrite)
    common.say(f"Wrote {common.describe_output(output)}", err=True)
