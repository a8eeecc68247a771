"""A trace has a row only for a spectrum that could have seen the ion: in Python, and in SQL without it."""

import warnings
from pathlib import Path

import duckdb
import numpy as np
import pytest
from helpers import cli, close, column, fetched, rows, value
from mzml_text import cv, document, scan, spectrum
from simulate import PROTON, Run

import mzpeak_sql
from mzpeak_sql import MzPeakError, PeakArrays, SpectrumRecord
from mzpeak_sql.engine import definitions
from mzpeak_sql.support.quoting import quote_literal

CASES = Path(__file__).parents[1] / "cases" / "runs"
CAFFEINE, BETAINE, ADENOSINE = 195.08765, 118.08626, 268.10403
HARD = Run(
    cycles=90,
    ions=8,
    centroid=True,
    switching=True,
    ranges=((100, 200), (200, 1000)),
    voltages=(-45, -65),
    windows=((100, 150), (150, 200), (190, 300)),
    isomers=True,
    drift=0.1,
)
AT_45 = "mobility_from := -50, mobility_to := -40"


@pytest.fixture(scope="module", params=["scanned", "indexed"])
def hard(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("hard") / "hard.mzpeak"
    HARD.write(path)
    if request.param == "indexed":
        mzpeak_sql.build_index(path)
    return path


def heard(source, query):
    """The rows and the warnings of a query."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return rows(source, query), [
            str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)
        ]


@pytest.mark.parametrize(
    ("arguments", "truth"),
    [
        (f"{CAFFEINE}, polarity := 1, {AT_45}", ("caffeine", 1, -45)),
        (f"{ADENOSINE - 2 * PROTON}, polarity := -1, scan_filter := 'cv=-65'", ("adenosine", -1, -65)),
        (f"268.1, tolerance := 0.01, polarity := 1, {AT_45}", ("adenosine", 1, -45)),
        (f"136.06177, precursor_mz := {ADENOSINE}, polarity := 1, {AT_45}", ("adenosine", 1, -45, 1)),
        (f"{BETAINE}, time_from := 0.85, polarity := 1, {AT_45}", ("valine", 1, -45)),
    ],
)
def test_areas_equal_the_simulators_truth(hard, arguments, truth):
    found, said = heard(
        hard, f"SELECT peak_area(time, intensity), arg_max(time, intensity) FROM xic({arguments})"
    )
    assert found == [
        (
            pytest.approx(HARD.compute_area(*truth), rel=0.04),
            pytest.approx(HARD.compute_apex(truth[0]), abs=0.04),
        )
    ]
    assert said == []


def test_an_adduct_sets_the_polarity_and_meets_the_argument(hard):
    ions = "WITH t AS (SELECT 'C8H10N4O2' AS formula, unnest(['[M+H]+', '[M-H]-']) AS adduct)"
    query = f"{ions} SELECT peak_area(time, intensity) FROM xics('t', zeros := true, {AT_45}{{}}) GROUP BY name ORDER BY name"
    areas = [HARD.compute_area("caffeine", sign, -45) for sign in (1, -1)]
    assert column(hard, query.format("")) == pytest.approx(areas, rel=0.03)
    with pytest.warns(UserWarning, match="1 of 2 targets .* not that of the adduct"):
        assert column(hard, query.format(", polarity := -1")) == pytest.approx(areas[1:], rel=0.03)


def test_a_baseline_adds_its_rectangle(out):
    run = Run(ions=8, baseline=2e5)
    run.write(out)
    expected = run.compute_area("caffeine") + 2e5 * (run.minutes - 2 / 60)
    assert value(out, f"SELECT peak_area(time, intensity) FROM xic({CAFFEINE}, 20)") == pytest.approx(
        expected, rel=0.02
    )


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (f"xic({CAFFEINE}, {AT_45})", ["polarities", "polarity := 1"]),
        (f"xic({CAFFEINE}, polarity := 1)", ["FAIMS voltages (-45 V, -65 V)", "mobility_from := -45"]),
        (f"xic(138, ms_level := 2, polarity := 1, {AT_45})", ["3 isolation windows", "precursor_mz"]),
        ("tic(polarity := 1)", ["FAIMS", "scan_filter := 'cv=-45.00'"]),
        ("bpc(scan_filter := 'ITMS')", ["no scan's filter contains 'ITMS'", "FTMS + ESI"]),
        ("xic(150, time_from := 60, time_to := 90)", ["from 60 to 90 min", "seconds?"]),
        ("xic(1500)", ["no scan window"]),
        ("xic(100, precursor_mz := 800)", ["no isolation window", "800"]),
        ("xic(150, mobility_from := 0)", ["FAIMS voltage is within"]),
    ],
)
def test_one_warning_names_the_remedy(hard, tmp_path, call, expected):
    twin = tmp_path / "twin.mzpeak"
    twin.write_bytes(hard.read_bytes())
    (said,) = heard([hard, twin], f"FROM {call}")[1]
    assert [part for part in expected if part not in said] == []


def test_analyzers_of_a_real_run(corpus):
    source = corpus / "mzpeak" / "small.point.mzpeak"
    assert "scan_filter := 'FTMS'" in heard(source, "FROM tic()")[1][0]
    found, said = heard(source, "SELECT spectrum_index FROM xic(810.42, scan_filter := 'FTMS')")
    assert (found, said) == (
        rows(source, "SELECT spectrum_index FROM scans WHERE filter_string LIKE 'FTMS%'"),
        [],
    )


def test_waters_functions_are_told_apart_by_their_ids(tmp_path):
    scans = (
        spectrum(f"function={f} process=0 scan={t}", [300], [10**f], scans=scan(t + f / 10))
        for t in (1, 2)
        for f in (1, 2)
    )
    (path := tmp_path / "mse.mzML").write_text(document(*scans))
    assert "scan_filter := 'function=1 '" in heard(path, "FROM xic(300)")[1][0]
    assert column(path, "SELECT intensity FROM xic(300, scan_filter := 'function=1 ')") == [10, 10]


def write_surveys(path, *scans, is_centroid=True):
    """Each scan is its windows and its m/z values."""
    records = (
        SpectrumRecord(
            spectrum_id=at,
            retention_time=60.0 * at,
            is_centroid=is_centroid,
            scan_windows=windows,
            peaks=PeakArrays(mz, np.ones(len(mz))),
        )
        for at, (windows, mz) in enumerate(scans)
    )
    mzpeak_sql.write(None, path, spectra=records, container="directory")
    return path


def without_python(source, folder):
    """A connection to the run's export, and one with the plain decoder."""
    assert cli("export", source, "-o", folder / "x.duckdb").exit_code == 0
    mzpeak_sql.convert(source, folder / "plain.mzpeak", container="directory")
    plain = duckdb.connect().execute(definitions.build_standalone_script())
    plain.execute(f"SET VARIABLE mzpeak = {quote_literal(str(folder / 'plain.mzpeak'))}")
    return [duckdb.connect(folder / "x.duckdb"), plain]


WINDOWS = {
    "several in a scan": (
        [([(100, 200), (290, 310)], [150]), ([(100, 200)], [150]), ([], [150])],
        True,
        [0, 2],
    ),
    "own extremes": (
        [([(100, 200.12)], [100, 200.1234]), ([(120, 400)], [120, 400]), ([(0, 0)], [])],
        True,
        [0, 1, 2],
    ),
    "never repeated": ([([(100 + n, 200 + n)], [150]) for n in range(30)], True, list(range(30))),
    "holding no point": ([([(400, 1800)], [10, 300])] * 2, True, [0, 1]),
    "far too narrow": ([([(100, 101)], [90, 300])] * 2, True, [0, 1]),
    "a profile from edge to edge": (
        [([(a, b)], np.linspace(a, b, 9)) for a, b in [(100, 200), (250, 350)] * 2],
        False,
        [1, 3],
    ),
}


@pytest.mark.parametrize("name", WINDOWS)
def test_which_scan_windows_count(name, out):
    scans, is_centroid, expected = WINDOWS[name]
    write_surveys(out, *scans, is_centroid=is_centroid)
    for con in (out, *without_python(out, out.parent)):
        assert column(con, "SELECT spectrum_index FROM xic(300)") == expected


def test_mobility_limits_need_mobility(out):
    mzpeak_sql.write(
        None,
        out,
        spectra=[SpectrumRecord(spectrum_id=0, ms_level=2, precursor_mz=300, peaks=PeakArrays([1], [1]))],
    )
    with pytest.raises(MzPeakError, match=r"out\.mzpeak: .*no ion mobility"):
        fetched(mzpeak_sql.connect(out), "FROM xic(300, mobility_to := 1)")
    for con in (mzpeak_sql.connect(out), *without_python(out, out.parent)):
        for call in ("xic(300, mobility_to := 1)", "with_precursor(300, mobility_from := 1)"):
            with pytest.raises(duckdb.Error, match="no ion mobility"):
                rows(con, f"FROM {call}")


def test_a_spectrum_of_unknown_polarity_could_have_seen_either(tmp_path):
    signs = [cv(1000130), cv(1000129), ""]
    scans = (
        spectrum(f"scan={n}", [300], [n + 1], cv(1000511, 1) + sign, scan(n)) for n, sign in enumerate(signs)
    )
    (path := tmp_path / "x.mzML").write_text(document(*scans))
    assert column(path, "SELECT intensity FROM xic(300, polarity := -1)") == [2, 3]


def test_peak_area_sums_rows_of_equal_time():
    random = np.random.default_rng(0)
    time, height = random.integers(0, 12, 60) ** 1.5, random.random(60)
    times, place = np.unique(time, return_inverse=True)
    query = "SELECT peak_area(t, y) FROM (SELECT unnest($1) AS t, unnest($2) AS y)"
    ((area,),) = mzpeak_sql.connect().sql(query, params=[time.tolist(), height.tolist()]).fetchall()
    assert area == pytest.approx(np.trapezoid(np.bincount(place, height), times))


def assert_hosts_agree(source, folder, calls):
    python, others = mzpeak_sql.connect(source), without_python(source, folder)
    for call in calls:
        query = f"SELECT spectrum_index, COLUMNS('^(fragment_intensity|intensity|time)$') FROM {call}"
        expected = [close(row, 1e-9) for row in heard(python, query)[0]]
        for con in others:
            assert rows(con, query) == expected, call


def test_sql_without_python_follows_the_same_rule(tmp_path):
    Run(**vars(HARD) | {"cycles": 12, "drift": 0}).write(tmp_path / "hard.mzpeak")
    calls = [
        f"xic({CAFFEINE}, polarity := 1, {AT_45})",
        "xic(200, tolerance := 5, scan_filter := 'cv=-65', time_to := 0.3)",
        "xic(138.0662, precursor_mz := 195)",
        "tic(polarity := -1, scan_filter := 'cv=-45')",
        "with_fragment(138.07, tolerance := 0.01, precursor_mz := 160)",
        "with_neutral_loss(36.93, tolerance := 0.01, polarity := 1)",
        f"with_precursor(175.1, tolerance := 0.2, {AT_45})",
    ]
    assert all(heard(tmp_path / "hard.mzpeak", f"FROM {call}")[0] for call in calls)
    assert_hosts_agree(tmp_path / "hard.mzpeak", tmp_path, calls)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("lock_mass_scan", "bpc()"),
        ("uv_as_level_zero", "xic(300)"),
        ("faims_voltage_on_spectrum", f"xic(500, {AT_45})"),
        ("mobility_in_named_array", "xic(100, mobility_from := 0.7, mobility_to := 0.9)"),
    ],
)
def test_sql_without_python_on_the_cases(name, call, tmp_path):
    assert_hosts_agree(CASES / f"{name}.mzML", tmp_path, [call])


