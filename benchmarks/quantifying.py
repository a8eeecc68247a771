"""quantify() against xics() of the same targets, and its memory on a thousand runs."""

from __future__ import annotations

import warnings
from functools import partial

from harness import Data, best, heading, in_new_process, seconds, show
from reading import fetch
from simulate import MZ_RANGE
from studies import make_study

import mzpeak_sql

# Each target is a point of the run, drawn at random, so that every trace has signal to look through.
_TARGETS = """
CREATE TABLE timed AS SELECT mz, time FROM (FROM points WHERE ms_level = 1 AND intensity > 0) USING SAMPLE 1000 (reservoir, 0);
CREATE TABLE untimed AS SELECT mz FROM timed
"""
_STUDY = f"""
import mzpeak_sql, time, warnings
warnings.simplefilter("ignore")
con = mzpeak_sql.connect(args[0])
con.execute("CREATE TABLE t AS SELECT {MZ_RANGE[0]} + range * {(MZ_RANGE[1] - MZ_RANGE[0]) / 100} AS mz FROM range(100)")
start = time.perf_counter()
con.execute("CREATE TABLE areas AS FROM quantify('t')")
result = time.perf_counter() - start
assert con.sql("SELECT count(*) FROM areas").fetchall() == [(100 * 1000,)]
"""


def compare_with_xics(data: Data, kind: str) -> None:
    con = mzpeak_sql.connect(data.run(kind))
    con.execute(_TARGETS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        traces = best(partial(fetch, con, "SELECT sum(intensity) FROM xics('untimed')"), 5)
        for targets, words in (("timed", "with times"), ("untimed", "without times")):
            taken = best(partial(fetch, con, f"SELECT sum(area) FROM quantify('{targets}')"), 5)
            measured = f"{seconds(taken)} / {seconds(traces)}"
            show(f"{kind}: 1,000 targets {words}, quantify / xics", measured, taken / traces, at_most=1.5)


def main(data: Data) -> None:
    heading()
    for kind in ("point", "chunked", "centroid"):
        compare_with_xics(data, kind)
    taken, peak = in_new_process(_STUDY, make_study(data)[0].parent)
    show("100 targets in 1,000 runs: memory, GB", seconds(taken), peak, at_most=2)
