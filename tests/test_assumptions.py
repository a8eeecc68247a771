"""What we assume of other libraries beyond their documented interfaces. A failure here names what changed."""

import subprocess
import sys

import duckdb
import numba
import openpyxl
import pyarrow as pa
import pytest

from mzpeak_sql import MzPeakError
from mzpeak_sql.codecs.kernel import kernel
from mzpeak_sql.engine.duckdb_errors import relay_errors, translate_errors, wrap_relation
from mzpeak_sql.engine.sql_text import bind_query, use_variables


class SpecialError(MzPeakError):
    pass


def test_duckdb_passes_on_only_the_text_of_an_error_and_we_recover_the_rest():
    def fail(number):
        with relay_errors():
            raise SpecialError(f"fault {number}", "a.mzpeak", "spectrum 3", "Mend it.")

    con = duckdb.connect().create_function("fail", fail, ["BIGINT"], "BIGINT")
    with pytest.raises(duckdb.Error, match=r"a\.mzpeak: spectrum 3: fault 1\. Mend it\.") as plain:
        con.sql("SELECT fail(1)").fetchall()
    assert plain.value.__cause__ is None and plain.value.__context__ is None
    with pytest.raises(SpecialError) as ours, translate_errors():
        con.sql("SELECT fail(2)").fetchall()
    assert ours.value.args == ("fault 2", "a.mzpeak", "spectrum 3", "Mend it.")
    with pytest.raises(MzPeakError, match="unrelated") as other, translate_errors():
        con.sql("SELECT error('unrelated')").fetchall()
    assert other.value.file is None


def test_duckdb_finds_frames_only_among_its_direct_callers_variables():
    con, text = duckdb.connect(), pa.table({"x": [7]})  # noqa: F841  `text` is also a variable of bind_query.
    with pytest.raises(duckdb.CatalogException):
        (lambda: con.sql("FROM text"))()
    assert bind_query(con, "FROM text").fetchall() == [(7,)]
    with use_variables({"text": pa.table({"x": [8]})}):
        assert bind_query(con, "FROM text").fetchall() == [(8,)]


def test_a_relation_whose_class_is_swapped_is_still_one_to_duckdb():
    con = duckdb.connect()
    ours = wrap_relation(con.sql("SELECT 1 AS a"))
    with pytest.raises(TypeError):
        type(ours)(con.sql("SELECT 1"))
    assert con.sql("FROM ours").fetchall() == [(1,)]
    assert con.sql("SELECT 1 AS a, 2 AS b").join(ours, "a").fetchall() == [(1, 2)]
    with pytest.raises(MzPeakError, match="late"):
        ours.select("error('late' || a)").fetchall()


def add_one(number):
    return number + 1


def test_numba_lets_us_wrap_its_cache_files():
    assert type(numba.njit(add_one, cache=True)._cache._cache_file).__name__ != "_CheckedCacheFile"
    assert type(kernel(add_one)._cache._cache_file).__name__ == "_CheckedCacheFile"


def test_openpyxl_gives_the_xml_of_a_read_only_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.merge_cells("A1:B1")
    book.save(tmp_path / "x.xlsx")
    with (tmp_path / "x.xlsx").open("rb") as file:
        assert b'ref="A1:B1"' in openpyxl.load_workbook(file, read_only=True).active._get_source().read()


def test_python_lets_us_run_its_exit_hooks():
    script = (
        "import atexit, os, weakref; weakref.finalize(os, os.write, 1, b'finalizer '); "
        "atexit.register(os.write, 1, b'hook'); weakref.finalize._exitfunc(); atexit._run_exitfuncs(); os._exit(0)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stdout == b"finalizer hook"
