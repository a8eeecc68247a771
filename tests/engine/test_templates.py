"""A connection that copies its views from the cache equals one that runs the statements."""

import os

import duckdb
import pytest
from query_generator import write_runs

import mzpeak_sql
from mzpeak_sql.engine import templates

LISTINGS = (
    "SELECT view_name, comment FROM duckdb_views() WHERE NOT internal",
    "SELECT table_name, column_index, column_name, data_type, comment FROM duckdb_columns() WHERE NOT internal",
    "SELECT function_name, parameters, comment FROM duckdb_functions() WHERE NOT internal AND comment IS NOT NULL "
    "AND function_name NOT IN ('_mzpeak_locate', '_mzpeak_rows')",  # Only a template's views need these two.
    "SELECT run, spectrum_index, mz, intensity FROM points",
    "FROM centroids()",
)


def describe(con):
    return [con.sql(f"{query} ORDER BY ALL").fetchall() for query in LISTINGS]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "it's a cache"))
    return tmp_path / "it's a cache"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return sorted(write_runs(tmp_path_factory.mktemp("runs")).iterdir())


def describe_registered(source, **options):
    mzpeak_sql.register(con := duckdb.connect(), source, **options)
    return describe(con)


def test_one_template_serves_other_runs(runs, cache, monkeypatch):
    first = mzpeak_sql.connect(runs[0])
    assert len(list(cache.iterdir())) == 1
    monkeypatch.delattr(templates, "_save_template")
    second = mzpeak_sql.connect(runs[1])
    assert [describe(first), describe(second)] == [describe_registered(run) for run in runs]
    assert second.sql("SHOW DATABASES").fetchall() == [("memory",)]
    mzpeak_sql.register(second, runs[0])
    assert describe(second) == describe(first)


def test_columns_of_another_type_get_another_template(runs, cache, tmp_path):
    for value in ("1.5", "high"):
        (sheet := tmp_path / "sheet.csv").write_text(f"run,dose\nrun0,{value}\n")
        con = mzpeak_sql.connect(runs[0], sample_sheet=sheet)
        assert describe(con) == describe_registered(runs[0], sample_sheet=sheet)


def test_a_damaged_foreign_or_unwritable_cache_is_passed_over(runs, cache, monkeypatch):
    expected = describe(mzpeak_sql.connect(runs[0]))
    (template,) = cache.iterdir()
    whole = template.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole.replace(b"unnest", b"unrest")):
        template.write_bytes(damaged)
        assert describe(mzpeak_sql.connect(runs[0])) == expected
        assert template.read_bytes() != damaged
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(template / "not a folder"))
    assert describe(mzpeak_sql.connect(runs[0])) == expected
    monkeypatch.setattr(os, "getuid", lambda: template.stat().st_uid + 1)
    assert not templates._load_template(duckdb.connect(), str(template))


def test_copied_views_never_show_another_connections_runs(runs, cache, tmp_path):
    attach = f"ATTACH '{tmp_path / 'copy.duckdb'}' AS saved"
    mzpeak_sql.connect(runs[0]).execute(f"{attach}; COPY FROM DATABASE memory TO saved; DETACH saved")
    with pytest.raises(mzpeak_sql.MzPeakError, match="not open"):
        mzpeak_sql.sql(mzpeak_sql.connect(runs[1]), f"{attach}; FROM saved.points").fetchall()
