"""The real DuckDB shell gives Python's answers: with mzpeak.sql, through `shell`, and on an export."""

import json
import os
import shutil

import duckdb
import pyarrow.parquet as pq
import pytest
from helpers import ARCHIVES, EXAMPLE, cli, close, rows
from live_shell import require_extension
from stock_shell import (
    MACROS,
    PLAIN_VIEWS,
    READ,
    assert_answers_as_python,
    opened,
    shell,
    through_us,
    unpacked,
)

import mzpeak_sql
from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.engine import definitions
from mzpeak_sql.support.quoting import quote_dot_argument, quote_identifier, quote_literal


@pytest.mark.parametrize("name", [name for name in ARCHIVES if name != "small.numpress"])
def test_plain_sql_on_the_corpus(corpus, name, tmp_path):
    path = unpacked(corpus / "mzpeak" / f"{name}.mzpeak", tmp_path)
    queries = {
        view: f"FROM read_mzpeak({quote_literal(str(path))}, view := '{view}')" for view in PLAIN_VIEWS
    }
    assert_answers_as_python(
        path, queries | (MACROS if name in ("small.chunked", "imaging_3x3") else {}), tmp_path, opened(path)
    )


@pytest.mark.parametrize(
    "options",
    [{"zeros": "mark"}, {"encoding": "delta", "zeros": "mark"}, {"encoding": "basic", "metadata": "split"}],
    ids=str,
)
def test_plain_sql_on_our_archives(options, tmp_path):
    path = tmp_path / "it's a run.mzpeak"
    mzpeak_sql.convert(EXAMPLE, path, container="directory", **options)
    queries = {view: f"FROM {view}" for view in PLAIN_VIEWS} | {"xic": "FROM xic(118.0863)"}
    assert_answers_as_python(path, queries, tmp_path, opened(path))


def test_plain_sql_points_to_the_shell_command(tmp_path):
    mzpeak_sql.convert(EXAMPLE, tmp_path / "numpress.mzpeak", encoding="numpress", container="directory")
    for path, view in (
        (tmp_path / "numpress.mzpeak", "points"),
        (EXAMPLE, "points"),
        (tmp_path / "numpress.mzpeak", "runs"),
    ):
        done = shell(f"{READ}SELECT count(*) FROM read_mzpeak({quote_literal(str(path))}, '{view}');")
        assert done.returncode and "mzpeak-sql shell" in done.stderr


def test_macros_prints_one_script_that_the_shell_reads(tmp_path):
    (tmp_path / "mzpeak.sql").write_text(cli("macros").stdout)
    done = shell(f".read {quote_dot_argument(str(tmp_path / 'mzpeak.sql'))}\nSELECT formula_mass('C2');")
    assert "24.0" in done.stdout, done.stderr


@pytest.fixture
def no_compiler(tmp_path, monkeypatch):
    """`shell` then falls back to a decoded copy. tests/extension has the tests of its usual way."""
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CC", "no-such-compiler")


EVERYTHING = {view: f"FROM {view}" for view in definitions.load_views()} | MACROS


@pytest.mark.parametrize(
    "name", ["mzpeak/small.numpress.mzpeak", "mzpeak/uv.split.mzpeak", "mzml/rams_LB12HL_AB.mzML.gz"]
)
def test_the_decoded_copy_of_the_corpus(corpus, name, tmp_path, no_compiler):
    assert_answers_as_python(corpus / name, EVERYTHING, tmp_path, command=through_us(corpus / name))


def test_an_export_of_the_corpus(corpus, tmp_path):
    sources = [corpus / "mzpeak", corpus / "mzml" / "bruker_diaPASEF.mzML"]
    assert cli("export", *sources, "-o", tmp_path / "x.duckdb").exit_code == 0
    moved = (tmp_path / "x.duckdb").rename(tmp_path / "another name.duckdb")
    assert_answers_as_python(sources, EVERYTHING, tmp_path, command=[find_binary(), "-readonly", moved])


