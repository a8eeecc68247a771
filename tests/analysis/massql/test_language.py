"""The meaning of each part of MassQL, on a run small enough to work out by eye."""

import re

import duckdb
import numpy as np
import pytest
from helpers import EXAMPLE, ROOT, cli
from mzml_text import INTENSITY, MZ, array, cv, document, scan, spectrum
from pyteomics import mass, mgf

import mzpeak_sql
from mzpeak_sql.analysis.massql import x_values
from mzpeak_sql.analysis.massql.parsing import parse_query
from mzpeak_sql.cluster import map_reduce

# Level, peaks, and the precursor's m/z, charge and mobility. Scan n is at n minutes.
SPECTRA = [
    (1, {100.1: 100, 101.1: 20, 300.9: 50}, None),
    (2, {50.2: 10, 82.1: 40}, (100.1, 1, 0.7)),
    (2, {50.2: 30, 150.45: 30, 200.5: 60}, (300.9, 2, 1.1)),
    (3, {60.0: 5}, (200.5, 1, 1.1)),
    (1, {}, None),
    (2, {70.0: 8}, (101.1, 1, 0.8)),
    (1, {100.1: 10, 101.1: 10, 400.0: 80}, None),
]


def write_run(path, spectra, mobilities=None):
    parts = []
    for number, (level, peaks, ion) in enumerate(spectra, 1):
        selected = ion and cv(1000744, ion[0]) + cv(1000041, ion[1]) + cv(1002815, ion[2])
        ions = f"<selectedIonList><selectedIon>{selected}</selectedIon></selectedIonList>"
        more = f"<precursorList><precursor>{ions}</precursor></precursorList>"
        arrays = array(MZ, list(peaks)) + array(INTENSITY, list(peaks.values()))
        arrays += array(1003006, mobilities) if mobilities else ""
        terms = cv(1000511, level) + cv(1000127) + cv(1000130)
        text = spectrum(
            f"odd id {number}", terms=terms, scans=scan(number), more=more if ion else "", arrays=arrays
        )
        parts.append(text.replace('Length="2"', f'Length="{len(peaks)}"'))
    path.write_text(document(*parts))
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("massql") / "small.mzML", SPECTRA)


@pytest.fixture(scope="module")
def con(run):
    with mzpeak_sql.connect(run) as con:
        yield con


def ask(con, query, columns="*"):
    return con.execute(f"SELECT {columns} FROM massql(?)", [f"QUERY {query}"]).fetchall()


@pytest.mark.parametrize(
    ("level", "conditions", "scans"),
    [
        (1, "RTMIN=1", [7]),
        (2, "rtmin=2 and RtMax=7 AND scanmax=6 and polarity=positive", [3, 6]),
        (2, "CHARGE=(2 OR 3)", [3]),
        (1, "CHARGE=1", [1]),
        (2, "MS1MZ=300.9", [2, 3, 6]),
        (2, "MS1MZ=300.9 AND RTMIN=1.5", []),
        (2, "MOBILITY=range(min=0.7, max=0.8)", [2, 6]),
        (1, "MOBILITY=range(min=0, max=9)", []),
        (1, "MOBILITY=range(min=1, max=2) AND MS2PROD=50.2", [1]),
        (2, "MS2PROD=50:TOLERANCEMZ=1:MASSDEFECT=massdefect(min=0.3, max=0.4)", []),
        (2, "MS2NL=ANY:MASSDEFECT=massdefect(min=0.39, max=0.41)", [3]),
        (2, "MS2NL=(18 OR 49.9 OR 100.4):CARDINALITY=range(min=2, max=3)", [2]),
        (1, "MS1MZ=(100.1 OR 101.1 OR 400):MATCHCOUNT=range(min=1, max=2)", [1]),
        (2, "MS2PROD=50.2:INTENSITYPERCENT=50", [3]),
        (2, "MS2PROD=50.2:INTENSITYPERCENT>50", []),
        (2, "MS2PROD=50.2:INTENSITYTICPERCENT<25", [2]),
        (1, "MS1MZ=400:OTHERSCAN=rtrange(left=0, right=6.5)", [1]),
        (2, "MS2PROD=82.1:OTHERSCAN=rtrange(left=1.5, right=0.5):EXCLUDED", [6]),
        (3, "MS2PROD=200.5 AND MS1MZ=300.9 AND MS3NL=140.5", [4]),
        (3, "MS2PROD=82.1", []),
        (1, "MS3PROD=60", [1]),
        (2, "MS2PROD=X AND MS3PREC=X", [3]),
        (3, "MS1MZ=X AND MS2PREC=X AND MS3PREC=X-100.4", [4]),
        (2, "MS2PREC=X AND MS2PROD=(X+0.1)/2-0.05:TOLERANCEMZ=0.01", [3]),
        (2, "MS2PREC=X AND MS2PROD=182.2-X", [2]),
        (2, "MS2PREC=X AND MS1MZ=X+1:EXCLUDED", [3, 6]),
        (2, "MS2PREC=X AND MOBILITY=range(min=X/300, max=X/200)", [3]),
        (1, "MS1MZ=X AND MS1MZ=X+299.9:OTHERSCAN=rtrange(left=0, right=7)", [1]),
        (
            1,
            "MS1MZ=X:INTENSITYMATCH=Y:INTENSITYMATCHREFERENCE AND MS1MZ=X+1:INTENSITYMATCHPERCENT=5:INTENSITYMATCH=X/500*Y",
            [1],
        ),
        (
            1,
            "MS1MZ=100.1:INTENSITYMATCH=Y:INTENSITYMATCHREFERENCE AND MS1MZ=X:INTENSITYMATCH=Y*8:INTENSITYMATCHPERCENT=5",
            [7],
        ),
        (1, "MS1MZ=(QUERY scanmz(MS2DATA) WHERE MS2PREC=(QUERY MS2DATA WHERE CHARGE=2))", [1]),
        (2, "MS2PREC=(QUERY scanmz(MS2DATA) WHERE MS2PROD=999)", []),
    ],
)
def test_conditions_choose_scans(con, level, conditions, scans):
    assert ask(con, f"scannum(MS{level}DATA) WHERE {conditions}", "scan") == [(each,) for each in scans]


