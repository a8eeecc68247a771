"""`mzpeak-sql convert`."""

from __future__ import annotations

import os
import time
from typing import Any

import click

from mzpeak_sql import activity
from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import progress
from mzpeak_sql.errors import MzPeakError, os_cause
from mzpeak_sql.locate import expand, is_archive_name, named
from mzpeak_sql.writer.options import Options


@click.command("convert", short_help="Write mzML, imzML or mzPeak sources as mzPeak archives.")
@common.sources
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT",
    help="An archive (x.mzpeak), or a folder for one archive of each run.",
)
@common.jobs
@common.archive_options
@click.pass_context
def command(
    ctx: click.Context, /, sources: tuple[str, ...], output: str, jobs: int | None, **flags: Any
) -> None:
    """Convert sources to mzPeak. A bad file does not stop the rest, but makes the exit code 1.

    \b
    mzpeak-sql convert run.mzML -o run.mzpeak
    mzpeak-sql convert "raw/*.mzML.gz" -o archives
    """
    from mzpeak_sql.conversion import convert_file
    from mzpeak_sql.parallel import outcomes

    options, started = common.chosen_options(flags), time.monotonic()
    paths, failed = [], []
    for source in sources:
        try:
            paths += expand(source)
        except MzPeakError as error:
            common.complain(error)
            failed.append(source)
    runs = named(paths)
    if is_archive_name(output) and len(runs) + len(failed) > 1:
        raise click.UsageError("An archive holds one run. For several, give -o a folder.")
    work = _work(runs, output, options)
    done = 0
    with progress(), activity.doing(f"Converting {len(work)} runs", lambda: done / max(len(work), 1)):
        for (source, target, _), failure, notes in outcomes(convert_file, work, jobs):
            done += 1
            for note in notes:
                common.say(f"Warning: {source}: {note}", err=True)
            if failure is None:
                common.say(f"{source} -> {target} ({common.size(common.size_on_disk(target))})", err=True)
            else:
                common.complain(failure.within(source))
                failed.append(source)
    total = len(work) + sum(source not in runs.values() for source in failed)
    if total > 1:
        summary = f"Converted {total - len(failed)} of {total} runs in {time.monotonic() - started:.1f} s."
        common.say(summary + (f" Failed: {', '.join(failed)}" if failed else ""), err=True)
    ctx.exit(int(bool(failed)))


def _work(runs: dict[str, str], output: str, options: Options) -> list[tuple[str, str, Options]]:
    if is_archive_name(output) or not runs:
        return [(path, output, options) for path in runs.values()]
    try:
        os.makedirs(output, exist_ok=True)
    except OSError as error:
        raise MzPeakError(f"the folder cannot be made: {os_cause(error)}", output) from None
    work = [(path, os.path.join(output, f"{name}.mzpeak"), options) for name, path in runs.items()]
    sources = {os.path.realpath(path): path for path in runs.values()}
    for path, target, _ in work:
        if sources.get(os.path.realpath(target), path) != path:
            raise MzPeakError(f"converting {path} would replace this, which is a source too", target)
    return work
