"""The group of subcommands. Each has a file, and imports the library only when it runs."""

from __future__ import annotations

import io
import os
import sys

import click

from mzpeak_sql.cli import (
    cache,
    convert,
    export,
    extension,
    index,
    info,
    library,
    macros,
    massql,
    quantify,
    query,
    report,
    shell,
    validate,
)
from mzpeak_sql.cli.common import print_error, set_up_process
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.version import __version__


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except MzPeakError as error:
            print_error(error)
            ctx.exit(1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)
        except BrokenPipeError:  # As in `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group("mzpeak-sql", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mzpeak-sql")
def commands() -> None:
    """SQL for mass spectrometry."""


for _module in (
    query,
    quantify,
    massql,
    info,
    convert,
    validate,
    index,
    shell,
    extension,
    export,
    macros,
    report,
    library,
    cache,
):
    commands.add_command(_module.command)


def run_commands() -> None:
    set_up_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    commands(prog_name="mzpeak-sql")
