"""The stock shell with the extension, against a Python connection. Times are CPU time, of all threads."""

from __future__ import annotations

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

from harness import Data, heading, seconds, show
from reading import fetch
from studies import make_study

import mzpeak_sql
from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.extension.building import build_extension
from mzpeak_sql.support.quoting import quote_literal

_QUERIES = {
    "full scan": "SELECT count(*), sum(mz), sum(intensity) FROM points",
    "XIC": "SELECT max(intensity) FROM xic(195.08765)",
}
_CONNECT = "import sys, mzpeak_sql; mzpeak_sql.connect(sys.argv[1])"


def _measure_cpu(clock: Callable[[], float], action: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        action()
        times.append(clock() - start)
    return min(times)


def _read_children_cpu() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _show_ratio(what: str, ours: float, python: float, at_most: float) -> None:
    show(f"{what}: shell / Python", f"{seconds(ours)} / {seconds(python)}", ours / python, at_most=at_most)


def _compare_starts(what: str, source: Path) -> None:
    commands = (["-m", "mzpeak_sql", "shell", str(source), "--", "-c", ""], ["-c", _CONNECT, str(source)])
    run = partial(subprocess.run, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    ours, python = (
        _measure_cpu(_read_children_cpu, partial(run, [sys.executable, *words])) for words in commands
    )
    _show_ratio(f"start on {what}", ours, python, 2)


class _Shell:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def run(self, query: str) -> None:
        assert self._process.stdin and self._process.stdout
        print(f"{query};\n.print done", file=self._process.stdin, flush=True)
        assert "done\n" in self._process.stdout, "the shell ended"

    def read_cpu(self) -> float:
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def read_memory(self) -> float:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) * 1024


def _compare_queries(shell: _Shell, source: Path, temporary: Path) -> None:
    shell.run(f"LOAD {quote_literal(build_extension())}; CALL mzpeak_attach({quote_literal(str(source))})")
    with mzpeak_sql.connect(source) as con:
        for (name, query), mode in product(_QUERIES.items(), ("duckbox", "csv")):
            shell.run(f".mode {mode}\n")
            ours = _measure_cpu(shell.read_cpu, partial(shell.run, query), 8)
            python = _measure_cpu(time.process_time, partial(fetch, con, query), 8)
            _show_ratio(f"{name}, .mode {mode}", ours, python, 1.3)
    written = sum(Path(at, name).stat().st_size for at, _, names in os.walk(temporary) for name in names)
    size = source.stat().st_size
    show(
        "temporary files, % of the archive",
        f"{written / 1e6:.2f} of {size / 1e6:.0f} MB",
        100 * written / size,
    )
    memory = []
    for count in (100, 1000):
        for number in range(count):
            shell.run(f"SELECT sum(intensity) FROM spectrum({number % 100})")
        memory.append(shell.read_memory())
    measured = f"{memory[1] / 1e6:.0f} / {memory[0] / 1e6:.0f} MB"
    show("memory: after 1,000 more queries / before", measured, memory[1] / memory[0], at_most=1.1)


def main(data: Data) -> None:
    heading()
    source = data.run("chunked")
    _compare_starts("one run", source)
    _compare_starts("1,000 runs", make_study(data)[0].parent)
    with (
        tempfile.TemporaryDirectory() as temporary,
        subprocess.Popen(
            [find_binary(), "-unsigned", "-no-init", "-bail", "-csv"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": temporary},
        ) as process,
    ):
        _compare_queries(_Shell(process), source, Path(temporary))
