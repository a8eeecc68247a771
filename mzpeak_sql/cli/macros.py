"""`mzpeak-sql macros`: print the SQL script that reads archives without Python."""

from __future__ import annotations

import click


@click.command("macros", short_help="Print mzpeak.sql, for the stock DuckDB shell.")
def command() -> None:
    """Print the one SQL file with which the stock DuckDB shell reads unpacked archives."""
    from mzpeak_sql.engine.definitions import build_standalone_script

    click.echo(build_standalone_script().encode(), nl=False)
