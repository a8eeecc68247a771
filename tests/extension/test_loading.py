"""Building and loading the extension, attaching runs, and the shell's life from its start to its exit."""

import os
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import duckdb
import pexpect
import pytest
from helpers import EXAMPLE, ROOT, cli, rows
from live_shell import loading, open_session, require_extension
from packaging.requirements import Requirement
from servers import serving
from stock_shell import through_us

import mzpeak_sql
from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.extension import internals
from mzpeak_sql.support.quoting import quote_literal

ATTACH = f"CALL mzpeak_attach({quote_literal(str(EXAMPLE))})"


def test_what_to_install_is_said(tmp_path, monkeypatch):
    require_extension()
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path))
    for compiler, message in (("no-such-compiler", "Install gcc or clang"), ("false", "could not build")):
        monkeypatch.setenv("CC", compiler)
        done = cli("extension")
        assert done.exit_code == 1 and message in done.stderr
        done = cli("shell")
        assert done.exit_code == 1 and message in done.stderr
    monkeypatch.setattr(sysconfig, "get_config_var", {"LDVERSION": "0.0", "INSTSONAME": "libpython0.0.a"}.get)
    assert "--enable-shared" in cli("extension").stderr


def test_the_extra_installs_only_shells_whose_layout_is_known():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (wanted,) = map(Requirement, project["optional-dependencies"]["shell"])
    allowed = wanted.specifier.filter(f"{major}.{minor}.9" for major in range(5) for minor in range(9))
    assert tuple(f"v{version[:-1]}" for version in allowed) == internals._KNOWN_RELEASES


