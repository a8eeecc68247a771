"""Connections: their lifetimes, transactions, saved databases, the user's own objects, and sources that change."""

import lzma
import os
import subprocess
import sys

import duckdb
import lifetimes
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import EXAMPLE, ROOT, fetched, rows, value

import mzpeak_sql
from mzpeak_sql import MzPeakError, connect, library, register
from mzpeak_sql.engine import definitions
from mzpeak_sql.files import cache
from mzpeak_sql.formats.opening import open_run

WINDOW = "SELECT intensity FROM points WHERE mz BETWEEN 199 AND 201"
SCENARIOS = [
    name
    for name, found in vars(lifetimes).items()
    if getattr(found, "__module__", "") == "lifetimes" and name != "check"
]


def write_run(path, intensity=3.0, con=None):
    points = {"spectrum_index": [0, 0], "mz": [100.0, 200.0], "intensity": [2.0, intensity]}
    mzpeak_sql.write(con, path, points=pa.table(points))
    return path


def write_mgf(path, intensity=3):
    path.write_text(f"BEGIN IONS\nPEPMASS=300\n100 2\n200 {intensity}\nEND IONS\n")
    return path


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / lifetimes.RUN)


@pytest.fixture
def mgf(tmp_path, monkeypatch):
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "cache"))
    return write_mgf(tmp_path / "run.mgf")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_lifetimes_in_a_process_of_their_own(run, scenario):
    command = [sys.executable, "-X", "faulthandler", lifetimes.__file__, scenario]
    done = subprocess.run(command, cwd=run.parent, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_register_is_part_of_a_transaction(run, tmp_path):
    con, other = duckdb.connect(), write_run(tmp_path / "other.mzpeak", 7.0)
    register(con.begin(), run)
    assert fetched(con, WINDOW) == [(3,)]
    assert rows(con.rollback(), "SHOW TABLES") == []
    register(con, run)
    for end, expected in ((con.rollback, 3), (con.commit, 7)):
        register(con.begin(), other)
        assert rows(con, WINDOW) == fetched(con, WINDOW) == [(7,)]
        assert fetched(con.cursor(), WINDOW) == [(3,)]
        end()
        assert rows(con, WINDOW) == fetched(con, WINDOW) == [(expected,)]


def test_a_transaction_older_than_the_functions_is_told_to_end_and_loses_nothing(run):
    con = duckdb.connect().execute("BEGIN; CREATE TABLE mine AS SELECT abs(-1)")
    with pytest.raises(MzPeakError, match="COMMIT or ROLLBACK"):
        register(con, run)
    register(con.commit(), run)
    assert rows(con, "FROM mine") == [(1,)] and rows(con, WINDOW) == [(3,)]


def test_a_rollback_after_write_leaves_the_functions(tmp_path):
    con = duckdb.connect().begin()
    path = write_run(tmp_path / "new.mzpeak", con=con)
    register(con.rollback(), path)
    assert rows(con, WINDOW) == [(3,)]


def test_the_views_of_another_file_attached_under_the_same_name_are_not_ours(run, tmp_path):
    connect(write_run(tmp_path / "b.mzpeak", 7.0), database=tmp_path / "b.duckdb").close()
    con = duckdb.connect().execute(f"ATTACH '{tmp_path}/a.duckdb' AS study; USE study")
    register(con, run)
    con.execute(f"USE memory; DETACH study; ATTACH '{tmp_path}/b.duckdb' AS study; USE study")
    with pytest.raises(MzPeakError, match="not open"):
        fetched(con, WINDOW)


def test_a_saved_database_without_sources_says_so(run, tmp_path):
    saved = tmp_path / "saved.duckdb"
    with connect(run, database=saved) as con:
        con.execute("CREATE TABLE kept AS FROM points")
        with connect(database=saved) as second:
            assert rows(second, WINDOW) == rows(con, WINDOW) == [(3,)]
    for _ in range(2):
        with connect(database=saved) as con:
            assert value(con, "SELECT sum(intensity) FROM kept") == 5
            assert value(con, f"SELECT sum(intensity) FROM read_mzpeak('{run}')") == 5
            for query in ("SELECT count(*) FROM spectra", "FROM xic(200)"):
                with pytest.raises(MzPeakError, match="Pass the sources"):
                    fetched(con, query)
    assert rows(connect(run, database=saved), WINDOW) == [(3,)]


def test_a_database_that_never_had_runs_has_empty_views(tmp_path):
    connect(database=tmp_path / "saved.duckdb").close()
    assert rows(connect(database=tmp_path / "saved.duckdb"), "FROM points") == []


@pytest.mark.parametrize(
    ("creation", "query", "remedy"),
    [
        ("TABLE Samples AS SELECT 42", "FROM samples", "ALTER TABLE samples RENAME TO my_samples"),
        ("VIEW peaks AS SELECT 42", "FROM peaks", "ALTER VIEW peaks RENAME TO my_peaks"),
        ("MACRO formula_mass(f) AS 42", "SELECT formula_mass('C')", "DROP MACRO formula_mass"),
    ],
)
def test_a_collision_is_refused_with_a_remedy_that_works(run, creation, query, remedy):
    con = duckdb.connect().execute(f"CREATE {creation}")
    with pytest.raises(MzPeakError, match=f'{remedy}.*schema="ms"'):
        register(con, run)
    register(con, run, schema="ms")
    assert rows(con, query) == [(42,)] and rows(con, "SELECT intensity FROM ms.xic(200)") == [(3,)]
    register(con.execute(remedy), run)
    assert rows(con, WINDOW) == [(3,)]


def test_a_macro_that_ours_do_not_call_stays_the_users(run, tmp_path):
    with connect(run, database=tmp_path / "saved.duckdb") as con:
        con.execute("CREATE OR REPLACE MACRO bpc() AS TABLE SELECT 42; COMMENT ON MACRO TABLE bpc IS 'Mine.'")
    with pytest.warns(UserWarning, match="your macro bpc will be used"):
        con = connect(run, database=tmp_path / "saved.duckdb")
    assert rows(con, "FROM bpc()") == [(42,)] and rows(con, "SELECT intensity FROM tic()") == [(5,)]


def test_a_data_frame_that_hides_a_view_is_warned_of(run):
    con = duckdb.connect().register("peaks", pa.table({"x": [1]}))
    with pytest.warns(UserWarning, match="your view peaks will be used"):
        register(con, run)


def unpack_stored(name, folder):
    (folder / name).write_bytes(lzma.decompress((ROOT / "tests/stored/0.1.0" / f"{name}.xz").read_bytes()))
    return folder / name


@pytest.mark.filterwarnings("error")
def test_macros_from_the_first_release_or_the_shell_script_are_ours(run, tmp_path):
    saved = unpack_stored("saved.duckdb", tmp_path)
    with connect(run, database=saved) as con:
        assert rows(con, "SELECT intensity FROM xic(200)") == [(3,)]
        con.execute(definitions.build_standalone_script())
    assert rows(connect(run, database=saved), "SELECT intensity FROM xic(200)") == [(3,)]


def test_connecting_to_an_export_says_how_to_open_it(tmp_path):
    with pytest.raises(MzPeakError, match=r"is an export.*duckdb\.connect"):
        connect(database=unpack_stored("export.duckdb", tmp_path))


def test_a_library_replaces_only_its_own_views():
    con, path = duckdb.connect(), ROOT / "tests/stored/0.1.0/library.json"
    con.execute("CREATE VIEW library_entries AS SELECT 42")
    with pytest.raises(MzPeakError, match=r"your table or view library_entries.*schema="):
        library.register(con, path)
    for _ in range(2):
        library.register(con, path, schema="lib")
    assert rows(con, "SELECT e.*, precursor_mz FROM main.library_entries e, lib.library_entries") == [
        (42, 100.25)
    ]


def test_a_users_parquet_file_is_read_as_it_is_now(run, tmp_path):
    con, path = connect(run), tmp_path / "mine.parquet"
    for number in (1, 2):
        pq.write_table(pa.table({"x": [number]}), path, compression="none")
        os.utime(path, (1e9, 1e9))
        assert rows(con, f"SELECT x FROM '{path}' WHERE x = {number}") == [(number,)]


@pytest.mark.parametrize("keeps_time", [False, True])
def test_a_replaced_source_is_an_error(mgf, keeps_time):
    con, before = connect(mgf), mgf.stat()
    assert rows(con, WINDOW) == [(3,)]
    write_mgf(mgf, 7)
    if keeps_time:
        os.utime(mgf, ns=(before.st_atime_ns, before.st_mtime_ns))
    for query in (WINDOW, "SELECT count(*) FROM spectra", "FROM xic(200, ms_level := 2)"):
        with pytest.raises(MzPeakError, match=r"run\.mgf: the file changed"):
            fetched(con, query)
    assert value(con, f"SELECT sum(intensity) FROM read_mzpeak('{mgf}')") == 9


def test_views_follow_a_write_over_an_mgf_source_but_the_users_stay(mgf):
    con = connect(mgf).execute("CREATE OR REPLACE VIEW samples AS SELECT 42")
    doubled = "SELECT run, spectrum_index, mz, 2 * intensity AS intensity FROM points"
    mzpeak_sql.write(con, mgf, spectra="FROM spectra", points=doubled, overwrite=True)
    assert rows(con, WINDOW) == [(6,)] and rows(con, "FROM samples") == [(42,)]


def test_a_connection_outlives_its_file_in_the_cache(mgf, monkeypatch):
    monkeypatch.chdir(mgf.parent)
    con = connect(mgf.name)
    monkeypatch.chdir(mgf.parent.parent)
    mgf.chmod(0o600)
    connect(mgf).close()
    assert rows(con, WINDOW) == [(3,)]
    subprocess.run([sys.executable, "-m", "mzpeak_sql", "cache", "clear"], check=True, capture_output=True)
    assert cache.list_entries() == []
    assert rows(con, "SELECT intensity FROM xic(200, ms_level := 2)") == [(3,)]
    assert value(con, "SELECT id FROM runs") == "run"
    mgf.unlink()
    assert rows(con, WINDOW) == [(3,)]


def test_the_cache_may_be_cleared_between_two_reads_of_one_query(mgf):
    member = open_run(str(mgf)).container.blob("spectra_metadata.parquet")
    before = member.read(0, member.size)
    cache.clear()
    assert member.read(0, member.size) == before and before.startswith(b"PAR1")


def test_a_read_only_database_is_refused_with_a_way_round(tmp_path):
    with mzpeak_sql.connect(EXAMPLE, database=tmp_path / "x.duckdb") as con:
        con.execute("CREATE TABLE ids AS SELECT 3 AS spectrum_index")
    with pytest.raises(MzPeakError, match=r"read-only.*\s.*ATTACH"):
        mzpeak_sql.connect(EXAMPLE, database=tmp_path / "x.duckdb", config={"access_mode": "read_only"})
    with mzpeak_sql.connect(EXAMPLE) as con:
        con.execute(f"ATTACH '{tmp_path / 'x.duckdb'}' AS x (READ_ONLY)")
        assert con.sql("SELECT spectrum_index FROM spectra NATURAL JOIN x.ids").fetchall() == [(3,)]
