"""Options, messages and size formatting that several commands share."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import click

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import Url, is_url, redact_urls
from mzpeak_sql.formats.mzpeak.write.options import CHOICES, Options
from mzpeak_sql.support.quoting import escape_controls

F = TypeVar("F", bound=Callable[..., Any])

_HELP = {
    "layout": "How an archive stores signal. [default: point, or chunked with --encoding]",
    "encoding": "How chunks store m/z. numpress is lossy. [default: delta]",
    "zeros": "What becomes of a profile's zeros: strip runs of them, or null-mark too. [default: keep]",
    "metadata": "The archive's generation: packed, or split (version 0.9.0). [default: packed]",
    "container": "A ZIP file, or an unpacked directory. [default: zip]",
}
sources = click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Runs at a time. [default: the cores, up to 8]"
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler address or file."
)
group = click.option(
    "--group", metavar="COLUMN", help="The sample sheet's column that colours the runs. [default: a guess]"
)
text_or_json = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json"]),
    default="text",
    help="For people, or for programs.",
)


def add_study_options(command: F) -> F:
    command = click.option(
        "--sample-sheet", metavar="FILE", help="A CSV, TSV or SDRF file, for the view sample_sheet."
    )(command)
    return add_on_error_option(command)


def add_on_error_option(command: F) -> F:
    skipping = "skip goes on without the runs that cannot be opened."
    return click.option("--on-error", type=click.Choice(["raise", "skip"]), default="raise", help=skipping)(
        command
    )


def describe_output(path: str) -> str:
    if is_url(path):
        return Url(path)
    return f"{path} ({format_size(_measure_on_disk(path))})" if os.path.exists(path) else path


def add_archive_options(command: F) -> F:
    picking = "Write centroids in place of profiles: the stored ones, or else picked."
    command = click.option("--centroid", is_flag=True, help=picking)(overwrite(command))
    for name, choices in reversed(CHOICES.items()):
        command = click.option(f"--{name}", type=click.Choice(choices), help=_HELP[name])(command)
    return command


def parse_options(flags: dict[str, Any]) -> Options:
    try:
        return Options(**{name: value for name, value in flags.items() if value is not None})
    except MzPeakError as error:
        raise click.UsageError(str(error)) from None


def say(text: object, err: bool = False) -> None:
    """Print text that may come from files, with credentials removed and control characters spelled out."""
    print(
        "\n".join(map(escape_controls, redact_urls(str(text)).split("\n"))),
        file=sys.stderr if err else sys.stdout,
        flush=True,
    )


def print_error(error: object) -> None:
    say(f"Error: {error}", err=True)


class _WithoutPandas:
    """An import hook that blocks pandas, which no command needs.

    pyarrow and DuckDB import pandas if they can, and that takes a second.
    """

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the mzpeak-sql command does not load pandas", name=name)


def set_up_process() -> None:
    """For a Python that runs only our code: the command's, and the one inside the shell."""
    sys.meta_path.insert(0, _WithoutPandas())
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", err=True)


def _measure_on_disk(path: str) -> int:
    inside = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    return sum(map(os.path.getsize, inside or [path]))


def format_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
