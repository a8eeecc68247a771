"""Queries that need only some spectra or some columns read only those, and give the rows of a full reading."""

import re
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from simulate import COMPOUNDS, Run

import mzpeak_sql
from mzpeak_sql.analysis.extraction import fetching, lazy_trace
from mzpeak_sql.api import statements
from mzpeak_sql.formats.mzpeak.read import signal_reader, without_mz

QUESTIONS = (
    "SELECT spectrum_index, count(*) FROM {} GROUP BY ALL ORDER BY ALL",
    "SELECT spectrum_index, count(*), count(intensity), sum(hash(intensity)) FROM {} GROUP BY ALL ORDER BY ALL",
)
TRACE = f"SELECT * FROM xic({COMPOUNDS[-1][2]}, 1e5)"


@pytest.fixture(autouse=True)
def rewrite_small_runs(monkeypatch):
    monkeypatch.setattr(statements, "_FEW_POINTS", 0)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "run.mzpeak"
    Run(cycles=8).write(str(path), zeros="mark")
    return path


def record_calls(monkeypatch, module, name, position):
    seen, original = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *given: seen.extend(given[position].tolist()) or original(*given)
    )
    return seen


def check_questions(path):
    con = mzpeak_sql.connect(path)
    for text in (question.format(view) for question in QUESTIONS for view in ("points", "peaks")):
        relation, ran = statements.plan_statement(con, text)
        assert re.search("_mzpeak_(count|intensities)", ran) or not con.sql(text).fetchall()
        assert relation.fetchall() == con.sql(text).fetchall(), (path, text)


@pytest.mark.parametrize("name", ["chunked", "early", "numpress", "peaks-apart", "point", "split"])
def test_counts_and_intensities_of_other_writers(shared, name):
    check_questions(shared / "corpus" / "mzpeak" / f"small.{name}.mzpeak")


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_our_archives_are_counted_and_summed_without_mz(run, tmp_path, monkeypatch, layout):
    mzpeak_sql.convert(run, path := tmp_path / "copy.mzpeak", zeros="mark", layout=layout)
    check_questions(path)
    con = mzpeak_sql.connect(path)
    expected = [con.sql(text.format("points")).fetchall() for text in QUESTIONS]
    monkeypatch.delattr(without_mz, "read_points")
    assert [mzpeak_sql.sql(con, text.format("points")).fetchall() for text in QUESTIONS] == expected


@pytest.mark.parametrize("change", [lambda counts: counts[::-1], lambda counts: counts + 1])
def test_wrong_stated_counts_are_not_believed(run, tmp_path, change):
    """Reversed counts have the right total."""
    zipfile.ZipFile(run).extractall(folder := tmp_path / "edited.mzpeak")
    table = pq.read_table(member := folder / "spectra_metadata.parquet")
    own = table["spectrum"].combine_chunks()
    columns = [
        pa.array(change(np.array(column.to_pylist())), column.type) if "data_points" in field.name else column
        for field, column in zip(own.type, own.flatten(), strict=True)
    ]
    edited = pa.StructArray.from_arrays(columns, fields=list(own.type))
    assert edited != own
    pq.write_table(table.set_column(table.schema.get_field_index("spectrum"), "spectrum", edited), member)
    check_questions(folder)


@pytest.mark.parametrize(
    "value", ["p.hash()", "hash(p)", "p.to_json()", "(SELECT p)", "p['mz']", "p.mz.abs()"]
)
def test_a_whole_row_keeps_its_mz(run, value):
    con = mzpeak_sql.connect(run)
    con.execute("CREATE TABLE copied AS FROM points WHERE spectrum_index = 0")
    text = f"SELECT sum(hash({value})) FROM {{}} p WHERE p.spectrum_index = 0"
    assert mzpeak_sql.sql(con, text.format("points")).fetchall() == con.sql(text.format("copied")).fetchall()


def test_a_join_decodes_only_its_spectra(run, monkeypatch):
    con = mzpeak_sql.connect(run)
    con.execute(
        "CREATE TABLE ids AS FROM (VALUES ('run', 1), ('run', 20), ('other', 9)) v(run, spectrum_index)"
    )
    text = (
        "SELECT spectrum_index, mz, intensity FROM points JOIN ids USING (run, spectrum_index) ORDER BY ALL"
    )
    expected = con.sql(text).fetchall()
    seen = record_calls(monkeypatch, signal_reader, "read_points", 2)
    assert mzpeak_sql.sql(con, text).fetchall() == expected and sorted(seen) == [1, 20]


def test_a_trace_reads_only_the_spectra_that_are_kept(run, monkeypatch):
    con = mzpeak_sql.connect(run)
    whole = con.sql(TRACE).fetchall()
    seen = record_calls(monkeypatch, fetching, "read_by_scanning", 1)
    kept = con.execute(f"{TRACE} WHERE time BETWEEN ? AND ? AND intensity > 0", [whole[2][2], whole[3][2]])
    assert kept.fetchall() == whole[2:4]
    assert (min(seen), max(seen)) == (whole[2][1], whole[3][1]) and len(set(seen)) == len(seen)


@pytest.mark.filterwarnings("ignore:.*trace")
def test_reading_ahead_changes_no_value(run, monkeypatch):
    con = mzpeak_sql.connect(run)
    con.execute(f"CREATE TABLE t AS SELECT {COMPOUNDS[-1][2]} AS mz")
    expected = con.sql(
        "SELECT spectrum_index, intensity FROM xics('t', 1e5, ms_level := NULL, zeros := true)"
    ).fetchall()
    monkeypatch.setattr(lazy_trace, "_FULL_VECTOR", 2)
    con.execute("BEGIN")  # Its queries share their sums, as the vectors of one query do.
    for stop in (3, 5, 14, 10**6):
        text = f"SELECT spectrum_index, intensity FROM xic({COMPOUNDS[-1][2]}, 1e5, NULL) WHERE spectrum_index < {stop}"
        assert con.sql(text).fetchall() == [row for row in expected if row[0] < stop]


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_damage_gives_an_error_or_the_right_rows(run, tmp_path, layout):
    mzpeak_sql.convert(run, path := tmp_path / "copy.mzpeak", zeros="mark", layout=layout)
    texts = [text.format("points") for text in QUESTIONS]
    expected, whole = [mzpeak_sql.connect(path).sql(text).fetchall() for text in texts], path.read_bytes()
    outcomes = set()
    for at in np.random.default_rng(0).integers(0, len(whole), 8).tolist():
        damaged = tmp_path / f"damaged{at}.mzpeak"
        damaged.write_bytes(whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        try:
            con = mzpeak_sql.connect(damaged)
            assert [mzpeak_sql.sql(con, text).fetchall() for text in texts] == expected
            outcomes.add("right")
        except mzpeak_sql.MzPeakError:
            outcomes.add("refused")
    assert outcomes == {"right", "refused"}
