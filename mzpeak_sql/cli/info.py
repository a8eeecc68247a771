"""`mzpeak-sql info`: summarise each run from its metadata, as text or JSON."""

from __future__ import annotations

import json
import os
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.finding import list_run_files, locate_runs

_POLARITY = {1: "positive", -1: "negative", None: None}
_SHAPE = {True: "centroid", False: "profile", None: None}


def _measure_source(path: str) -> int:
    """The bytes that a file, or all the files in a folder, take where they are stored."""
    from mzpeak_sql.files.remote import RemoteFile

    if os.path.isdir(path):
        return sum(
            os.path.getsize(os.path.join(at, name)) for at, _, names in os.walk(path) for name in names
        )
    return RemoteFile(path).size if isinstance(path, Url) else os.path.getsize(path)


def _describe_run(path: str) -> dict[str, Any]:
    """A run's summary, with the format and size of its source.

    The layout and members of a converted run are those of its cached archive.
    """
    from mzpeak_sql.formats.mzpeak.read.container import Zip
    from mzpeak_sql.formats.mzpeak.read.image_geometry import describe_image
    from mzpeak_sql.formats.mzpeak.read.summary import summarise_archive
    from mzpeak_sql.formats.opening import detect_format, open_run

    archive, kind = open_run(path), detect_format(path)
    found = summarise_archive(archive) | {
        "format": kind.name,
        "image": describe_image(archive),
    }
    if kind is not registry.MZPEAK:
        found["size"] = sum(map(_measure_source, list_run_files(path)))
    elif isinstance(archive.container, Zip):
        found["size"] = archive.container.file.size
    return found


def _format_image(image: dict[str, Any]) -> str:
    counts = [image["width"], image["height"], *[image["depth"]] * (image["depth"] > 1)]
    size = " of {:g} x {:g} µm".format(*image["pixel_size_um"]) if image["pixel_size_um"] else ""
    return " x ".join(f"{count:,}" for count in counts) + f" pixels{size}"


def _format_summary(found: dict[str, Any]) -> list[str]:
    def format_kind(row: dict[str, Any]) -> str:
        level = f"MS{row['ms_level']}" if row["ms_level"] is not None else "no MS level"
        traits = (level, _POLARITY[row["polarity"]], _SHAPE[row["is_centroid"]])
        return f"{row['spectra']:,} {', '.join(filter(None, traits))}"

    def format_member(row: dict[str, Any]) -> str:
        return f"{row['name']} ({'missing' if row['size'] is None else common.format_size(row['size'])})"

    storage = (f"{found['generation']} metadata", found["layout"] and f"{found['layout']} layout")
    version = " ".join(filter(None, ("mzPeak", found["version"])))
    is_archive = found["format"] == "mzPeak"
    described = (version, *storage) if is_archive else (found["format"],)
    rows = {
        "File": [f"{found['path']}"],
        "Format": [", ".join(filter(None, (*described, common.format_size(found["size"]))))],
        "Instrument": [found["instrument"]],
        "Acquired": [found["start_time"]],
        "Spectra": [f"{found['spectra']:,}", *(f"  {format_kind(row)}" for row in found["kinds"])],
        "Image": [found["image"] and _format_image(found["image"])],
        "Time": [found["time"] and "{:.3f} to {:.3f} min".format(*found["time"])],
        "m/z": [found["mz"] and "{:.4f} to {:.4f}".format(*found["mz"])],
        "Further arrays": [", ".join(found["further_arrays"])],
        "Chromatograms": [found["chromatograms"] and f"{found['chromatograms']:,}"],
        "UV/DAD spectra": [found["wavelength_spectra"] and f"{found['wavelength_spectra']:,}"],
        "Members": [format_member(row) for row in found["members"] if is_archive],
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
    """Show each run's format, instrument, spectra, image, ranges and members. No signal is read."""
    runs, summaries = locate_runs(sources), []
    for name, path in runs.items():
        try:
            with show_progress():
                summaries.append({"run": name} | _describe_run(path))
        except MzPeakError as error:
            common.print_error(error.within(path))
            continue
        if form == "text":
            common.say("\n".join([""] * (len(summaries) > 1) + [name, *_format_summary(summaries[-1])]))
    if form == "json":
        click.echo(json.dumps(summaries, indent=2))
    ctx.exit(int(len(summaries) < len(runs)))
