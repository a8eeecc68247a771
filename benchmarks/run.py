"""Run the benchmarks and print their results as Markdown tables. docs/performance.md has the method."""

from __future__ import annotations

import argparse
import compileall
import os
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import mzpeak_sql

SUITES = (
    "reading",
    "writing",
    "converting",
    "exporting",
    "querying",
    "waiting",
    "comparing",
    "presenting",
    "hosting",
    "searching",
    "studies",
    "many",
    "picking",
    "patterns",
    "quantifying",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"some of {', '.join(SUITES)} (default: all)"
    )
    parser.add_argument("--points", type=float, default=50e6, help="the size of the simulated runs")
    parser.add_argument("--large", action="store_true", help="measure at ten times that size too")
    parser.add_argument("--data", type=Path, help="keep the simulated runs in this folder, and reuse them")
    given = parser.parse_args()
    if unknown := set(given.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    sys.path.append(str(Path(__file__).parent.parent / "examples"))
    from harness import Data

    # As pip does on installing. A checkout may have no bytecode, which would count against every command.
    compileall.compile_dir(Path(mzpeak_sql.__file__).parent, quiet=1)

    packages = ", ".join(f"{name} {version(name)}" for name in ("duckdb", "pyarrow", "numba"))
    print(
        f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}; {given.points:,.0f} points"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.data or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["MZPEAK_SQL_CACHE"] = scratch
        for suite in given.suites or SUITES:
            print(f"\n## {suite}")
            import_module(suite).main(Data(folder, given.points, given.large))


if __name__ == "__main__":
    main()
