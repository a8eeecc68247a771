"""The rewritten query must give the rows of the plain one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import EXAMPLE, cli, column, rows
from study import write_study

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.api.statements import plan_statement


@pytest.fixture(scope="module", params=["scanned", "indexed"])
def con(request, tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("study"))
    if request.param == "indexed":
        mzpeak_sql.build_index(folder)
    con = mzpeak_sql.connect(folder)
    con.execute(
        "CREATE TABLE targets AS FROM (VALUES ('a', 195.08765, 0.002), ('b', 199.75, 0), ('c', NULL, 1), ('d', 195.1, 1)) t(name, x, tol)"
    )
    return con


def same(con, text, params=None, rewritten=True):
    relation, ran = plan_statement(con, text, params)
    found = sorted(relation.fetchall(), key=repr)
    assert ("_mzpeak_within" in ran) == rewritten, text
    assert found == sorted(con.sql(text, params=params).fetchall(), key=repr), text
    assert relation.columns == con.sql(text, params=params).columns
    return found


def condition(random, values, depth=0):
    x, t = repr(float(random.choice(values))) + "::DOUBLE", float(random.choice([0, 1e-4, 0.01, 0.3, 30]))
    ppm = float(random.choice([0, 3, 500]))
    if depth < 2 and random.random() < 0.4:
        return f"({condition(random, values, depth + 1)} OR {condition(random, values, depth + 1)})"
    forms = [
        f"mz BETWEEN {x} - {t} AND {x}",
        f"(mz >= {x} AND {x} + {t} > p.mz)",
        f"abs(mz - {x}) <= {t}",
        f"{t} > abs({x} - MZ)",
        f"within_ppm(mz, {x}, {ppm})",
        f"within_ppm({x}, mz, ppm := {ppm})",
        f"abs(ppm_error(mz, {x})) <= {ppm}",
        f"abs(mz - {x}) / {x} * 1e6 <= {ppm}",
        f"{x} BETWEEN mz - {t} AND mz + {t}",
        f"mz = {x}",
        f"mz - {x} BETWEEN -{t} AND 0",
    ]
    return str(random.choice(forms)) + str(
        random.choice(["", "", " AND intensity > 0", " AND time < 0.5", " AND mz > 150"])
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_conditions_at_filled_points_and_chunk_edges(con, seed):
    random, view = np.random.default_rng(seed), "peaks" if seed == 0 else "points"
    run = ("edges", "delta", "marked", "numpress")[seed % 4] if seed else "basic_split"
    values = column(con, f"SELECT mz FROM {view} WHERE run = '{run}' AND (intensity = 0 OR {seed % 3 == 0})")
    assert sum(len(same(con, f"FROM {view} p WHERE {condition(random, values)}")) for _ in range(5)) > 0


@pytest.mark.parametrize("name", ["small.chunked", "small.point", "small.numpress"])
def test_filled_points_of_other_writers(corpus, name):
    con = mzpeak_sql.connect(corpus / "mzpeak" / f"{name}.mzpeak")
    for mz in np.random.default_rng(0).choice(
        column(
            con,
            "SELECT unnest([min(mz), max(mz)]) FROM spectrum(0) GROUP BY floor((mz - 202.6) / 50) ORDER BY 1",
        ),
        8,
    ):
        assert same(con, "FROM points WHERE mz BETWEEN ? AND ?", [mz, mz])


WINDOW = "mz BETWEEN 195.08 AND 195.09"


@pytest.mark.parametrize(
    "text",
    [
        f"SELECT 'µ', time, count(*) FROM /* points */ main.\"Points\" WHERE {WINDOW} GROUP BY ALL -- done",
        f"SELECT s.id, mz FROM points JOIN spectra s USING (run, spectrum_index) WHERE {WINDOW}",
        f"WITH hits AS (FROM points WHERE {WINDOW}) SELECT a.mz FROM hits a JOIN points b ON a.mz = b.mz AND b.mz BETWEEN 1 AND 196",
        f"SELECT s.id, mz FROM spectra s LEFT JOIN points p ON p.spectrum_index = s.spectrum_index AND p.run = s.run AND {WINDOW}",
        "FROM points p JOIN targets t ON p.mz BETWEEN t.x - t.tol AND t.x + t.tol",
        "FROM targets, points WHERE abs(mz - x) <= tol AND ms_level = 1",
        "WITH one AS (SELECT 1) FROM targets t LEFT JOIN points p ON within_ppm(p.mz, t.x, 5)",
        "WITH t AS (SELECT x * 1 AS x FROM targets) FROM points SEMI JOIN t ON within_ppm(points.mz, t.x)",
        "FROM points JOIN (VALUES (195.08765), (199.75)) t(x) ON within_ppm(mz, x)",
        "FROM points WHERE within_ppm(mz, adduct_mz('C8H10N4O2', '[M+H]+'))",
        "FROM points WHERE mz BETWEEN 900 AND 'nan'::DOUBLE",
    ],
)
def test_shapes_that_are_rewritten(con, text):
    assert same(con, text)


@pytest.mark.parametrize(
    "text",
    [
        f"SELECT count(*) FROM points WHERE {WINDOW} OR intensity > 1e6",
        f"SELECT count(*) FROM points WHERE NOT ({WINDOW})",
        "SELECT count(*) FROM points WHERE mz - 195 < 0.1",
        "SELECT count(*) FROM points WHERE mz BETWEEN time * 300 AND time * 400",
        f"WITH points AS (SELECT 195.085 AS mz) FROM points WHERE {WINDOW}",
        f"SELECT count(*) FROM points p LEFT JOIN targets t ON {WINDOW} AND name = 'a'",
        f"SELECT count(*) FROM points p ANTI JOIN targets t ON {WINDOW}",
        f"SELECT count(*) FROM points p FULL JOIN targets t ON {WINDOW} AND t.x = 199.75",
        f"SELECT count(*) FROM points p(a, b, c, mz, e) WHERE {WINDOW} OR mz BETWEEN 0 AND 1",
        f"SELECT count(*) FROM (SELECT mz + 1 AS mz FROM points) WHERE {WINDOW}",
        "SELECT count(*) FROM points WHERE EXISTS (FROM targets WHERE mz BETWEEN x AND x + 1) OR ms_level = 2",
    ],
)
def test_shapes_that_are_left_alone(con, text):
    assert same(con, text, rewritten=False)


def test_a_users_own_points_are_left_alone():
    con = mzpeak_sql.connect(EXAMPLE)
    for made in ("TEMP VIEW", "OR REPLACE VIEW"):
        con.execute(f"DROP VIEW IF EXISTS temp.points; CREATE {made} points AS SELECT 195.085::DOUBLE AS mz")
        assert same(con, f"FROM points WHERE {WINDOW}", rewritten=False) == [(195.085,)]


def test_parameters(con):
    assert same(
        con, "SELECT ?, mz FROM points WHERE run = ? AND mz BETWEEN ? AND ?", ["?", "delta", 195, 195.1]
    )
    assert same(con, "SELECT mz FROM points WHERE within_ppm(mz, $x, $ppm)", {"x": 195.08765, "ppm": 5})


def test_targets_in_a_frame_or_a_stream_are_read_once(con):
    frame = pd.DataFrame({"x": [195.08765]})
    stream = pa.table(frame).to_reader()  # noqa: F841
    expected = rows(con, "SELECT mz FROM points WHERE within_ppm(mz, 195.08765) ORDER BY 1")
    for name in ("frame", "stream"):
        assert (
            mzpeak_sql.sql(
                con, f"SELECT mz FROM points JOIN {name} ON within_ppm(mz, x) ORDER BY 1"
            ).fetchall()
            == expected
        )


def test_a_mistake_is_reported_in_the_users_own_words(con):
    with pytest.raises(MzPeakError, match='"nope" not found') as caught:
        mzpeak_sql.sql(con, f"SELECT nope FROM points WHERE {WINDOW}")
    assert "_mzpeak" not in str(caught.value)


def test_explain():
    assert cli("query", f"FROM points WHERE {WINDOW}", EXAMPLE, "--explain").stdout.startswith("-- Rewritten")
    assert cli("query", "FROM points", EXAMPLE, "--explain").stdout.startswith("-- Not rewritten")


def test_another_tables_mz_is_not_taken_for_the_points_own(corpus):
    con = mzpeak_sql.connect(corpus / "mzpeak" / "small.chunked.mzpeak")
    text = """SELECT p.mz FROM selected_ions i JOIN spectra s ON s.spectrum_index = i.spectrum_index AND mz BETWEEN 810 AND 811
              JOIN peaks p ON p.spectrum_index = s.spectrum_index"""
    assert len(same(con, text, rewritten=False)) > 1000


def test_a_random_sample_of_targets_is_drawn_once(con):
    con.execute(
        "CREATE OR REPLACE TABLE many AS SELECT DISTINCT mz AS x FROM points WHERE run = 'point' LIMIT 500"
    )
    text = "WITH u AS (FROM many USING SAMPLE 5) SELECT DISTINCT x FROM points JOIN u ON within_ppm(mz, x) LIMIT 100"
    relation, ran = plan_statement(con, text)
    assert "_mzpeak_within" in ran and len(relation.fetchall()) == 5


def test_rows_that_the_query_filters_out_are_not_cast(con):
    con.execute("CREATE OR REPLACE TABLE typed AS FROM (VALUES ('195.0877'), ('n/a')) t(m)")
    assert same(con, "SELECT mz FROM points JOIN typed t ON abs(mz - t.m::DOUBLE) < 0.01 WHERE t.m <> 'n/a'")


@pytest.mark.parametrize("targets", ["points", "large", "(FROM large)", "viewed", "common"])
def test_two_large_tables_keep_duckdbs_sorting_join(con, targets):
    """Any other range join compares all pairs of rows, which takes minutes."""
    con.execute("CREATE OR REPLACE TABLE large AS FROM points; CREATE OR REPLACE VIEW viewed AS FROM large")
    text = f"WITH common AS (FROM points) FROM points a JOIN {targets} b ON within_ppm(a.mz, b.mz, 5)"
    assert "IE_JOIN" in rows(con, f"EXPLAIN (FORMAT json) {plan_statement(con, text)[1]}")[0][1]


@pytest.mark.parametrize(
    ("macro", "condition"),
    [
        ("within_ppm(a, b, ppm := 9000) AS abs(a - b) <= b * ppm / 1e6", "within_ppm(mz, 195)"),
        ("ppm_error(a, b) AS (a - b) / b * 1e3", "abs(ppm_error(mz, 195)) <= 9"),
    ],
)
def test_a_macro_that_the_user_redefined_means_what_they_say(example, macro, condition):
    example.execute(f"CREATE OR REPLACE MACRO {macro}")
    found = same(example, f"SELECT mz FROM points WHERE {condition}", rewritten=False)
    assert found and len(found) == len(column(example, "SELECT mz FROM points WHERE abs(mz - 195) <= 1.755"))


def test_a_list_of_exclusions_keeps_the_rewrite_short(con):
    gaps = " AND ".join(f"(mz < {at} OR mz > {at}.5)" for at in range(190, 230))
    text = f"SELECT mz FROM points WHERE {gaps} AND (mz BETWEEN 194 AND 197 OR mz BETWEEN 199 AND 200)"
    assert same(con, text)
    assert len(plan_statement(con, text)[1]) < 10 * len(text)