@pytest.mark.parametrize(
    ("query", "columns", "rows"),
    [
        (
            "MS2DATA FILTER MS2PROD=(70 OR 82.1)",
            "scan, mz, i_tic_norm, ms1scan",
            [(2, 82.1, 0.8, 1), (6, 70, 1, 1)],
        ),
        ("MS2DATA FILTER MS2NL=18", "scan, mz", [(2, 82.1)]),
        ("MS2DATA FILTER MS2PREC=100.1 AND MS2PROD=82.1:EXCLUDED", "mz", [(50.2,)]),
        ("MS2DATA FILTER MS2PROD=ANY:INTENSITYVALUE>40", "mz, mz_defect", [(200.5, 0.5)]),
        ("MS2DATA FILTER MS2PROD=(QUERY scanmz(MS3DATA))", "scan, mz", [(3, 200.5)]),
        ("MS2DATA WHERE MS2PREC=X AND MS2PROD=X-18", "mz, comment", [(50.2, "100.1"), (82.1, "100.1")]),
        ("scaninfo(MS3DATA)", "scan, precmz, ms1scan, ms2scan, i, mslevel", [(4, 200.5, 1, 3, 5, 3)]),
        (
            "scaninfo(MS2DATA) WHERE MS2PREC=X AND RTMAX=4 FILTER MS1MZ=X",
            "scan, i_norm_ms1",
            [(2, 1), (3, 0.5)],
        ),
        ("scansum(MS1DATA)", "mz, i", [(100.1, 170), (100.1, 100)]),
        ("scanmaxint(MS1DATA)", "mz, i", [(100.1, 100), (100.1, 80)]),
        ("scanmaxmz(MS1DATA)", "mz, i, i_norm", [(300.9, 50, 0.5), (400, 80, 1)]),
        ("scanrangesum(MS2DATA, TOLERANCE=100) WHERE RTMAX=3", "scan, bin, mz, i", [(2, 0, 50.2, 50)]),
        ("scanrun(MS2DATA)", "*", [("small",)]),
        ("scannum(MS2DATA) FILTER MS2PROD=70", "scan", [(6,)]),
    ],
)
def test_results(con, query, columns, rows):
    assert ask(con, query, columns) == rows


@pytest.mark.parametrize("ion", "abcxyz")
def test_masses_are_those_of_pyteomics(ion):
    query = parse_query(
        f"QUERY MS2DATA WHERE MS2PROD=(peptide(PEMK, charge=2, ion={ion}) OR formula(C2H5Cl) OR aminoaciddelta(WC))"
    )
    expected = [
        mass.calculate_mass(sequence="PEMK", ion_type=ion, charge=2),
        mass.calculate_mass(formula="C2H5Cl"),
        mass.std_aa_mass["W"] + mass.std_aa_mass["C"],
    ]
    assert query.where[0].values == pytest.approx(expected, abs=1e-6)


def test_points_with_a_mobility_of_their_own_count_only_within_the_range(tmp_path):
    with mzpeak_sql.connect(write_run(tmp_path / "frames.mzML", SPECTRA[::6], [0.7, 0.9, 1.1])) as con:
        assert ask(con, "scaninfo(MS1DATA) WHERE MOBILITY=range(min=0.8, max=1.1)", "i") == [(70,), (90,)]
        assert ask(con, "MS1DATA WHERE MOBILITY=range(min=0.8, max=1.1) AND MS1MZ=100.1") == []
        # Only 101.1, at 0.9, is within 0.05 of X / 112.
        sloped = "scaninfo(MS1DATA) WHERE MS1MZ=X AND MOBILITY=range(min=X/112-0.05, max=X/112+0.05)"
        assert ask(con, sloped, "scan, comment, i") == [(1, "101.1", 20), (2, "101.1", 10)]


