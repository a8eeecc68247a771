"""`mzpeak-sql shell`: open the stock DuckDB shell on runs."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
from importlib.util import find_spec
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import make_missing_extra_error
from mzpeak_sql.files import atomic
from mzpeak_sql.files.cache import Slot
from mzpeak_sql.formats.finding import list_run_files, locate_runs
from mzpeak_sql.support import stopping
from mzpeak_sql.support.quoting import escape_controls, quote_dot_argument

_BANNER = """
    SELECT (SELECT count(*) FROM runs), (SELECT list(run) FROM (FROM runs LIMIT 4)), (SELECT count(*) FROM spectra),
           (SELECT count(*) FROM points), (SELECT count(*) FROM chromatograms), (SELECT count(*) FROM skipped_runs)"""


def find_binary() -> str:
    package = find_spec("duckdb_cli")
    found = (
        shutil.which("duckdb", path=os.pathsep.join(package.submodule_search_locations or ()))
        if package
        else None
    )
    if not (found := found or shutil.which("duckdb")):
        raise make_missing_extra_error("the DuckDB shell", "shell")
    return found


def _prepare(paths: list[str], database: Slot, script: Slot, study: dict[str, Any]) -> None:
    import duckdb

    from mzpeak_sql.api import exporting
    from mzpeak_sql.api.connection import connect

    with show_progress(), connect(paths, **study) as con:
        database.prepare()
        script.prepare()
        exporting.export_database(con, database.path, overwrite=True)
        with duckdb.connect(database.path, read_only=True) as exported:
            ((runs, names, spectra, points, traces, skipped),) = exported.sql(_BANNER).fetchall()
        banner = (
            f"{runs} run{'s' * (runs != 1)} ({escape_controls(', '.join(names or []))}{', …' * (runs > len(names or []))}): "
            f"{spectra:,} spectra, {points:,} points, {traces:,} chromatograms"
            + f"; {skipped} more in skipped_runs"
            * bool(skipped),
            "Views: spectra, points, peaks, chromatograms and more (SHOW TABLES). Time is in minutes.",
            "Macros: xic(mz), xics('targets'), tic(), bpc(), spectrum(index), with_fragment(mz), with_precursor(mz)",
        )
        with atomic.draft_file(script.path, True) as file:
            file.write(
                (
                    "".join(f"-- {line}\n" for line in banner)
                    + exporting.build_shell_script(con, database.path)
                ).encode()
            )


def _run_shell(arguments: list[str]) -> int:
    """Run the shell and return its exit status.

    The terminal sends it Ctrl-C; other signals are forwarded from here.
    """
    with subprocess.Popen(arguments) as shell:

        def pass_on(number: int, _: object) -> None:
            if number != signal.SIGINT:
                shell.send_signal(number)

        previous = {number: signal.signal(number, pass_on) for number in stopping.SIGNALS}
        try:
            status = shell.wait()
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
    return 128 - status if status < 0 else status


class _Shell(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        ctx.meta["for the shell"] = args[cut + 1 :]
        return super().parse_args(ctx, args[:cut])


@click.command("shell", cls=_Shell, short_help="Open the DuckDB shell on runs.")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE... [-- SHELL ARGUMENTS]")
@common.add_study_options
@click.pass_context
def command(ctx: click.Context, /, sources: tuple[str, ...], **study: Any) -> None:
    """Open the stock DuckDB shell with the views and macros of some runs.

    The runs are decoded once, into the cache. Arguments after -- go to the shell.
    """
    shell, runs = find_binary(), locate_runs(sources, lenient=study["on_error"] == "skip")
    files = [file for path in runs.values() for file in list_run_files(path)] + list(
        filter(None, [study["sample_sheet"]])
    )
    database, script = (
        Slot.for_sources(kind, files, suffix, [list(runs), study["on_error"]])
        for kind, suffix in (("decoded", ".duckdb"), ("startup", ".sql"))
    )
    if not (os.path.exists(database.path) and os.path.exists(script.path)):
        _prepare(list(runs.values()), database, script, study)
    with open(script.path, encoding="utf-8") as file:
        common.say("".join(line[3:] for line in (next(file) for _ in range(3))).rstrip(), err=True)
    ctx.exit(
        _run_shell([shell, "-cmd", f".read {quote_dot_argument(script.path)}", *ctx.meta["for the shell"]])
    )
