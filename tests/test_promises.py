"""What a release has promised: its public names, and that what it stored opens.

Lines of public_names.txt are never removed or changed. After adding a name: PYTHONPATH=docs python tests/test_promises.py
Each release that changes a stored format adds a folder to stored/, with the same two simulated spectra.
"""

import inspect
import lzma
import re
import shutil
from pathlib import Path

import duckdb
import pytest
from helpers import close, column, rows
from make_reference import all_commands, all_functions, every_view

import mzpeak_sql
from mzpeak_sql import library
from mzpeak_sql.analysis.extraction.mz_index import find_index
from mzpeak_sql.engine import definitions
from mzpeak_sql.formats.mzpeak.read.archive import Archive

HERE = Path(__file__).parent
CALLS = {
    "spectrum": "0",
    "xics": "'targets'",
    "library_search": "'x.msp'",
    "tic": "",
    "bpc": "",
    "centroids": "",
    "quantify": "'targets'",
    "massql": "'QUERY scaninfo(MS2DATA)'",
    "isotopologues": "'CH4', '[M+H]+'",
    "fragments": "'PEPTIDE'",
}


def public_names():
    """A line for each promise, so that an addition changes none."""
    for name, function in all_functions():
        yield f"function {name}"
        for at, given in enumerate(inspect.signature(function).parameters.values()):
            default = "" if given.default is given.empty else f" = {given.default!r}"
            yield f"function {name} {'keyword' if given.kind is given.KEYWORD_ONLY else at} {given.name}{default}"
    for context in all_commands():
        yield f"command {context.command_path}"
        for option in context.command.params:
            for flag in (flag for flag in option.opts if flag.startswith("-")):
                yield from (
                    f"command {context.command_path} {flag} {choice}".strip()
                    for choice in getattr(option.type, "choices", [""])
                )
    con = every_view()
    con.execute("CREATE TABLE targets AS SELECT 1 AS mz")
    results = {f"view {view}": view for view in definitions.load_views() | definitions.load_views("library")}
    for macro in (macro for macro in definitions.load_macros() if macro.name[0] != "_"):
        yield from (
            f"macro {macro.name} {at} {given}"
            for at, given in enumerate(re.findall(r"\w[^,]*", macro.signature[len(macro.name) : -1]))
        )
        if macro.is_table and macro.name != "read_mzpeak":
            results[f"macro {macro.name} gives"] = f"{macro.name}({CALLS.get(macro.name, 1)})"
    for label, source in results.items():
        yield from (f"{label} {name} {kind}" for name, kind, *_ in rows(con, f"DESCRIBE FROM {source}"))


def test_public_names_stay():
    promised, present = set((HERE / "public_names.txt").read_text().splitlines()), set(public_names())
    assert promised - present == set(), "a program written against a release would break"
    assert present - promised == set(), "run PYTHONPATH=docs python tests/test_promises.py"


@pytest.fixture(params=sorted((HERE / "stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_whole(con, rel=1e-12):
    expected = [
        (99.75, 0.0),
        (100.0, 1.0),
        (100.25, 4.0),
        (100.5, 2.0),
        (100.75, 0.0),
        (50.5, 16.0),
        (70.25, 64.0),
    ]
    assert rows(con, "SELECT mz, intensity FROM points") == [close(row, rel) for row in expected]
    assert rows(
        con, "SELECT time, precursor_mz, precursor_charge, param(parameters, 'note') FROM spectra"
    ) == [(0.5, None, None, "é"), (0.75, 100.25, 2, None)]
    assert rows(con, "SELECT isolation_lower_mz, isolation_upper_mz, collision_energy FROM precursors") == [
        (99.75, 101.25, 30)
    ]
    assert rows(con, "SELECT time, intensity FROM chromatogram_points") == [
        close(row, rel) for row in [(0.5, 7.0), (0.75, 80.0)]
    ]
    assert column(con, "SELECT intensity FROM xic(100.25)") == [pytest.approx(4, rel)]


def test_stored_archives_and_their_index(stored):
    for name, rel in (("packed", 1e-12), ("split", 1e-12), ("numpress", 2e-4)):
        assert_whole(mzpeak_sql.connect(stored / f"{name}.mzpeak"), rel)
        assert mzpeak_sql.validate(stored / f"{name}.mzpeak").ok
    assert find_index(Archive(str(stored / "packed.mzpeak"))).is_whole()


def test_stored_libraries(stored):
    for name in ("library.json", "library.sqlite"):
        (entry,) = library.read(stored / name)
        assert (entry.precursor_mz, entry.metadata["retention_time"], entry.vector) == (
            100.25,
            45,
            {"peak@50.50": 0.5, "peak@70.25": 1},
        )


def test_a_stored_export(stored):
    (stored / "x.duckdb").write_bytes(lzma.decompress((stored / "export.duckdb.xz").read_bytes()))
    assert_whole(duckdb.connect(stored / "x.duckdb", read_only=True))
    mzpeak_sql.register(con := duckdb.connect(stored / "x.duckdb"), stored / "split.mzpeak", schema="now")
    assert rows(con, "SELECT mz FROM now.points") == rows(con, "SELECT mz FROM points")


def test_a_stored_database_takes_new_runs(stored):
    (stored / "x.duckdb").write_bytes(lzma.decompress((stored / "saved.duckdb.xz").read_bytes()))
    assert_whole(mzpeak_sql.connect(stored / "packed.mzpeak", database=stored / "x.duckdb"))


@pytest.mark.parametrize("path", sorted(HERE.glob("stored/*/run.mzML")), ids=lambda path: path.parent.name)
def test_stored_mzml_and_mgf(path):
    assert_whole(mzpeak_sql.connect(path))
    con = mzpeak_sql.connect(path.with_name("peaks.mgf"))
    assert rows(con, "SELECT time, precursor_mz, precursor_charge FROM spectra") == [(0.75, 100.25, 2)]
    assert rows(con, "SELECT mz, intensity FROM points") == [(50.5, 16), (70.25, 64)]


if __name__ == "__main__":
    (HERE / "public_names.txt").write_text("".join(f"{line}\n" for line in public_names()))