def test_a_dia_window_is_tested_by_its_points_and_not_by_its_middle(shared):
    sums = "SELECT spectrum_index, sum(intensity) FROM points {} GROUP BY ALL ORDER BY ALL"
    with mzpeak_sql.connect(shared / "corpus" / "mzml" / "bruker_diaPASEF.mzML") as con:
        expected = con.sql(sums.format("WHERE ms_level = 2 AND ion_mobility BETWEEN 0.9 AND 1.1")).fetchall()
        found = ask(con, "scaninfo(MS2DATA) WHERE MOBILITY=range(min=0.9, max=1.1)", "spectrum_index, i")
        assert len(found) == 8 and found == expected
        expected = con.sql(
            sums.format(
                "JOIN (SELECT spectrum_index, precursor_mz AS x FROM spectra) USING (spectrum_index) "
                "WHERE ion_mobility BETWEEN x / 1000 AND x / 600"
            )
        ).fetchall()
        sloped = "scaninfo(MS2DATA) WHERE MS2PREC=X AND MOBILITY=range(min=X/1000, max=X/600)"
        assert expected and ask(con, sloped, "spectrum_index, i") == expected


@pytest.mark.filterwarnings("ignore:.*calibration")
def test_a_frame_with_several_precursors_is_tested_by_its_points(shared):
    with mzpeak_sql.connect(shared / "corpus" / "mzpeak-newer" / "converter06-dda.compact.mzpeak") as con:
        expected = con.sql(
            "SELECT sum(intensity) FROM points WHERE ms_level = 2 AND ion_mobility BETWEEN 0.9 AND 1.1"
        ).fetchall()
        assert ask(con, "scaninfo(MS2DATA) WHERE MOBILITY=range(min=0.9, max=1.1)", "sum(i)") == expected


@pytest.mark.filterwarnings("ignore:MassQL")
def test_charge_ms3_and_peak_lists_are_never_skipped(con, tmp_path):
    assert ask(con, "scannum(MS1DATA) WHERE RTMAX=2 AND CHARGE=1") == []
    assert ask(con, "scannum(MS2DATA) WHERE RTMAX=4 AND MS3PROD=60") == []
    assert ask(con, "scannum(MS1DATA) WHERE RTMAX=2 AND MS2PROD=50.2 AND MS3PROD=60") == []
    (tmp_path / "list.mgf").write_text("BEGIN IONS\nPEPMASS=200\n100 5\nEND IONS\n")
    with mzpeak_sql.connect(tmp_path / "list.mgf") as listed:
        assert ask(listed, "scannum(MS2DATA) WHERE MS1MZ=500") == []


def test_each_run_has_its_own_answers_in_any_schema(run, tmp_path):
    con = duckdb.connect()
    mzpeak_sql.register(con, [run, write_run(tmp_path / "survey.mzML", SPECTRA[::6])], schema='odd "one"')
    mzpeak_sql.register(con, EXAMPLE)
    macro = 'SELECT run, scan FROM "odd ""one""".massql(?)'
    query = "QUERY scannum(MS1DATA) WHERE MS1MZ=(QUERY scanmz(MS2DATA) WHERE CHARGE=2)"
    assert con.execute(macro, [query]).fetchall() == [("small", 1)]
    with pytest.warns(UserWarning, match="survey.*skips the conditions on MS2"):
        found = con.execute(macro, ["QUERY scannum(MS1DATA) WHERE MS2PROD=70"]).fetchall()
    assert found == [("small", 1), ("survey", 1), ("survey", 2)]


def test_the_sql_runs_as_it_is_and_text_stays_text(con):
    query = "QUERY scannum(MS2DATA) WHERE MS2PROD= # it's '); $lists {x} \\\n 70"
    (sql,) = con.execute("SELECT massql_sql(?)", [query]).fetchone()
    assert con.execute(sql).fetchall() == [("small", 6, 5)]


