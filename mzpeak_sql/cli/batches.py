"""Commands that write one file for each run, and go on when one fails."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import make_absolute
from mzpeak_sql.formats.finding import expand_source, name_runs
from mzpeak_sql.support import activity


def run_all(
    verb: str,
    function: Callable[..., str],
    sources: Sequence[str],
    plan: Callable[[dict[str, str]], Sequence[tuple[Any, ...]]],
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Call `function` for each run, report each outcome, and exit with 1 if any failed.

    `plan` gives each run's arguments, with the run's path first. `function` returns the path that it wrote.
    """
    from mzpeak_sql.support.processes import run_jobs

    started, paths, failed = time.monotonic(), [], []
    for source in sources:
        try:
            paths += expand_source(source)
        except MzPeakError as error:
            common.print_error(error)
            failed.append(source)
    work = plan({run: make_absolute(path) if scheduler else path for run, path in name_runs(paths).items()})
    total = len(work) + len(failed)
    done = 0
    with show_progress(), activity.report_work(f"{len(work)} runs", lambda: done / max(len(work), 1)):
        for (source, *_), outcome in run_jobs(function, work, jobs, scheduler):
            done += 1
            for note in outcome.warnings:
                common.say(f"Warning: {source}: {note}", err=True)
            if outcome.error is None:
                common.say(
                    f"{source} -> {common.describe_output(outcome.result)}",
                    err=True,
                )
            else:
                common.print_error(outcome.error.within(source))
                failed.append(source)
    if total > 1:
        summary = f"{verb} {total - len(failed)} of {total} runs in {time.monotonic() - started:.1f} s."
        common.say(summary + (f" Failed: {', '.join(failed)}" if failed else ""), err=True)
    if failed:
        raise click.exceptions.Exit(1)
