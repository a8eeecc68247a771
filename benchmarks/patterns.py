"""MassQL: speed beside the massql package on the corpus's queries, and an isotope search over a large run.

The package needs versions of its own, so give it an environment and name that one's Python in MASSQL_PYTHON.
"""

from __future__ import annotations

import gzip
import json
import os
import subprocess
import sys
import time
import timeit
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
from harness import Data, heading, in_new_process, seconds, show

import mzpeak_sql

_CORPUS = Path(__file__).parent.parent.parent / "shared" / "massql"
# The package loads the file again for a query with X, so its loader is replaced by one that remembers.
_PEER = """
import functools, json, sys, time, timeit
try:
    from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
    obo_cache.use_remote = False
except ImportError:
    pass
from massql import msql_engine, msql_fileloading
load = functools.cache(msql_fileloading.load_data)
msql_fileloading.load_data = lambda path, **_: load(path)
times = []
for query, path in json.load(sys.stdin):
    ms1, ms2 = load(path)
    ask = functools.partial(msql_engine.process_query, query, path, ms1_df=ms1, ms2_df=ms2)
    times.append(min(timeit.repeat(ask, timer=time.process_time, repeat=3, number=1)))
print(json.dumps(times))
"""
_PAIR = "QUERY scaninfo(MS1DATA) WHERE MS1MZ=X:TOLERANCEPPM=10{} AND MS1MZ=X+1.00335:TOLERANCEPPM=10{}"
_LARGE_QUERIES = {
    "isotope pairs with their ratio": _PAIR.format(
        ":INTENSITYMATCH=Y:INTENSITYMATCHREFERENCE", ":INTENSITYMATCH=Y*0.2:INTENSITYMATCHPERCENT=30"
    ),
    "isotope pairs with no condition on intensity": _PAIR.format("", ""),
}
_LARGE = """
import time, mzpeak_sql
con = mzpeak_sql.connect(args[0])
def measure(sql, *values):
    start = time.process_time()
    first = con.execute(sql, values).fetchall()[0][0]
    return time.process_time() - start, first
scan = min(measure("SELECT sum(mz), sum(intensity) FROM points")[0] for _ in range(3))
search = "SELECT count(*), sum(i), max(comment) FROM massql(?)"
measure(search, args[1] + " AND SCANMAX=2")
result = [scan, *measure(search, args[1])]
"""


def _fetch_frame(con: duckdb.DuckDBPyConnection, query: str) -> object:
    return con.execute("FROM massql(?)", [query]).df()


def _time_ours(cases: list[tuple[str, str]]) -> list[float]:
    """The CPU time of each query's best of three runs, each of which parses and compiles it."""
    times, connections = [], {path: mzpeak_sql.connect(path) for path in {path for _, path in cases}}
    for query, path in cases:
        with warnings.catch_warnings(action="ignore"):
            ask = partial(_fetch_frame, connections[path], query)
            times.append(min(timeit.repeat(ask, timer=time.process_time, repeat=3, number=1)))
    return times


def compare_with_package(folder: Path) -> None:
    cases = []
    for case in map(json.loads, (_CORPUS / "cases.jsonl").read_text().splitlines()):
        path = folder / case["file"].removesuffix(".gz")
        if not path.exists():
            path.write_bytes(gzip.decompress((_CORPUS / "data" / case["file"]).read_bytes()))
        cases.append((case["query"], str(path)))
    python = os.environ.get("MASSQL_PYTHON", sys.executable)
    done = subprocess.run([python, "-c", _PEER], input=json.dumps(cases), capture_output=True, text=True)
    if done.returncode:
        print(f"(the massql package is left out: {done.stderr.splitlines()[-1]})")
        return
    times = list(zip(cases, json.loads(done.stdout.splitlines()[-1]), _time_ours(cases), strict=True))
    for kind, has_x, target in (("plain", False, 3), ("X", True, 10)):
        pairs = [(theirs, ours) for (query, _), theirs, ours in times if ("=X" in query) == has_x]
        measured = " / ".join(seconds(median(side)) for side in zip(*pairs, strict=True))
        ratio = median(theirs / ours for theirs, ours in pairs)
        show(
            f"median of {len(pairs)} {kind} queries: massql's CPU time / ours",
            measured,
            ratio,
            at_least=target,
        )


def search_large_run(path: Path) -> None:
    for name, query in _LARGE_QUERIES.items():
        (scan, search, rows), peak = in_new_process(_LARGE, path, query)
        show(
            f"{name}, {rows:,} rows: CPU time / a full scan's",
            f"{seconds(search)} / {seconds(scan)}",
            search / scan,
            at_most=30,
        )
        show("its peak memory, GB", "", peak, at_most=2)


def main(data: Data) -> None:
    heading()
    if _CORPUS.is_dir():
        compare_with_package(data.folder)
    search_large_run(data.run("centroid"))