def test_x_finds_the_pairs_of_a_plain_join_even_when_its_values_are_thinned(tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    lists = [np.sort(random.uniform(100, 110, 8)) for _ in range(200)]
    gaps = [np.abs(np.subtract.outer(mz, mz) - 2).min() for mz in lists]
    sure, possible = ({n for n, gap in enumerate(gaps, 1) if gap < limit} for limit in (0.008, 0.04))
    with mzpeak_sql.connect(
        write_run(tmp_path / "r.mzML", [(1, dict.fromkeys(mz, 1), None) for mz in lists])
    ) as con:
        for most in (x_values.MOST_SORTED, 100):
            monkeypatch.setattr(x_values, "MOST_SORTED", most)
            found = ask(
                con, "scannum(MS1DATA) WHERE MS1MZ=X:TOLERANCEMZ=0.02 AND MS1MZ=X+2:TOLERANCEMZ=0.02", "scan"
            )
            assert len(sure) > 3 and sure <= {each for (each,) in found} <= possible


def test_the_index_is_used_and_changes_nothing(tmp_path, monkeypatch):
    from mzpeak_sql.analysis.extraction import fetching

    path = tmp_path / "run.mzpeak"
    path.write_bytes(EXAMPLE.read_bytes())
    query = "scansum(MS1DATA) WHERE MS1MZ=195.0877:TOLERANCEPPM=10 FILTER MS1MZ=195.0877:TOLERANCEPPM=10"
    with mzpeak_sql.connect(path) as con:
        expected = con.sql(
            "SELECT spectrum_index, intensity FROM xic(195.0877, 10) WHERE intensity > 0"
        ).fetchall()
        np.testing.assert_allclose(ask(con, query, "spectrum_index, i"), expected)
        mzpeak_sql.build_index(path)
    with mzpeak_sql.connect(path) as con:
        ask(con, "scansum(MS1DATA)")  # Base peaks are read once.
        monkeypatch.setattr(fetching, "read_by_scanning", None)
        np.testing.assert_allclose(ask(con, query, "spectrum_index, i"), expected)


def test_the_command_prints_rows_and_writes_spectra(run, tmp_path):
    query = "QUERY scannum(MS2DATA) WHERE MS2PROD=50.2"
    assert cli("massql", query, run, "--format", "csv").stdout.split() == [
        "run,scan,spectrum_index",
        "small,2,1",
        "small,3,2",
    ]
    assert "WITH scans AS" in cli("massql", "-", run, "--sql", input=query).stdout
    (tmp_path / "q.txt").write_text(query.replace("scannum", "scaninfo"), "utf-16")
    done = cli("massql", "-f", tmp_path / "q.txt", run, "-o", tmp_path / "hits.mgf")
    assert done.exit_code == 0, done.output
    with mgf.read(str(tmp_path / "hits.mgf")) as written:
        assert [list(each["m/z array"]) for each in written] == [list(peaks) for _, peaks, _ in SPECTRA[1:3]]
    assert "line 1, column 7" in cli("massql", "QUERY oops", run).output


@pytest.mark.parametrize(
    ("query", "peaks"),
    [
        ("scaninfo(MS2DATA) WHERE MS2PROD=X AND CHARGE=2", [50.2, 150.45, 200.5]),
        ("scansum(MS2DATA) WHERE CHARGE=2 FILTER MS2PROD=50.2", [50.2, 150.45, 200.5]),
        ("MS2DATA WHERE CHARGE=2", [50.2, 150.45, 200.5]),
        ("MS2DATA WHERE MS2PROD=X AND CHARGE=2 FILTER MS2PROD=(50.2 OR 200.5)", [50.2, 200.5]),
    ],
)
def test_the_command_writes_each_spectrum_once_with_its_precursor(run, tmp_path, recwarn, query, peaks):
    done = cli("massql", f"QUERY {query}", run, "-o", tmp_path / "hits.mgf")
    assert done.exit_code == 0, done.output
    assert any("Whole spectra" in str(each.message) for each in recwarn) == query.startswith("scansum")
    with mgf.read(str(tmp_path / "hits.mgf")) as written:
        assert [(each["params"]["pepmass"][0], list(each["m/z array"])) for each in written] == [
            (300.9, peaks)
        ]


def test_the_command_refuses_to_write_precursors_as_spectra(run, tmp_path):
    assert "Use scaninfo" in cli("massql", "QUERY scanmz(MS2DATA)", run, "-o", tmp_path / "hits.mgf").output


def test_on_a_cluster(run):
    from distributed import Client

    with Client(
        processes=False, n_workers=1, host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0"
    ) as client:
        rows = map_reduce(
            run, "FROM massql('QUERY scannum(MS2DATA) WHERE MS2PREC=X AND MS2PROD=X-18')", client=client
        )
        assert rows.fetchall() == [("small", 2, 1)]


def test_the_manual_shows_the_real_results(example):
    shown = re.findall(
        r"(?s)```sql\n(.*?)\n-- (\d+) rows?, starting with (.*?)\n",
        (ROOT / "docs" / "massql.md").read_text(),
    )
    assert len(shown) == 10
    for sql, count, first in shown:
        rows = example.execute(sql).fetchall()
        assert (len(rows), ", ".join(f"{float(value):.7g}" for value in rows[0])) == (int(count), first)
