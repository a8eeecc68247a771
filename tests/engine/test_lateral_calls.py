"""DuckDB pastes arguments into a macro's text. A column given as one must stay the caller's, whatever its name."""

from collections import Counter

import duckdb
import pytest
from helpers import EXAMPLE, cli, rows

import mzpeak_sql

# The macros' own columns, and the names of their parameters and tables.
NAMES = [
    *("spectrum_index", "mz", "time", "intensity", "ms_level", "precursor_mz", "polarity", "run"),
    *("ppm", "name", "index", "id", "tolerance", "spectra", "points", "score"),
]
CALLS = {
    "spectrum": {"index": "3"},
    "tic": {"polarity": "1"},
    "bpc": {"polarity": "1"},
    "xic": {"mz": "118.0863", "ppm": "5", "ms_level": "1", "time_to": "0.9", "polarity": "1"},
    "xics": {"ppm": "5", "ms_level": "1", "time_to": "0.9", "zeros": "true"},
    "with_fragment": {"mz": "138.066", "ppm": "50", "time_from": "0.1", "precursor_mz": "195.0877"},
    "with_neutral_loss": {"mass": "57.0215", "ppm": "50", "time_from": "0.1", "polarity": "1"},
    "with_precursor": {"mz": "195.0877", "ppm": "20", "time_from": "0.1", "polarity": "1"},
    "ion_image": {"mz": "500", "ppm": "1e5", "polarity": "NULL::INT"},
    "library_search": {"top_k": "1", "min_score": "0.5", "tolerance": "0.02", "precursor_ppm": "20"},
}
FIXED = {"xics": ["'compounds'"], "library_search": [f"'{EXAMPLE.with_suffix('.msp')}'"]}
POSITIONAL = ("index", "mz", "mass")


@pytest.fixture(scope="module", params=["python", "exported"])
def con(request, tmp_path_factory):
    if request.param == "python":
        con = mzpeak_sql.connect(EXAMPLE)
    else:
        path = tmp_path_factory.mktemp("export") / "runs.duckdb"
        assert cli("export", EXAMPLE, "-o", path).exit_code == 0
        con = duckdb.connect(path)
    con.execute(
        "CREATE TABLE compounds AS FROM (VALUES ('betaine', 118.0863), ('caffeine', 195.0877)) t(name, mz)"
    )
    return con


def spell_call(macro, values):
    named = (value if name in POSITIONAL else f"{name} := {value}" for name, value in values.items())
    return f"{macro}({', '.join([*FIXED.get(macro, ()), *named])})"


def check_every_name(con, macro):
    given = CALLS[macro]
    expected = Counter(map(repr, rows(con, f"FROM {spell_call(macro, given)}")))
    assert expected
    for shift in range(0, len(NAMES), len(given) // 2 + 1):
        names = dict(zip(given, (NAMES * 2)[shift:], strict=False))
        table = ", ".join(f'{given[parameter]} AS "{name}"' for parameter, name in names.items())
        call = spell_call(macro, {parameter: f'"{name}"' for parameter, name in names.items()})
        found = rows(con, f"SELECT r.* FROM (SELECT {table}) g, {call} r")
        assert Counter(map(repr, found)) == expected, call


@pytest.mark.parametrize("macro", [macro for macro in CALLS if macro != "ion_image"])
def test_arguments_named_like_a_macros_own_columns(con, macro):
    if not rows(con, f"FROM duckdb_functions() WHERE function_name = '{macro}'"):
        assert macro == "library_search"
        return
    check_every_name(con, macro)


def test_arguments_of_ion_image(corpus):
    check_every_name(mzpeak_sql.connect(corpus / "mzpeak" / "imaging_3x3.mzpeak"), "ion_image")


def test_each_row_gets_its_own_answer(con):
    con.execute(
        "CREATE OR REPLACE TABLE g AS SELECT spectrum_index, precursor_mz FROM spectra WHERE ms_level = 2 LIMIT 4"
    )
    for lateral, joined in {
        "FROM g, spectrum(spectrum_index)": "FROM g JOIN points USING (spectrum_index)",
        "FROM g, with_precursor(precursor_mz)": "FROM g JOIN spectra s ON within_ppm(s.precursor_mz, g.precursor_mz)",
    }.items():
        count = "SELECT g.spectrum_index, count(*) {} GROUP BY ALL ORDER BY ALL"
        assert rows(con, count.format(lateral)) == rows(con, count.format(joined)) != []


@pytest.mark.parametrize("name", ["x", "p", "formula", "adduct", "value", "name", "mass", "count"])
def test_arguments_of_scalar_macros(con, name):
    def ask(call, value):
        return rows(con, f'SELECT {call.format(name)} FROM (SELECT {value} AS "{name}")')[0][0]

    assert ask('formula_mass("{}")', "'H2O'") == pytest.approx(18.010565)
    assert ask("adduct_mz('H2O', \"{}\")", "'[M+H]+'") == pytest.approx(19.017841)
    assert ask("adduct_mz(\"{}\", '[M+H]+')", "'H2O'") == pytest.approx(19.017841)
    assert ask("param([{{name: 'a', accession: 'X:1', value: '7'}}], \"{}\")", "'a'") == "7"