def test_a_venv_in_an_awkward_path_needs_no_environment(tmp_path):
    """The package is laid out as in its wheel, and the dependencies are borrowed."""
    require_extension()
    home = tmp_path / 'my größe "v\\env'
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    (site,) = home.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copytree(ROOT / "mzpeak_sql", site / "mzpeak_sql")
    shutil.copytree(ROOT / "sql", site / "mzpeak_sql" / "engine" / "sql_files")
    bare = {"PATH": os.environ["PATH"], "MZPEAK_SQL_CACHE": str(home / "cache")}
    build = [home / "bin" / "python", "-m", "mzpeak_sql", "extension"]
    path = subprocess.check_output(build, cwd=tmp_path, env=bare, encoding="utf-8").strip()
    query = f"LOAD {quote_literal(path)}; SELECT count(*) FROM '{EXAMPLE}'"
    command = [find_binary(), "-unsigned", "-csv", "-noheader", "-c", query]
    done = subprocess.run(command, env={"PYTHONHOME": "/nowhere"}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert [(int(done.stdout),)] == rows(EXAMPLE, "SELECT count(*) FROM points")


def test_python_is_told_to_use_register():
    with (
        duckdb.connect(config={"allow_unsigned_extensions": True}) as con,
        pytest.raises(duckdb.Error) as raised,
    ):
        con.execute(f"LOAD {quote_literal(require_extension())}")
    assert "mzpeak_sql.register" in str(raised.value)


def test_attaching_in_a_database_file(tmp_path):
    shutil.copyfile(EXAMPLE, tmp_path / "a.mzpeak")
    (tmp_path / "sheet.csv").write_text("file,group\na,control\n")
    load = f"\nLOAD {quote_literal(require_extension())}"
    with serving(tmp_path) as server, open_session(loading("own.duckdb"), tmp_path) as shell:
        assert shell.rows("CREATE TABLE samples AS SELECT 7; SELECT count(*) FROM (SHOW TABLES)") == [(1,)]
        said = shell.say(ATTACH)
        assert "already has your table samples" in said and "mzpeak_attach(…, schema :=" in said
        shell.say("ALTER TABLE samples RENAME TO mine")
        assert "not NULL" in shell.say("CALL mzpeak_attach(['a.mzpeak', NULL])")
        assert "on_error must be" in shell.say("CALL mzpeak_attach('a.mzpeak', on_error := 'x')")
        assert "does not exist" in shell.say(f"EXPLAIN {ATTACH}; FROM spectra")
        assert "does not exist" in shell.say("FROM lab.raw")
        shell.say(f"CALL mzpeak_attach(['{server.url}/a.mzpeak'], sample_sheet := 'sheet.csv')")
        joined = 'SELECT "group", count(*) FROM tic() JOIN sample_sheet USING (run), mine GROUP BY ALL'
        assert shell.rows(joined) == [("control", 120)]

        # The extension does not keep the database open, so the shell's last checkpoint is made.
        shell.say(".open\n")
        assert not (tmp_path / "own.duckdb.wal").exists()
        shell.say(f".open --readonly own.duckdb{load}")
        assert "Pass the sources to mzpeak_attach again" in shell.say("FROM spectra")
        assert "is read-only" in shell.say(ATTACH)
        shell.say(f".open own.duckdb{load}")
        assert shell.rows(f"{ATTACH}; SELECT count(*) FROM tic(), mine") == [(1,), (120,)]
    with mzpeak_sql.connect(EXAMPLE, database=tmp_path / "own.duckdb") as con:
        assert rows(con, "SELECT count(*) FROM spectra, mine") == [(480,)]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def count_files_open_in(folder, parent):
    (child,) = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    count = 0
    for link in Path(f"/proc/{child}/fd").iterdir():
        with suppress(FileNotFoundError):
            count += link.readlink().parent == folder
    return count


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_an_error_and_ctrl_c_and_exit_on_a_terminal(tmp_path):
    require_extension()
    (tmp_path / "tmp").mkdir()
    command = [*map(str, through_us(EXAMPLE)), "-no-init", "-list", "-dark-mode"]
    environment = os.environ | {"TERM": "dumb", "TMPDIR": str(tmp_path / "tmp")}
    with pexpect.spawn(command[0], command[1:], cwd=tmp_path, env=environment, timeout=30) as shell:
        shell.logfile_read = sys.stdout.buffer

        def ask(text, answer):
            shell.expect_exact("D ")
            shell.sendline(text)
            shell.expect_exact(answer)

        ask("FROM xics('missing.csv');", "no such file")
        ask("SELECT 'unsigned ' || current_setting('allow_unsigned_extensions');", "unsigned false")
        ask(f"{ATTACH};", "would hide the new ones")

        shell.expect_exact("D ")
        shell.sendline("SELECT sum(mz * i) FROM points, range(10000000000) AS r(i);")
        wait_until(lambda: list(tmp_path.glob("tmp/*/*/*/tables")))
        shell.sendintr()
        ask("SELECT 'n=' || count(*) FROM tic();", "n=120")

        # Python is stuck on a server that does not answer.
        asked, released = threading.Event(), threading.Event()
        with serving(tmp_path) as server:
            server.admits = lambda _: asked.set() or released.wait(30)
            shell.expect_exact("D ")
            shell.sendline(f"FROM '{server.url}/a.mzpeak';")
            assert asked.wait(30)
            shell.sendintr()
            ask("SELECT 'k=' || count(*) FROM tic();", "k=120")
            released.set()

        # Python is writing. Beside the spool, the writer then has nameless files open.
        shell.expect_exact("D ")
        columns = "i // 10 AS spectrum_index, 100.0::DOUBLE + i % 10 AS mz, 1 AS intensity"
        shell.sendline(f"COPY (SELECT {columns} FROM range(3000000) AS r(i)) TO 'x.mgf';")
        wait_until(lambda: count_files_open_in(tmp_path, shell.pid) > 1)
        shell.sendintr()
        ask("SELECT 'm=' || count(*) FROM tic();", "m=120")
        shell.expect_exact("D ")
        shell.sendeof()
        shell.expect(pexpect.EOF)
    assert shell.exitstatus == 1  # As the stock shell ends after any error. A crash gives 128 or more.
    wait_until(lambda: list(tmp_path.rglob("*")) == [tmp_path / "tmp"])


def test_a_killed_shell_leaves_no_files(tmp_path):
    with subprocess.Popen(
        loading(), stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as shell:
        shell.stdin.write(f"FROM '{EXAMPLE}' LIMIT 1;\n".encode())
        shell.stdin.flush()
        wait_until(lambda: list(tmp_path.glob("*/*/*/tables")))
        shell.kill()
    wait_until(lambda: not os.listdir(tmp_path))
