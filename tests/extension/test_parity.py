"""The stock shell with the extension gives the answers of a Python connection."""

import re
import shutil
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import EXAMPLE, ROOT
from live_shell import open_session, require_extension
from query_generator import TABLES, Query, write_runs
from stock_shell import TARGETS, through_us

import mzpeak_sql
from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.function_table import Function
from mzpeak_sql.extension.scalars import call_function

LINES = Path(__file__).with_name("queries.txt").read_text().splitlines()
QUERIES = [line for line in LINES if line and not line.startswith("#")]
SETUP = f"{TARGETS}; CREATE TEMP VIEW fragmented AS FROM spectra WHERE run = 'simulated' AND ms_level = 2"
CORPUS = (
    "mzpeak/small.numpress.mzpeak",
    "mzpeak/uv.split.mzpeak",
    "mzpeak/imaging_3x3.mzpeak",
    "mzml/openms_string_int_arrays.mzML",
    "library/gnps_pesticides.mgf",
)


def test_every_public_view_and_macro_has_a_query():
    text = "\n".join(QUERIES)
    missing = [view for view in definitions.load_views() if not re.search(rf"(FROM|JOIN) {view}\b", text)]
    public = [macro.name for macro in definitions.load_macros() if not macro.name.startswith("_")]
    missing += [name for name in public if not re.search(rf"\b{name}\(", text)]
    assert missing == [], "add a line to tests/extension/queries.txt"


@pytest.fixture(scope="module")
def hosts(corpus, tmp_path_factory):
    require_extension()
    folder = tmp_path_factory.mktemp("parity")
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "sheet.csv").write_text("file,group\nsimulated,a\nsmall.numpress,b\n")
    (folder / "broken.mzpeak").write_text("no archive")
    sources = [EXAMPLE, *(corpus / name for name in CORPUS), folder / "broken.mzpeak"]
    with pytest.warns(UserWarning) as warned:
        con = mzpeak_sql.connect(sources, sample_sheet=folder / "sheet.csv", on_error="skip")
    command = [*through_us(EXAMPLE)[:-2], *sources, "--sample-sheet", "sheet.csv", "--on-error", "skip", "--"]
    with con, open_session(command, folder) as shell:
        assert f"Warning: {warned[0].message}" in shell.greeting
        assert "decoded copy" not in shell.greeting
        con.execute(SETUP)
        shell.say(SETUP)
        yield con, shell, folder


def assert_equal_columns(found, expected):
    """Sums may differ in their last bits, since threads add in any order."""
    if pa.types.is_floating(found.type):
        assert found.is_null().equals(expected.is_null())
        np.testing.assert_allclose(found, expected, rtol=1e-11)
    else:
        assert found.equals(expected) or repr(found.to_pylist()) == repr(expected.to_pylist())  # For NaN.


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("query", QUERIES)
def test_the_same_rows(hosts, query, monkeypatch):
    con, shell, folder = hosts
    monkeypatch.chdir(folder)
    copy = f"COPY (FROM ({query}) ORDER BY ALL) TO '{{side}}.parquet' (COMPRESSION uncompressed)"
    said = shell.say(copy.replace("{side}", "shell"))
    assert "Error" not in said, said
    con.execute(copy.replace("{side}", "python"))
    found, expected = pq.read_table("shell.parquet"), pq.read_table("python.parquet")
    assert found.schema == expected.schema and len(found) == len(expected)
    for name in found.column_names:
        assert_equal_columns(found[name], expected[name])


@pytest.mark.parametrize(
    "query",
    [
        "FROM xics('missing.csv')",
        "FROM read_mzpeak('broken.mzpeak')",
        "FROM read_mzpeak('examples/simulated.mzpeak', 'nothing')",
        "FROM read_mzpeak(NULL)",
        "FROM xic(100, ppm := -1)",
        "FROM library_search('examples/simulated.msp', method := 'guess')",
    ],
)
def test_the_same_errors(hosts, query, monkeypatch):
    con, shell, folder = hosts
    monkeypatch.chdir(folder)
    with pytest.raises(mzpeak_sql.MzPeakError) as raised:
        mzpeak_sql.sql(con, query).fetchall()
    assert str(raised.value) in shell.say(query)
    assert shell.rows("SELECT count(*) FROM tic() WHERE run = 'simulated'") == [(120,)]


def test_the_same_warnings(hosts):
    con, shell, _ = hosts
    query = "SELECT count(*) FROM xic(5000) WHERE run = 'small.numpress'"
    with pytest.warns(UserWarning) as warned:
        con.execute(query).fetchall()
    assert f"Warning: {warned[0].message}" in shell.say(query)


def test_generated_queries(tmp_path):
    """Whatever plan DuckDB makes, each file is filled before it is opened."""
    require_extension()
    write_runs(tmp_path)
    compared = 0
    with mzpeak_sql.connect(tmp_path) as con, open_session([*through_us(tmp_path)], tmp_path) as shell:
        con.execute(TABLES)
        shell.say(TABLES)
        for seed in range(60):
            text = f"SELECT count(*), sum(hash(q) % 1000)::BIGINT FROM ({Query(seed).text}) AS q"
            try:
                expected = con.execute(text).fetchall()
            except duckdb.Error:
                continue
            assert shell.rows(text) == expected, text
            compared += 1
    assert compared > 40


def test_rows_with_null_are_kept_from_vectorised_functions_only():
    rows = pa.record_batch({"a": [1, None, 3, 4], "b": [10, 20, None, 40]})
    add = Function("f", lambda a, b: pa.array(a.to_numpy() + b.to_numpy()), (), "BIGINT", True)
    count = Function("f", lambda *values: values.count(None), (), "BIGINT", False)
    assert call_function(add, rows, pa.int64()).to_pylist() == [11, None, None, 44]
    assert call_function(add, rows[1:3], pa.int64()).to_pylist() == [None, None]
    assert call_function(count, rows, pa.int64()).to_pylist() == [0, 1, 1, 0]
