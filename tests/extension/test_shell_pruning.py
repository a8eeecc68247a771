"""The mirror of the tables: DuckDB asks for a file just before it opens it, and only for the runs that it needs."""

import os
import shutil

import pyarrow as pa
import pytest
from helpers import EXAMPLE, rows
from live_shell import loading, open_session

import mzpeak_sql
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.support.quoting import quote_literal

NAMES = ["NULL", "a", "b", "c", "d", "it's 100% [x]=y*", "質" * 60]
PICKED = "CREATE TABLE picked AS SELECT 'c' AS run, 5 AS spectrum_index"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pruning")
    for name in ("runs", "tmp [1]"):
        (folder / name).mkdir()
    for name in NAMES:
        shutil.copyfile(EXAMPLE, folder / "runs" / f"{name}.mzpeak")
    with open_session(loading(), folder, TMPDIR=str(folder / "tmp [1]"), LC_ALL="C") as shell:
        shell.say(PICKED)
        yield shell, folder


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) FROM points WHERE run = 'b' AND coalesce(time, 0) < 1 AND ms_level = 1",
        "SELECT count(*) FROM points JOIN picked USING (run, spectrum_index)",
        "SELECT count(*) FROM spectra SEMI JOIN picked USING (run)",
        "SELECT max(intensity) FROM xic(118.0863) WHERE run IN ('NULL', 'it''s 100% [x]=y*')",
        "SELECT count(*) FROM spectra WHERE run LIKE '質%'",
    ],
)
def test_the_same_runs_are_read_as_in_python(study, query, monkeypatch):
    shell, folder = study
    opened, build = set(), Catalog.build_parquet
    monkeypatch.setattr(Catalog, "build_parquet", lambda *given: opened.add(given[2]) or build(*given))
    with mzpeak_sql.connect(folder / "runs") as con:
        expected = con.execute(f"{PICKED}; {query}").fetchall()
    assert shell.rows("CALL mzpeak_attach('runs')") == [(len(NAMES),)]
    assert shell.rows(query) == expected
    # The folder of the runs attached before is gone.
    filled = {int(path.parent.name) for path in (folder / "tmp [1]").glob("*/*/*/tables")}
    assert filled == opened - {None} and 0 < len(filled) < 3


def test_no_signal_reaches_the_disk(study):
    shell, folder = study
    shell.say("CALL mzpeak_attach('runs/a.mzpeak')")
    ((points,),) = shell.rows("SELECT count(mz) FROM points")
    sizes = [path.stat().st_size for path in (folder / "tmp [1]").glob("*/*/*/tables/*")]
    assert points == rows(EXAMPLE, "SELECT count(*) FROM points")[0][0] > sum(sizes) > 0


def test_a_changed_source_is_an_error_and_no_old_answer(study):
    shell, folder = study
    source = shutil.copyfile(EXAMPLE, folder / "changing.mzpeak")
    shell.say(f"CALL mzpeak_attach({quote_literal(str(source))})")
    assert shell.rows("SELECT count(*) FROM spectra") == [(480,)]
    with mzpeak_sql.connect(source) as con:
        os.truncate(source, 1000)
        with pytest.raises(mzpeak_sql.MzPeakError) as raised:
            mzpeak_sql.sql(con, "FROM spectra").fetchall()
    said = shell.say("SELECT count(*) FROM spectra")
    assert f"{raised.value}\nThat stops the query" in said and "{" not in said
    assert shell.rows("SELECT run FROM picked") == [("c",)]  # The database is still usable.


def test_a_file_that_is_not_asked_for_is_an_error_and_no_wrong_answer(study):
    shell = study[0]
    shell.say("CALL mzpeak_attach('runs'); SET disabled_optimizers = 'filter_pushdown'")
    said = shell.say("SELECT count(*) FROM spectra")
    shell.say("RESET disabled_optimizers")
    assert "too small to be a Parquet file" in said


def test_a_run_may_have_a_column_called_filename(study):
    shell, folder = study
    given = pa.table({"mz": [[100.0]], "intensity": [[1.0]], "FileName": ["x.raw"]})
    mzpeak_sql.write(None, folder / "named.mzpeak", spectra=given)
    shell.say("CALL mzpeak_attach('named.mzpeak')")
    assert shell.rows("SELECT filename FROM spectra WHERE coalesce(spectrum_index, 1) = 0") == [("x.raw",)]


def test_the_cast_leaves_other_files_alone_and_survives_null(study):
    shell, folder = study
    (mine := folder / "mine.txt").write_text("kept")
    (root,) = (folder / "tmp [1]").glob("mzpeak-sql-*")
    names = ", ".join(quote_literal(str(path)) for path in (mine, root / ".." / ".." / mine.name))
    casts = f"SELECT {{_mzpeak_prepare: x}}::VARCHAR AS y FROM unnest([{names}, NULL]) AS t(x)"
    assert shell.rows(f"SELECT count(*) FROM ({casts}) WHERE y LIKE '%mine.txt'") == [(2,)]
    assert mine.read_text() == "kept"
