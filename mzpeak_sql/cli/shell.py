"""`mzpeak-sql shell`: open the stock DuckDB shell on runs."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError, make_missing_extra_error
from mzpeak_sql.files import atomic
from mzpeak_sql.files.cache import Slot, read_state
from mzpeak_sql.formats.finding import list_run_files, locate_runs
from mzpeak_sql.support import stopping
from mzpeak_sql.support.quoting import escape_controls, quote_dot_argument, quote_literal

_BANNER = """
    SELECT (SELECT count(*) FROM runs), (SELECT list(run) FROM (FROM runs LIMIT 4)), (SELECT count(*) FROM spectra),
           (SELECT count(*) FROM points), (SELECT count(*) FROM chromatograms), (SELECT count(*) FROM skipped_runs)"""
_NO_WRITERS = (
    "Warning: this shell cannot write spectra. COPY to a name such as x.mgf, x.mzML or x.mzpeak gives a CSV table, "
    'and replaces any file of that name. Use `mzpeak-sql query "FROM spectra …" SOURCE -o x.mgf`.'
)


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


def _check_loads(shell: str, extension: str) -> None:
    """Try the extension in this binary, which may be too old or unable to load any. Success is remembered."""
    proof = f"{extension}.{read_state([shell])}.loads"
    if not os.path.exists(proof):
        trial = [shell, "-no-init", "-unsigned", "-c", f"LOAD {quote_literal(extension)}"]
        done = subprocess.run(
            trial, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise MzPeakError(f"{shell} cannot load the extension: {done.stderr.strip()[-500:]}")
        with suppress(OSError):
            Path(proof).touch()


def _build_loading(extension: str, arguments: list[str]) -> list[str]:
    """The commands that load the extension, and then allow no other unsigned one unless the user does."""
    is_allowed = bool({"-unsigned", "--unsigned"} & set(arguments))
    return [f"LOAD {quote_literal(extension)}"] + ["SET allow_unsigned_extensions = false"] * (not is_allowed)


def _run_commands(shell: str, commands: list[str], arguments: list[str]) -> int:
    return _run_shell(
        [shell, "-unsigned", *(word for line in commands for word in ("-cmd", line)), *arguments]
    )


def _run_live(shell: str, extension: str, request: dict[str, Any], arguments: list[str]) -> int:
    """Start the shell with the extension, which opens the runs and writes the script that makes their views."""
    with tempfile.TemporaryDirectory(prefix="mzpeak-sql-") as folder:
        script, asked = Path(folder, "views.sql"), Path(folder, "request.json")
        script.write_text(".exit 1\n")  # It stays so if the runs cannot be opened.
        # In a private file, since other users can see a command's arguments, and a URL may hold credentials.
        asked.write_text(json.dumps({**request, "script": str(script)}))
        commands = [
            *_build_loading(extension, arguments),
            # Unlike a SELECT, this prints nothing.
            f"SET VARIABLE _mzpeak = _mzpeak_shell({quote_literal(str(asked))}); RESET VARIABLE _mzpeak",
            f".read {quote_dot_argument(str(script))}",
        ]
        return _run_commands(shell, commands, arguments)


def _run_on_copy(shell: str, sources: tuple[str, ...], study: dict[str, Any], arguments: list[str]) -> int:
    """Start the shell on a decoded copy of the runs, which needs no extension."""
    runs = locate_runs(sources, lenient=study["on_error"] == "skip")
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
    return _run_shell([shell, "-cmd", f".read {quote_dot_argument(script.path)}", *arguments])


@click.command("shell", cls=_Shell, short_help="Open the DuckDB shell on runs.")
@click.argument("sources", nargs=-1, metavar="[SOURCE]... [-- SHELL ARGUMENTS]")
@common.add_study_options
@click.pass_context
def command(ctx: click.Context, /, sources: tuple[str, ...], **study: Any) -> None:
    """Open the stock DuckDB shell with the views and macros of some runs.

    The runs are read in place, through the extension. Without a SOURCE, open them later with
    CALL mzpeak_attach('path'). Arguments after -- go to the shell.
    """
    from mzpeak_sql.extension.building import build_extension

    if not sources and (study["sample_sheet"] or study["on_error"] == "skip"):
        raise click.UsageError("--sample-sheet and --on-error need a SOURCE.")
    shell, arguments = find_binary(), ctx.meta["for the shell"]
    try:
        _check_loads(shell, extension := build_extension())
    except MzPeakError as error:
        if not sources:
            raise
        common.say(f"Warning: the shell gets a decoded copy of the runs, because {error}", err=True)
        common.say(_NO_WRITERS, err=True)
        ctx.exit(_run_on_copy(shell, sources, study, arguments))
    if not sources:
        common.say("No runs are open. Try CALL mzpeak_attach('study/*.mzML') or FROM 'run.mzpeak'.", err=True)
        ctx.exit(_run_commands(shell, _build_loading(extension, arguments), arguments))
    ctx.exit(_run_live(shell, extension, {"sources": sources, **study}, arguments))
