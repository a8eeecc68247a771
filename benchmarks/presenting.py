"""The plain-SQL decoder in the stock shell, and the report."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path

from harness import LAYOUTS, Data, best, heading, reference_rate, seconds, show
from reading import FULL_SCAN, fetch
from simulate import Run

import mzpeak_sql
from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.display.report.page import render_page
from mzpeak_sql.engine.definitions import build_standalone_script
from mzpeak_sql.support.quoting import quote_literal

_TARGETS = str(Path(__file__).parent.parent / "examples" / "targets.csv")


def _run(*command: object, script: str = "") -> str:
    return subprocess.run(
        list(map(str, command)), input=script, check=True, capture_output=True, text=True
    ).stdout


def _plain_sql(data: Data, layout: str) -> None:
    path = data.folder / f"{layout}-{data.points / 10:.0f}-folder.mzpeak"
    if not path.exists():
        Run.of_size(data.points / 10).write(str(path), container="directory", **LAYOUTS[layout])
    script = f"{build_standalone_script()}\nSET VARIABLE mzpeak = {quote_literal(str(path))};\n{FULL_SCAN};"
    decode = partial(_run, find_binary(), "-bail", "-csv", "-noheader", script=script)
    points = int(decode().split(",")[0])
    assert points == fetch(mzpeak_sql.connect(path), FULL_SCAN)[0][0]
    ours, theirs = points / best(decode, 2) / 1e6, reference_rate(path)
    ratio = ours / theirs if theirs else None
    show(
        f"{layout}: plain SQL's rate / HUPO-PSI's",
        f"{ours:.3g} / {theirs or 0:.3g} M points/s",
        ratio,
        at_least=2,
    )


def main(data: Data) -> None:
    heading()
    for layout in LAYOUTS:
        _plain_sql(data, layout)
        path, ours = data.run(layout), [sys.executable, "-m", "mzpeak_sql"]
        scan = best(partial(_run, *ours, "query", FULL_SCAN, path))
        report = best(
            partial(
                _run,
                *ours,
                "report",
                path,
                "--targets",
                _TARGETS,
                "-o",
                data.folder / "report.html",
                "--overwrite",
            )
        )
        show(
            f"{layout}: report with targets / full scan, as commands",
            f"{seconds(report)} / {seconds(scan)}",
            report / scan,
            at_most=3,
        )
        scan = best(partial(fetch, mzpeak_sql.connect(path), FULL_SCAN))
        report = best(lambda: render_page(mzpeak_sql.connect(path), _TARGETS, 10, {}))  # noqa: B023
        show(
            f"{layout}: the same, in one process",
            f"{seconds(report)} / {seconds(scan)}",
            report / scan,
            at_most=3,
        )
