"""`mzpeak-sql convert`: write each source as an archive, several at a time."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.batches import run_all
from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.locate import identify_file, make_absolute, resolve_path
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.formats import registry, suffixes
from mzpeak_sql.formats.mzpeak.write.options import Options


@click.command("convert", short_help=f"Write {registry.join_names(registry.list_read())} as mzPeak archives.")
@common.sources
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help=f"A {registry.join_written_suffixes()} file, or a folder for one file of each run.",
)
@click.option(
    "--format",
    "written",
    type=click.Choice([entry.key for entry in registry.list_written()], case_sensitive=False),
    help="The format of the files in a folder. [default: mzpeak]",
)
@common.jobs
@common.scheduler
@common.add_archive_options
def command(
    sources: tuple[str, ...],
    output: str,
    written: str | None,
    jobs: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Convert sources to mzPeak, mzML or MGF. A bad file does not stop the rest, but makes the exit code 1.

    \b
    mzpeak-sql convert run.mzML -o run.mzpeak
    mzpeak-sql convert "raw/*.mzML.gz" -o archives
    mzpeak-sql convert "*.raw" -o search --format mzml --centroid
    """
    from mzpeak_sql.api.conversion import convert_file

    options = common.parse_options(flags)
    output = resolve_path(output)
    chosen = registry.list_by_suffix(written)[0] if written else registry.MZPEAK
    if _is_file(output):
        if written and registry.find_format(output) is not chosen:
            raise click.UsageError(f"--format says {chosen.name}, and the name {output} says otherwise.")
        suffixes.check_spectra_name(output, options.container)
    elif not os.path.isdir(output):
        suffixes.check_folder_name(output, f"Name a {registry.join_written_suffixes()} file, or a folder.")
    if scheduler:
        output = (
            make_absolute(output) + "/"
            if output.endswith("/") and not is_url(output)
            else make_absolute(output)
        )
    plan = partial(_plan_jobs, output=output, suffix=chosen.suffixes[0], options=options)
    run_all("Converted", convert_file, sources, plan, jobs, scheduler)


def _is_file(output: str) -> bool:
    """Whether -o names one run's output, and not a folder for several."""
    named = registry.find_format(output)
    return named is registry.MZPEAK or (named is not None and not os.path.isdir(output))


def _plan_jobs(
    runs: dict[str, str], output: str, suffix: str, options: Options
) -> list[tuple[str, str, Options]]:
    is_file = _is_file(output)
    if is_file and len(runs) > 1:
        raise click.UsageError(
            "A file holds one run. For several, give -o a folder and perhaps --format, or merge them with query."
        )
    if is_file or not runs:
        return [(path, output, options) for path in runs.values()]
    try:
        if not is_url(output):
            os.makedirs(output, exist_ok=True)
    except OSError as error:
        raise MzPeakError(f"the folder cannot be made: {describe_os_error(error)}", output) from None
    work = [
        (
            path,
            resolve_path(
                os.path.join(identify_file(output) if is_url(output) else output, f"{name}.{suffix}")
            ),
            options,
        )
        for name, path in runs.items()
    ]
    sources = {identify_file(path): path for path in runs.values()}
    for path, target, _ in work:
        if sources.get(identify_file(target), path) != path:
            raise MzPeakError(f"converting {path} would replace this, which is a source too", target)
        if suffix != registry.MZPEAK.suffixes[0] and identify_file(target) in sources:
            raise MzPeakError("converting it would replace it", target, remedy="Name another folder.")
    return work
