"""Chromatograms and target lists, with and without the index, against DuckDB's raw scan."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
from harness import Data, best, heading, in_new_process, raw_scan, seconds, show
from peers import Ours, Query
from reading import fetch, random_spectrum
from simulate import COMPOUNDS, MZ_RANGE, Run

import mzpeak_sql


def queries(run: Run) -> dict[str, Query]:
    _, _, mz, _, _, fragments = COMPOUNDS[-1]
    middle = next(
        r.spectrum_id for r in run.records() if r.ms_level == 1 and r.spectrum_id >= min(run.cycles, 2000)
    )
    targets = np.random.default_rng(0).uniform(*MZ_RANGE, 1000 - len(COMPOUNDS)).tolist() + [
        c[2] for c in COMPOUNDS
    ]
    return {
        "MS1 spectrum": Query(index=middle),
        "MS2 spectrum": Query(index=middle + 1),
        "chromatogram": Query(ms_level=1, targets=(mz,)),
        "time range": Query(ms_level=1, minutes=(run.minutes / 2 + 0.001, run.minutes / 2 + 1.001)),
        "precursor search": Query(ms_level=2, precursor=mz),
        "fragment search": Query(ms_level=2, targets=(fragments[-1],)),
        "full scan": Query(),
        "1,000 targets": Query(ms_level=1, targets=tuple(targets)),
    }


@contextmanager
def indexed(path: Path) -> Iterator[float]:
    """The run has an index for a while. Yields the seconds that building it took."""
    start = time.perf_counter()
    (index,) = mzpeak_sql.build_index(path)
    try:
        yield time.perf_counter() - start
    finally:
        os.unlink(index)


def _measure_zeros(path: Path) -> None:
    code = """
import mzpeak_sql
con = mzpeak_sql.connect(args[0])
con.execute("CREATE TABLE t AS SELECT 100 + range * 0.7 AS mz FROM range(1000)")
con.sql(f"SELECT sum(intensity) FROM xics('t', zeros := {args[1]})").fetchall()
"""
    dense, sparse = (in_new_process(code, path, zeros)[1] for zeros in (True, False))
    show("memory of 1,000 targets, with zeros / without", f"{dense:.2f} GB / {sparse:.2f} GB", dense / sparse)


def _against_targets(data: Data, kind: str) -> None:
    path, asked = data.run(kind), queries(Run.of_size(data.points, kind == "centroid"))
    ours = Ours(str(path))
    raw = best(partial(fetch, duckdb.connect(), raw_scan(data.member(path), kind == "chunked")))
    one = best(partial(ours.answer, asked["chromatogram"]))
    ours.answer(asked["1,000 targets"])  # This makes the table `targets`.
    plain = {
        "WHERE mz BETWEEN": "SELECT time, sum(intensity) FROM points WHERE mz BETWEEN 195.086 AND 195.09 GROUP BY ALL",
        "range join to 1,000 targets": "SELECT t.mz, sum(intensity) FROM points p JOIN targets t ON within_ppm(p.mz, t.mz) GROUP BY ALL",
    }

    def rewritten(text: str) -> None:
        relation = mzpeak_sql.sql(ours.con, text)
        assert relation is not None
        relation.fetchall()

    for name, text in plain.items():
        taken = best(partial(rewritten, text))
        show(f"{kind}: {name}, rewritten / raw scan", f"{seconds(taken)} / {seconds(raw)}", taken / raw)
    if kind == "centroid":
        _measure_zeros(path)
    with indexed(path) as building:
        taken = best(partial(ours.answer, asked["chromatogram"]), 9)
        show(
            f"{kind}: raw scan / indexed XIC", f"{seconds(raw)} / {seconds(taken)}", raw / taken, at_least=30
        )
        taken = best(partial(rewritten, plain["WHERE mz BETWEEN"]), 5)
        show(
            f"{kind}: raw scan / indexed WHERE mz BETWEEN", f"{seconds(raw)} / {seconds(taken)}", raw / taken
        )
        size = os.path.getsize(mzpeak_sql.build_index(path)[0]) / path.stat().st_size
        show(f"{kind}: index size / archive size", f"built in {seconds(building)}", size)
    if data.large and kind != "centroid":
        large = data.run(kind, 10)
        for name, small in (("full scan", best(partial(ours.answer, Query()))), ("chromatogram", one)):
            taken = best(partial(Ours(str(large)).answer, asked[name]), 2)
            show(f"{kind}: {name}, 10x the size / 1x", f"{seconds(taken)} / {seconds(small)}", taken / small)
        times = [random_spectrum(run, None)[0] for run in (large, path)]
        show(
            f"{kind}: one spectrum, 10x the size / 1x",
            " / ".join(map(seconds, times)),
            times[0] / times[1],
            at_most=2,
        )
        code = "from querying import *\nlist(map(Ours(args[0]).answer, queries(Run()).values()))"
        show(
            f"{kind}: memory of all queries, 10x the size, GB", "", in_new_process(code, large)[1], at_most=2
        )
    if data.large and kind == "point":
        code = "import mzpeak_sql, os\nos.unlink(*mzpeak_sql.build_index(args[0]))"
        show(
            "memory of indexing, 10x the size, GB", "", in_new_process(code, data.run(kind, 10))[1], at_most=2
        )


def main(data: Data) -> None:
    heading()
    for kind in ("point", "chunked", "centroid"):
        _against_targets(data, kind)
        commands = (
            ["-m", "mzpeak_sql", "info", str(data.run(kind))],
            ["-c", "import duckdb, pyarrow.parquet"],
        )
        times = [
            best(partial(subprocess.run, [sys.executable, *c], check=True, capture_output=True), 7)
            for c in commands
        ]
        show(
            f"{kind}: info / importing duckdb and pyarrow",
            " / ".join(map(seconds, times)),
            times[0] / times[1],
            at_most=1.5,
        )
