"""`mzpeak_sql.sql` against stock DuckDB on plain tables. `QUERY_EXAMPLES=20000` runs more of them."""

import os
from collections import Counter

import duckdb
import pytest
from query_generator import Query, connect_both, write_runs
from question_generator import SmallQuestion

import mzpeak_sql
from mzpeak_sql.api import statements

EXAMPLES = int(os.environ.get("QUERY_EXAMPLES", "200"))
FIRST = int(os.environ.get("QUERY_SEED", "0"))


def count_rows(relation):
    rows = relation.fetchall()
    return Counter(tuple(repr(cell) if isinstance(cell, list) else cell for cell in row) for row in rows)


@pytest.mark.filterwarnings("ignore:.*trace")
@pytest.mark.parametrize(
    ("make_query", "examples", "signs", "least_share"),
    [
        (Query, EXAMPLES, ["_mzpeak_within"], 1 / 5),
        (SmallQuestion, EXAMPLES // 2, ["_mzpeak_count", "_mzpeak_intensities", "_boxed"], 1 / 20),
    ],
    ids=["windows", "small"],
)
def test_generated_queries_give_the_rows_of_stock_duckdb(
    tmp_path, monkeypatch, make_query, examples, signs, least_share
):
    ours, stock = connect_both(write_runs(tmp_path))
    counts, wrong, bind = Counter(), [], statements.bind_query

    def count_rewrites(con, text, params):
        relation = bind(con, text, params)
        counts.update(sign for sign in signs if sign in text)
        return relation

    monkeypatch.setattr(statements, "bind_query", count_rewrites)
    monkeypatch.setattr(statements, "_FEW_POINTS", 0)
    for seed in range(FIRST, FIRST + examples):
        query = make_query(seed)
        try:
            expected = count_rows(stock.sql(query.reference))
        except duckdb.Error:
            # An ambiguous name, or a cast that DuckDB tries before the filter that guards it.
            counts["invalid"] += 1
            continue
        counts["with rows"] += bool(expected)
        try:
            if count_rows(mzpeak_sql.sql(ours, query.text)) != expected:
                wrong.append((seed, query.text, "other rows"))
        except mzpeak_sql.MzPeakError as error:
            wrong.append((seed, query.text, str(error)[:200]))
    print(dict(counts), *wrong, sep="\n")
    assert not wrong
    assert min(counts[sign] for sign in signs) > examples * least_share and counts["with rows"] > examples / 2
