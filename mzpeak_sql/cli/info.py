"""`mzpeak-sql info`."""

from __future__ import annotations

import json
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import progress
from mzpeak_sql.errors import MzPeakError

_POLARITY = {1: "positive", -1: "negative", None: None}
_SHAPE = {True: "centroid", False: "profile", None: None}


def _lines(found: dict[str, Any]) -> list[str]:
    def kind(row: dict[str, Any]) -> str:
        level = f"MS{row['ms_level']}" if row["ms_level"] is not None else "no MS level"
        traits = (level, _POLARITY[row["polarity"]], _SHAPE[row["is_centroid"]])
        return f"{row['spectra']:,} {', '.join(filter(None, traits))}"

    def member(row: dict[str, Any]) -> str:
        return f"{row['name']} ({'missing' if row['size'] is None else common.size(row['size'])})"

    storage = (f"{found['generation']} metadata", found["layout"] and f"{found['layout']} layout")
    version = " ".join(filter(None, ("mzPeak", found["version"])))
    rows = {
        "File": [f"{found['path']}"],
        "Format": [", ".join(filter(None, (version, *storage, common.size(found["size"]))))],
        "Instrument": [found["instrument"]],
        "Acquired": [found["start_time"]],
        "Spectra": [f"{found['spectra']:,}", *(f"  {kind(row)}" for row in found["kinds"])],
        "Time": [found["time"] and "{:.3f} to {:.3f} min".format(*found["time"])],
        "m/z": [found["mz"] and "{:.4f} to {:.4f}".format(*found["mz"])],
        "Further arrays": [", ".join(found["further_arrays"])],
        "Chromatograms": [found["chromatograms"] and f"{found['chromatograms']:,}"],
        "UV/DAD spectra": [found["wavelength_spectra"] and f"{found['wavelength_spectra']:,}"],
        "Members": [member(row) for row in found["members"]],
    }
    return [
        f"  {'' if at else label:<16}{line}"
        for label, lines in rows.items()
        for at, line in enumerate(lines)
        if line
    ]


@click.command("info", short_help="Show what runs hold, at a glance.")
@common.sources
@common.text_or_json
@click.pass_context
def command(ctx: click.Context, sources: tuple[str, ...], form: str) -> None:
    """Show each run's instrument, spectra, ranges and members. No signal is read."""
    from mzpeak_sql.archive.summary import summary
    from mzpeak_sql.locate import locate
    from mzpeak_sql.sources.formats import open_run

    runs, summaries = locate(sources), []
    for name, path in runs.items():
        try:
            with progress():
                summaries.append({"run": name} | summary(open_run(path)))
        except MzPeakError as error:
            common.complain(error.within(path))
            continue
        if form == "text":
            common.say("\n".join([""] * (len(summaries) > 1) + [name, *_lines(summaries[-1])]))
    if form == "json":
        click.echo(json.dumps(summaries, indent=2))
    ctx.exit(int(len(summaries) < len(runs)))
