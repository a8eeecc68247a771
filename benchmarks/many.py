"""Many targets, many runs, and the first use after installing."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import psutil
import pyarrow as pa
from harness import Data, heading, raw_scan, seconds, show
from reading import fetch
from simulate import COMPOUNDS, MZ_RANGE, Run
from studies import STUDY_XIC, make_study

import mzpeak_sql

_EXAMPLES = Path(__file__).parent.parent / "examples"
_SUM = "SELECT count(*), sum(intensity) FROM "
Times = tuple[float, float]  # Seconds on the clock, and of CPU.


def _count_cpu(processes: list[psutil.Process]) -> float:
    return time.process_time() + sum(sum(process.cpu_times()[:2]) for process in processes)


def _measure(*actions: Callable[[], Any], repeats: int = 9) -> list[Times]:
    """Each action's best times, with the CPU of child processes. The actions take turns, to share any noise."""
    children, found = psutil.Process().children(recursive=True), []
    for action in actions * repeats:
        clock, cpu = time.perf_counter(), _count_cpu(children)
        action()
        found.append((time.perf_counter() - clock, _count_cpu(children) - cpu))
    return [(clock, cpu) for clock, cpu in np.reshape(found, (repeats, -1, 2)).min(axis=0).tolist()]


def _show_ratio(what: str, ours: Times, baseline: Times, at_most: float) -> None:
    measured = f"{seconds(ours[0])} / {seconds(baseline[0])}; {ours[1] / baseline[1]:.2f} in CPU time"
    show(what, measured, ours[0] / baseline[0], at_most=at_most)


def _connect_with_targets(path: Path, minutes: float) -> duckdb.DuckDBPyConnection:
    """With 1,000 targets in the table `whole`, and the same with one-minute windows in `timed`."""
    con, random = mzpeak_sql.connect(path), np.random.default_rng(0)
    mz = [*random.uniform(*MZ_RANGE, 1000 - len(COMPOUNDS)), *(compound[2] for compound in COMPOUNDS)]
    start = random.uniform(0, max(minutes - 1, 0), 1000)
    con.from_arrow(pa.table({"mz": mz})).create("whole")
    con.from_arrow(pa.table({"mz": mz, "time_from": start, "time_to": start + 1})).create("timed")
    return con


def _measure_targets(data: Data, kind: str) -> None:
    path, minutes = data.run(kind), Run.of_size(data.points, kind == "centroid").minutes
    con = _connect_with_targets(path, minutes)
    raw, one, many = _measure(
        partial(fetch, duckdb.connect(), raw_scan(data.member(path), kind == "chunked")),
        partial(fetch, con, f"{_SUM} xic({COMPOUNDS[-1][2]})"),
        partial(fetch, con, f"{_SUM} xics('whole')"),
    )
    _show_ratio(f"{kind}: XIC / raw scan", one, raw, 1.3 if kind == "chunked" else 1.1)
    _show_ratio(f"{kind}: 1,000 targets / XIC", many, one, 1.5)
    if kind == "chunked":  # Its index is that of the point layout.
        return
    link = data.folder / f"indexed-{path.name}"  # Another name, so that the other suites find no index.
    if not link.exists():
        os.link(path, link)
    mzpeak_sql.build_index(link)
    indexed, traces = _connect_with_targets(link, minutes), "SELECT * EXCLUDE (run) FROM xics('timed')"
    assert fetch(indexed, traces) == fetch(con, traces)
    timed, full = _measure(
        partial(fetch, indexed, f"{_SUM} xics('timed')"),
        partial(fetch, con, "SELECT sum(mz), sum(intensity) FROM points"),
    )
    _show_ratio(f"{kind}: 1,000 one-minute targets, indexed / full scan", timed, full, 0.3)


def _measure_cluster(data: Data) -> None:
    from mzpeak_sql.cluster import map_reduce
    from mzpeak_sql.support.processes import open_client

    paths, answers = make_study(data, 100), []
    with open_client(None) as client:
        spread, alone = _measure(
            lambda: answers.append(map_reduce(paths, STUDY_XIC, client=client).fetchall()),
            lambda: answers.append(sorted(fetch(mzpeak_sql.connect(paths), STUDY_XIC))),
            repeats=2,
        )
    assert all(answer == answers[0] for answer in answers)
    _show_ratio("XIC of 100 runs: local cluster / one connection", spread, alone, 1.5)


def _measure_first_use(what: str, *arguments: object) -> None:
    """A command with nothing compiled, against the same again. It must be quick, or say why it is not."""
    command, taken, said = [sys.executable, "-m", "mzpeak_sql", *map(str, arguments)], [], []
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        for _ in range(2):
            start = time.perf_counter()
            done = subprocess.run(command, check=True, capture_output=True, env=environment)
            taken.append(time.perf_counter() - start)
            said.append(b"is compiling" in done.stderr)
    assert not said[1]
    measured = " / ".join(map(seconds, taken)) + "; it says that it is compiling" * said[0]
    show(f"{what} after installing / later", measured, taken[0] / taken[1], at_most=0 if said[0] else 3)


def main(data: Data) -> None:
    heading()
    for kind in ("point", "chunked", "centroid"):
        _measure_targets(data, kind)
    _measure_cluster(data)
    _measure_first_use("first query", "query", "SELECT sum(mz) FROM points", data.run("chunked"))
    library, run = _EXAMPLES / "simulated.msp", _EXAMPLES / "simulated.mzpeak"
    _measure_first_use("first library search", "library", "search", library, run)