def alternate(path, first, second):
    """Nine scans by turns of two kinds, each given as its m/z values, terms, terms of its scan, and precursor."""
    kinds = (first, second) * 4 + (first,)
    path.write_text(
        document(
            *(
                spectrum(
                    f"scan={at}", mz, [100] * len(mz), cv(1000511, 1 + bool(more)), scan(at, more=terms), more
                )
                for at, (mz, terms, more) in enumerate(kinds)
            )
        )
    )
    return path


def filtered(text):
    return cv(1000512, text)


def window(lower, upper):
    return (
        f"<scanWindowList><scanWindow>{cv(1000501, lower)}{cv(1000500, upper)}</scanWindow></scanWindowList>"
    )


def isolated(target, half_width):
    terms = cv(1000827, target) + cv(1000828, half_width) + cv(1000829, half_width)
    return f"<precursorList><precursor><isolationWindow>{terms}</isolationWindow></precursor></precursorList>"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (([300], filtered("FTMS + p ESI Full ms")), ([250], filtered("FTMS - p ESI Full ms"))),
        (([300], cv(1000130)), ([250], cv(1000129))),
        (
            ([300], filtered("FTMS + p Full ms [280.00-500.00]")),
            ([250], filtered("FTMS + p Full ms [100.00-280.00]")),
        ),
        (([300, 320], window(300, 320)), ([250], window(250, 250))),
    ],
)
def test_settings_that_are_stated_elsewhere(tmp_path, first, second):
    path = alternate(tmp_path / "x.mzML", (*first, ""), (*second, ""))
    for con in (path, *without_python(path, tmp_path)):
        assert rows(con, "SELECT count(*), peak_area(time, intensity) FROM xic(300, polarity := 1)") == [
            (5, 800)
        ]


