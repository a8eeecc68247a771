"""Timing, memory, simulated runs and the table of results."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from simulate import Run
from simulate_mzml import write_mzml

import mzpeak_sql
from mzpeak_sql.support.quoting import quote_literal

LAYOUTS: dict[str, dict[str, Any]] = {
    "point": {"zeros": "mark"},
    "chunked": {"zeros": "mark", "layout": "chunked"},
}
# VmHWM is the process's own peak. Unlike ru_maxrss, it does not start from the parent's.
_REPORT = """
import json, re
_peak = re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())
print()  # DuckDB may have left its progress bar on this line.
print(json.dumps([globals().get("result"), int(_peak[1]) * 1024]))
"""


def best(action: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of several times, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(code: str, *arguments: object) -> tuple[Any, float]:
    """The code's variable `result`, and the process's peak memory in GB. The code gets `args`."""
    script = f"import sys\nargs = sys.argv[1:]\n{code}\n{_REPORT}"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        check=True,
        stdout=subprocess.PIPE,
        env=environment,
    )
    result, peak = json.loads(done.stdout.splitlines()[-1])
    return result, peak / 1e9


def reference_reader() -> Any:
    """The HUPO-PSI reader's file class, set not to look for vocabularies online; None if not installed."""
    if find_spec("mzpeak") is None:
        print("(the HUPO-PSI Python reader is not importable, so it is left out)")
        return None
    offline()
    from mzpeak import MzPeakFile

    return MzPeakFile


def reference_rate(path: Path) -> float | None:
    """Millions of points a second, over the first 200 spectra."""
    if (reader := reference_reader()) is None:
        return None
    spectra, sizes = iter(reader(path)), list[int]()
    taken = best(lambda: sizes.extend(len(s["m/z array"]) for s in islice(spectra, 200)), 1)
    return sum(sizes) / taken / 1e6


def offline() -> None:
    from psims.controlled_vocabulary.controlled_vocabulary import obo_cache

    obo_cache.use_remote = False


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1000:.3g} ms"


def heading() -> None:
    print("\n| Measure | Measured | Figure | Target |\n|---|---|---|---|")


def show(
    what: str, measured: str, ratio: float | None = None, at_most: float = 0, at_least: float = 0
) -> None:
    """One line of a Markdown table."""
    target = f"≤ {at_most:.3g}" if at_most else f"≥ {at_least:.3g}" if at_least else ""
    missed = ratio is not None and (ratio > (at_most or ratio) or ratio < at_least)
    figure = "" if ratio is None else f"{ratio:.0f}" if ratio >= 100 else f"{ratio:.3g}"
    print(f"| {what} | {measured} | {figure} | {target}{' MISSED' * missed} |", flush=True)


@dataclass(frozen=True)
class Data:
    """Simulated runs, made once in a folder."""

    folder: Path
    points: float
    large: bool  # Whether to measure at ten times the size too.

    @property
    def scales(self) -> tuple[int, ...]:
        return (1, 10) if self.large else (1,)

    def run(self, kind: str, scale: int = 1) -> Path:
        """`kind` is "centroid", or a profile run's layout."""
        path = self.folder / f"{kind}-{self.points * scale:.0f}.mzpeak"
        if not path.exists() and kind == "chunked":
            mzpeak_sql.convert(self.run("point", scale), path, **LAYOUTS[kind])
        elif not path.exists():
            Run.of_size(self.points * scale, kind == "centroid").write(str(path), **LAYOUTS.get(kind, {}))
        return path

    def mzml(self, kind: str, scale: float = 1) -> Path:
        """The same spectra as `run` has, with nothing stripped or marked."""
        path = self.folder / f"{kind}-{self.points * scale:.0f}.mzML"
        if not path.exists():
            write_mzml(
                path.with_suffix(".part"), Run.of_size(self.points * scale, kind == "centroid").records()
            )
            path.with_suffix(".part").rename(path)
        return path

    def member(self, archive: Path) -> str:
        """The signal member, unpacked for DuckDB's own reader."""
        target = archive.with_suffix(".unpacked") / "spectra_data.parquet"
        if not target.exists():
            with zipfile.ZipFile(archive) as packed:
                packed.extract(target.name, target.parent)
        return str(target)


def raw_scan(member: str, chunked: bool) -> str:
    """DuckDB's scan of a signal member, with nothing decoded."""
    rows = (
        "unnest(chunk.mz_chunk_values) AS mz, unnest(chunk.intensity) AS intensity" if chunked else "point.*"
    )
    return f"SELECT count(*), sum(mz), sum(intensity) FROM (SELECT {rows} FROM {quote_literal(member)})"
