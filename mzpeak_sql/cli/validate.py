"""`mzpeak-sql validate`."""

from __future__ import annotations

import json
from dataclasses import asdict

import click

from mzpeak_sql.cli import common


@click.command("validate", short_help="Check archives against the format.")
@common.sources
@common.text_or_json
@click.pass_context
def command(ctx: click.Context, sources: tuple[str, ...], form: str) -> None:
    """Check archives against the mzPeak format, decoding all their signal. Exits with 1 on errors."""
    from mzpeak_sql.locate import locate
    from mzpeak_sql.validation.checking import validate

    reports = []
    for path in locate(sources).values():
        reports.append(validate(path))
        if form == "text":
            common.say(reports[-1])
    if form == "json":
        click.echo(json.dumps([{"ok": report.ok} | asdict(report) for report in reports], indent=2))
    ctx.exit(int(not all(report.ok for report in reports)))