@pytest.mark.parametrize(
    ("first", "second", "call", "remedy"),
    [
        (
            (filtered("FTMS + p cv=-45.00 Full ms"), ""),
            (filtered("FTMS + p Full ms"), ""),
            "xic(300)",
            "mobility_from := -45",
        ),
        (
            (filtered("FTMS + p Full ms"), ""),
            (filtered("FTMS + p SIM ms"), ""),
            "xic(300)",
            "scan_filter := 'Full'",
        ),
        (
            (filtered("FTMS + p Full ms"), ""),
            (filtered("FTMS + p sid=50.00 Full ms"), ""),
            "xic(300)",
            "'sid=50.00'",
        ),
        ((cv(1000045, 0), ""), (cv(1000045, 40), ""), "xic(300)", "(0 eV, 40 eV)"),
        ((window(100, 400), ""), (window(200, 900), ""), "tic()", "scan_windows"),
        (
            ("", isolated(500.2, 0.8)),
            ("", isolated(500.8, 0.8)),
            "xic(300, precursor_mz := 500.2)",
            "only one of them",
        ),
        (("", isolated(500.2, 0.8)), ("", isolated(500.201, 0.8)), "xic(300, precursor_mz := 500.2)", None),
        (
            (filtered("FTMS + p Full ms2 500.00@hcd30.00"), isolated(500, 1)),
            (filtered("FTMS + p Full ms2 500.00@etd50.00"), isolated(500, 1)),
            "xic(300, precursor_mz := 500)",
            "scan_filter := 'hcd30.00'",
        ),
    ],
)
def test_other_mixtures_are_warned_of(tmp_path, first, second, call, remedy):
    said = heard(alternate(tmp_path / "x.mzML", ([300], *first), ([300], *second)), f"FROM {call}")[1]
    assert [remedy in text for text in said] == [True] * bool(remedy)
