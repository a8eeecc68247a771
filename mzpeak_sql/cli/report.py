"""`mzpeak-sql report`: write an HTML page that sums up and compares runs."""

from __future__ import annotations

from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.files import atomic
from mzpeak_sql.files.text_files import read_text
from mzpeak_sql.files.uploads import stage_output
from mzpeak_sql.formats.suffixes import check_output_name


@click.command("report", short_help="Write an HTML report on runs.")
@common.sources
@click.option("-o", "--output", required=True, metavar="FILE", help="The HTML file to write.")
@click.option(
    "--targets", metavar="FILE", help="A target list, as quantify() takes it: adds peaks and their areas."
)
@click.option(
    "--ppm", type=click.FloatRange(0), default=10, show_default=True, help="Tolerance for the targets."
)
@click.option(
    "--sql",
    "scripts",
    multiple=True,
    metavar="FILE",
    help="Your own queries, each titled by the comment above it.",
)
@common.add_study_options
@common.group
@common.overwrite
def command(
    sources: tuple[str, ...],
    output: str,
    targets: str | None,
    ppm: float,
    scripts: tuple[str, ...],
    group: str | None,
    overwrite: bool,
    **study: Any,
) -> None:
    """Write one self-contained page that sums up and compares runs. Each panel shows its SQL."""
    from mzpeak_sql.api.connection import connect
    from mzpeak_sql.display.report.page import render_page

    check_output_name(output, "HTML", ("html", "htm"))
    if group is not None and not study["sample_sheet"]:
        raise click.UsageError("--group needs --sample-sheet.")
    own = {path: read_text(path) for path in scripts}
    with (
        stage_output(output, overwrite) as local,
        atomic.draft_file(local, overwrite) as file,
        show_progress(),
        connect(sources, **study) as con,
    ):
        file.write(render_page(con, targets, ppm, own, group).encode())
    common.say(f"Wrote {common.describe_output(output)}", err=True)
