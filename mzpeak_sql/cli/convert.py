"""`mzpeak-sql convert`."""

from __future__ import annotations

from typing import Any

import click

from mzpeak_sql.cli import common


@click.command("convert", short_help="Write a source as an mzPeak archive.")
@click.argument("source")
@click.option("-o", "--output", required=True, metavar="OUT", help="The archive to write.")
@common.archive_options
def command(source: str, output: str, **flags: Any) -> None:
    """Write an archive again, in another layout or generation."""
    from mzpeak_sql.conversion import convert_file

    convert_file(source, output, common.chosen_options(flags))
