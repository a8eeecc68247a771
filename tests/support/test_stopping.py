"""The command under Ctrl-C, SIGTERM, SIGHUP and a full disk. Each runs as a process of its own."""

import os
import signal
import subprocess
import sys
import time
import zipfile

import pytest
from helpers import EXAMPLE, members, zipped

WORDS = {signal.SIGINT: "Interrupted.\n", signal.SIGTERM: "Terminated.\n", signal.SIGHUP: "Hung up.\n"}
ENDLESS = "SELECT sum(hash(range)) FROM range(1000000000000000)"


def start(folder, prelude, *arguments):
    """The command, in a process group of its own as under a terminal, with `folder` for every temporary file."""
    script = (
        "import os, signal, sys, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"signal.signal(signal.SIGHUP, signal.SIG_DFL)\n{prelude}\nfrom mzpeak_sql.cli import main\nmain()"
    )
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process):
    """The status and the messages. The pipes close only when the worker processes have ended too."""
    try:
        messages = process.communicate(timeout=60)[1]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    return process.returncode, messages


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


@pytest.mark.parametrize("module", ["click", "mzpeak_sql.errors", "_duckdb"])
def test_ctrl_c_during_imports(tmp_path, module):
    prelude = (
        f"sys.addaudithook(lambda e, a: e == 'import' and a[0] == {module!r} and signal.raise_signal(2))"
    )
    assert finish(start(tmp_path, prelude, "query", "SELECT 1")) == (130, "Interrupted.\n")


def test_a_signal_during_an_import_inside_a_query_leaves_no_inflated_member(tmp_path):
    zipped(tmp_path / "x.mzpeak", members(EXAMPLE), zipfile.ZIP_DEFLATED)
    prelude = "sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'numba' and os.kill(os.getpid(), 15))"
    process = start(tmp_path, prelude, "query", "FROM points", "x.mzpeak", "-o", "x.csv")
    assert finish(process) == (143, "Terminated.\n")
    assert os.listdir(tmp_path) == ["x.mzpeak"]


@pytest.mark.parametrize(("sent", "output"), [(signal.SIGINT, "x.parquet"), (signal.SIGTERM, "x.xlsx")])
def test_a_query_is_stopped(tmp_path, sent, output):
    process = start(tmp_path, "", "query", ENDLESS, "-o", output)
    wait_until(lambda: any(path.name.startswith((".x", "openpyxl")) for path in tmp_path.iterdir()), process)
    time.sleep(0.2)
    process.send_signal(sent)
    assert finish(process) == (128 + sent, WORDS[sent])
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(("sent", "output"), [(signal.SIGTERM, "x.duckdb"), (signal.SIGHUP, "flat")])
def test_an_export_is_stopped(tmp_path, sent, output):
    process = start(tmp_path, "", "export", EXAMPLE, "-o", output)
    wait_until(lambda: any(files for _, _, files in os.walk(tmp_path)), process)
    process.send_signal(sent)
    assert finish(process) == (128 + sent, WORDS[sent])
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("then", ["pass", "time.sleep(600)"])
def test_an_interruption_that_is_swallowed_still_stops_and_publishes_nothing(tmp_path, then):
    prelude = f"""
from mzpeak_sql.files import atomic
def flush(path):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        {then}
atomic._flush = flush"""
    assert finish(start(tmp_path, prelude, "query", "SELECT 1", "-o", "x.csv")) == (130, "Interrupted.\n")
    assert os.listdir(tmp_path) == []


JOBS = """
import os, time
from mzpeak_sql.files import atomic

with open("imported", "a") as marks:
    marks.write(".")
time.sleep(0.2)

def convert_file(source, target, options):
    with atomic.draft_path(target, False) as draft:
        open(draft, "w").close()
        time.sleep(600)
"""


@pytest.mark.parametrize(
    ("sent", "is_early"),
    [(signal.SIGINT, True), (signal.SIGINT, False), (signal.SIGTERM, False), (signal.SIGKILL, False)],
)
def test_worker_processes_end_with_the_command(tmp_path, sent, is_early):
    (tmp_path / "jobs.py").write_text(JOBS)
    (tmp_path / "out").mkdir()
    for name in "abc":
        (tmp_path / f"{name}.mgf").touch()
    prelude = "import jobs\nsys.modules['mzpeak_sql.api.conversion'] = jobs"
    process = start(tmp_path, prelude, "convert", "*.mgf", "-o", "out", "-j", 2)
    if is_early:
        marks = tmp_path / "imported"
        wait_until(lambda: marks.exists() and marks.stat().st_size > 1, process)
    else:
        wait_until(lambda: len(os.listdir(tmp_path / "out")) == 2, process)
    (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
    outcome = finish(process)
    assert sent == signal.SIGKILL or outcome == (128 + sent, WORDS[sent])
    assert os.listdir(tmp_path / "out") == []


def test_sigterm_is_passed_on_to_the_shell(tmp_path):
    prelude = "from mzpeak_sql.cli import shell\nshell.find_binary = lambda: './fake'"
    (tmp_path / "fake").write_text("#!/bin/sh\nsleep 0.2\nkill $PPID\nexec sleep 600\n")
    (tmp_path / "fake").chmod(0o755)
    assert finish(start(tmp_path, prelude, "shell", EXAMPLE.with_suffix(".msp")))[0] == 143


def test_nohup_is_respected(tmp_path):
    prelude = (
        "signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'click' and signal.raise_signal(signal.SIGHUP))"
    )
    assert finish(start(tmp_path, prelude, "--version")) == (0, "")


@pytest.mark.parametrize("limit", [20_000, 1_000_000])
def test_an_export_to_a_full_disk_leaves_nothing(tmp_path, limit):
    prelude = f"import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    status, messages = finish(start(tmp_path, prelude, "export", EXAMPLE, "-o", "x.duckdb"))
    assert status == 1 and "too large" in messages and ".part" not in messages
    assert os.listdir(tmp_path) == []
