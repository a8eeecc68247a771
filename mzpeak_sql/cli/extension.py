"""`mzpeak-sql extension`: print the path of the loadable extension."""

from __future__ import annotations

import os

import click


@click.command("extension", short_help="Print the path of the DuckDB extension.")
def command() -> None:
    """Print the path of the loadable DuckDB extension for this installation, building it if need be.

    Load it with: duckdb -unsigned -cmd "LOAD '$(mzpeak-sql extension)'"
    """
    from mzpeak_sql.extension.building import build_extension

    click.echo(os.fsencode(build_extension()))
