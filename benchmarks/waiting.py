"""What people wait for: the first spectrum, and small questions against the large ones that hold them."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb
from harness import Data, heading, seconds, show
from simulate import COMPOUNDS

import mzpeak_sql

_TOTALS = "SELECT count(*), sum(mz), sum(intensity) FROM points"
Times = tuple[float, float]  # Seconds by the clock, and of CPU.


def measure(action: Callable[[], Any], repeats: int = 5) -> Times:
    """The shortest of several times, after one call that warms the caches. Freeing the result is not timed."""
    action()
    times = []
    for _ in range(repeats):
        start, used = time.perf_counter(), time.process_time()
        result = action()
        times.append((time.perf_counter() - start, time.process_time() - used))
        del result
    return min(clock for clock, _ in times), min(cpu for _, cpu in times)


def compare(what: str, ours: Times, base: Times, at_most: float = 0) -> None:
    measured = f"{seconds(ours[0])} / {seconds(base[0])}; by CPU time {ours[1] / base[1]:.2g}"
    show(what, measured, ours[0] / base[0], at_most=at_most)


def _measure_opening(data: Data, kind: str) -> None:
    path = data.run(kind)

    def read_first_spectrum() -> duckdb.DuckDBPyConnection:
        con = mzpeak_sql.connect(path)
        con.sql("FROM spectrum(100)").fetchnumpy()
        return con

    ours, base = measure(read_first_spectrum, 25), measure(duckdb.connect, 25)
    compare(f"{kind}: connect and a first spectrum / duckdb.connect()", ours, base, 5)


def _measure_small_questions(data: Data, kind: str) -> None:
    con = mzpeak_sql.connect(data.run(kind))
    con.execute(
        "CREATE TABLE ids AS SELECT run, spectrum_index FROM spectra WHERE hash(spectrum_index) % 200 = 0"
    )
    ((end,),) = con.sql("SELECT max(time) FROM spectra").fetchall()

    def time_query(text: str, run: Callable[[str], Any] = con.sql) -> Times:
        return measure(lambda: run(text).fetchall())

    rewriting = partial(mzpeak_sql.sql, con)
    trace = f"SELECT sum(intensity) FROM xic({COMPOUNDS[-1][2]})"
    part = time_query(f"{trace} WHERE time BETWEEN {end * 0.5} AND {end * 0.55}")
    compare(f"{kind}: a twentieth of an XIC, by WHERE / the whole", part, time_query(trace), 0.25)
    scan = time_query(_TOTALS)
    joined = time_query(f"{_TOTALS} JOIN ids USING (run, spectrum_index)", rewriting)
    compare(f"{kind}: one spectrum in 200, joined by run and index / full scan", joined, scan, 0.5)
    joined = time_query(f"{_TOTALS} JOIN ids USING (spectrum_index)")
    compare(f"{kind}: the same by index alone, on the plain connection / full scan", joined, scan, 0.5)
    compare(f"{kind}: count(*) / full scan", time_query("SELECT count(*) FROM points", rewriting), scan, 0.2)
    summed = time_query("SELECT sum(intensity) FROM points", rewriting)
    compare(f"{kind}: sum(intensity) / full scan", summed, scan, 0 if kind == "centroid" else 0.7)


def main(data: Data) -> None:
    heading()
    for kind in ("point", "chunked", "centroid"):
        _measure_opening(data, kind)
        _measure_small_questions(data, kind)
