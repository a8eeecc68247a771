"""Ways to end one connection and go on with another. `python lifetimes.py NAME` runs one, in the current folder."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import duckdb

import mzpeak_sql
from mzpeak_sql import connect, register
from mzpeak_sql.engine.instance import get_instance

RUN = "run.mzpeak"  # One spectrum, with the points (100, 2) and (200, 3).


def check(con):
    """Call the Python-backed functions, after freed memory has been used for something else."""
    gc.collect()
    _litter = [(lambda: None, con.close) for _ in range(20_000)]
    assert con.sql("SELECT mz, intensity FROM points").fetchall() == [(100, 2), (200, 3)]
    assert con.sql("SELECT intensity FROM xic(200)").fetchall() == [(3,)]
    assert con.sql(f"SELECT sum(intensity) FROM read_mzpeak('{RUN}')").fetchall() == [(5,)]


def run_a_notebook_cell_twice():
    for database in ("x.duckdb", ":memory:named"):
        con = connect(RUN, database=database)
        con = connect(RUN, database=database)
        check(con)


def keep_only_a_cursor():
    check(connect(RUN).cursor())


def close_the_first_of_two():
    first, second = connect(RUN, database="x.duckdb"), duckdb.connect("x.duckdb")
    first.close()
    check(second)


def register_on_a_cursor_and_close_it():
    con = duckdb.connect()
    with con.cursor() as cursor:
        register(cursor, RUN)
    check(con)


def register_in_an_attached_database():
    con = duckdb.connect()
    with con.cursor() as cursor:
        cursor.execute("ATTACH 'other.duckdb' AS other; USE other")
        register(cursor, RUN)
    con.execute("USE other")
    check(con)


def connect_from_threads_that_end():
    con = duckdb.connect("x.duckdb")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: connect(RUN, database="x.duckdb").close(), range(3)))
    check(con)


def keep_only_a_relation():
    relation = mzpeak_sql.sql(connect(RUN), "SELECT intensity FROM points WHERE mz BETWEEN 199 AND 201")
    gc.collect()
    assert relation.fetchall() == [(3,)]


def free_everything_with_the_last_connection():
    con = connect(RUN, database="x.duckdb")
    instance = weakref.ref(get_instance(con))
    con.close()
    gc.collect()
    assert instance() is None


if __name__ == "__main__":
    globals()[sys.argv[1]]()
