"""A thousand runs, and an archive on a server."""

from __future__ import annotations

import os
import shutil
import sys
import zipfile
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from harness import Data, best, heading, in_new_process, seconds, show
from reading import fetch, one_spectrum
from simulate import Run

import mzpeak_sql

_FORMS: list[dict[str, Any]] = [
    {},
    {"zeros": "mark"},
    {"encoding": "delta", "zeros": "mark"},
    {"encoding": "basic", "metadata": "split"},
    {"encoding": "numpress"},
]
STUDY_XIC = "SELECT run, max(intensity) AS top FROM xic(195.08765) GROUP BY run"
_ALL_RUNS = """
import glob, resource, time, mzpeak_sql
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
paths = sorted(glob.glob(args[0] + "/*.mzpeak"))
mzpeak_sql.connect(paths[-5:]).sql(args[2]).fetchall()
con = mzpeak_sql.connect(paths[: int(args[1])])
start = time.perf_counter()
assert len(con.sql(args[2]).fetchall()) == int(args[1])
result = time.perf_counter() - start
"""


def make_study(data: Data, count: int = 1000) -> list[Path]:
    """Copies of five runs in different forms, each a hundredth of the usual size."""
    folder = data.folder / f"study-{data.points:.0f}"
    paths = [folder / f"run{number:04}.mzpeak" for number in range(count)]
    folder.mkdir(exist_ok=True)
    for number, path in enumerate(paths):
        if not path.exists() and number < len(_FORMS):
            Run(cycles=max(round(data.points / 100 / 420), 1), seed=number).write(str(path), **_FORMS[number])
        elif not path.exists():
            shutil.copyfile(paths[number % len(_FORMS)], path)
    return paths


def _footers(paths: list[Path]) -> None:
    """Straight from the file. Through zipfile's own reader, each seek would read the member."""
    for path in paths:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            for info in (info for info in archive.infolist() if info.filename.endswith(".parquet")):
                end = info.header_offset + len(info.FileHeader()) + info.file_size
                length = int.from_bytes(os.pread(file.fileno(), 4, end - 8), "little") + 8
                pq.read_metadata(pa.BufferReader(b"PAR1" + os.pread(file.fileno(), length, end - length)))


def _many_runs(data: Data) -> None:
    paths = make_study(data)
    times = best(partial(mzpeak_sql.connect, paths[0].parent)), best(partial(_footers, paths))
    show(
        "1,000 runs: connect / pyarrow reading the footers",
        " / ".join(map(seconds, times)),
        times[0] / times[1],
        at_most=3,
    )
    among, alone = mzpeak_sql.connect(paths), mzpeak_sql.connect(paths[502])
    for source in ("spectrum(500)", "xic(195.08765)", "points"):
        query = f"SELECT sum(intensity) FROM {source} WHERE run = '{paths[502].stem}'"
        assert fetch(among, query) == fetch(alone, query)
        times = best(partial(fetch, among, query), 9), best(partial(fetch, alone, query), 9)
        show(
            f"one run's {source}: among 1,000 / alone",
            " / ".join(map(seconds, times)),
            times[0] / times[1],
            at_most=3,
        )
    (few, _), (all_runs, peak) = (
        in_new_process(_ALL_RUNS, paths[0].parent, count, STUDY_XIC) for count in (100, 1000)
    )
    show(
        "XIC: 1,000 runs / 100 runs, with 256 open files",
        f"{seconds(all_runs)} / {seconds(few)}",
        all_runs / few,
    )
    show("XIC of 1,000 runs: memory, GB", "", peak, at_most=2)


def _on_a_server(data: Data) -> None:
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    path = data.folder / f"remote-{data.points:.0f}.mzpeak"
    if not path.exists():
        Run.of_size(data.points * 1.6, centroid=True).write(str(path))
    with import_module("servers").serving(data.folder) as server:
        found = one_spectrum(mzpeak_sql.connect(f"{server.url}/{path.name}"), 2000)
    assert (found["mz"] == one_spectrum(mzpeak_sql.connect(path), 2000)["mz"]).all()
    measured = f"{server.sent / 1e6:.2f} of {path.stat().st_size / 1e6:.0f} MB, {server.requests} requests"
    show(
        "connect and one spectrum over HTTP: % transferred",
        measured,
        100 * server.sent / path.stat().st_size,
        at_most=2,
    )


def main(data: Data) -> None:
    heading()
    _many_runs(data)
    _on_a_server(data)
