"""`mzpeak-sql validate`: check archives against the format, and print the findings."""

from __future__ import annotations

import json
from dataclasses import asdict

import click

from mzpeak_sql.cli import common
from mzpeak_sql.errors import MzPeakError


def _explain_wrong_format(path: str) -> None:
    """If the file is in a format that is not read, such as a vendor's raw file, say so and give the remedy."""
    from mzpeak_sql.formats.opening import detect_format

    try:
        detect_format(path)
    except MzPeakError as error:
        common.print_error(error)


@click.command("validate", short_help="Check archives against the format.")
@common.sources
@common.text_or_json
@click.pass_context
def command(ctx: click.Context, sources: tuple[str, ...], form: str) -> None:
    """Check archives against the mzPeak format, decoding all their signal. Exits with 1 on errors."""
    from mzpeak_sql.formats.finding import locate_runs
    from mzpeak_sql.formats.mzpeak.validate.checking import validate

    reports = []
    for path in locate_runs(sources).values():
        reports.append(validate(path))
        if form == "text":
            common.say(reports[-1])
        if not reports[-1].ok:
            _explain_wrong_format(path)
    if form == "json":
        click.echo(json.dumps([{"ok": report.ok} | asdict(report) for report in reports], indent=2))
    ctx.exit(int(not all(report.ok for report in reports)))