@pytest.mark.parametrize("is_live", [True, False])
def test_the_shell_prepares_once_and_passes_arguments_on(tmp_path, monkeypatch, is_live):
    if is_live:
        require_extension()
    else:
        monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / 'the "cache"'))
    source = shutil.copyfile(EXAMPLE, tmp_path / "it's.mzpeak")
    command, stamps = (
        [
            *through_us(source),
            "-json",
            "-c",
            "CREATE TABLE mine AS FROM tic(); SELECT count(*) AS n FROM mine",
        ],
        [],
    )
    for _ in range(2):
        done = shell("", *command)
        assert json.loads(done.stdout) == [{"n": 120}]
        assert "1 run (it's): 480 spectra" in done.stderr
        assert ("decoded copy of the runs, because" in done.stderr) != is_live
        assert ("x.mzpeak gives a CSV table" in done.stderr) != is_live
        stamps.append(
            {entry.name: entry.stat().st_mtime_ns for entry in os.scandir(tmp_path / 'the "cache"')}
        )
    assert stamps[0] == stamps[1]
    mzpeak_sql.write(
        mzpeak_sql.connect(EXAMPLE), source, spectra="FROM spectra WHERE time < 1", overwrite=True
    )
    assert json.loads(shell("", *command).stdout) == [{"n": 30}]
    assert shell("FROM nowhere;", *through_us(source)).returncode == 1
    done = shell("SELECT 'started';", *through_us(tmp_path / "missing.mzpeak"))
    assert (done.returncode, done.stdout) == (1, "") and "missing.mzpeak: no such file" in done.stderr


def test_an_export_has_comments_and_needs_no_python(tmp_path):
    assert cli("export", EXAMPLE, "-o", tmp_path / "x.duckdb").exit_code == 0
    assert "exists" in cli("export", EXAMPLE, "-o", tmp_path / "x.duckdb").stderr
    with duckdb.connect(tmp_path / "x.duckdb", read_only=True) as con:
        assert rows(
            con,
            "SELECT count(*) FROM duckdb_columns() WHERE NOT internal AND table_name[1] != '_' AND comment IS NULL",
        ) == [(0,)]
        assert rows(
            con, "SELECT comment LIKE '%Th%' FROM duckdb_functions() WHERE function_name = 'xic'"
        ) == [(True,)]
        assert rows(con, "FROM xic(118.0863)") == list(map(close, rows(EXAMPLE, "FROM xic(118.0863)")))


def test_flat_parquet(tmp_path):
    assert cli("export", EXAMPLE, "-o", tmp_path / "flat").exit_code == 0
    for view in ("points", "spectra", "runs"):
        assert (
            pq.read_table(tmp_path / "flat" / f"{view}.parquet").num_rows
            == rows(EXAMPLE, f"SELECT count(*) FROM {quote_identifier(view)}")[0][0]
        )
    assert pq.read_table(tmp_path / "flat" / "points.parquet")["mz"].to_pylist() == [
        mz for (mz,) in rows(EXAMPLE, "SELECT mz FROM points")
    ]
    (tmp_path / "flat" / "notes.txt").write_text("mine")
    assert "other files" in cli("export", EXAMPLE, "-o", tmp_path / "flat", "--overwrite").stderr


def test_the_users_database_is_left_as_it_is(tmp_path):
    shell(
        "CREATE VIEW samples AS SELECT 'mine' AS x; CREATE TABLE points AS SELECT 1 AS y;",
        find_binary(),
        tmp_path / "own.duckdb",
    )
    for flags in ([], ["-readonly"]):
        assert shell(
            "SELECT count(*) AS n FROM tic();", *through_us(EXAMPLE), *flags, "-csv", tmp_path / "own.duckdb"
        ).stdout.split() == ["n", "120"]
    assert rows(duckdb.connect(tmp_path / "own.duckdb"), "FROM samples, points") == [("mine", 1)]


def test_limits_under_other_names_are_not_ignored(no_compiler):
    done = shell(
        "CREATE TABLE t AS SELECT 118.0863 AS mz, 0.1 AS rt_min, 0.2 AS rt_max; FROM xics('t');",
        *through_us(EXAMPLE),
    )
    assert done.returncode and "must be called" in done.stderr
