"""centroids(), centroid=True, and what picks peaks for itself."""

import warnings

import numpy as np
import pytest
from helpers import EXAMPLE, cli, column, fetched, rows, value
from pyteomics import mgf

import mzpeak_sql
from mzpeak_sql import MzPeakError, library
from mzpeak_sql.formats.mzpeak.read import centroids

LISTED = "SELECT spectrum_index, mz, intensity FROM {} ORDER BY ALL"
PICKED = "peaks are picked from the profiles"
GRID = np.arange(9) * 0.002
SHAPE = np.array([0, 0, 1, 3, 6, 3, 1, 0, 0.0])
PEAKS = [(0, 100.008, 6), (0, 150.008, 12), (2, 77, 5), (2, 77.001, 6)]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A profile of two peaks, an empty profile, and centroids."""
    path = tmp_path_factory.mktemp("centroids") / "mixed.mzpeak"
    spectra = {
        "mz": [[*(100 + GRID), *(150 + GRID)], [], [77, 77.001]],
        "intensity": [[*SHAPE, *(2 * SHAPE)], [], [5, 6]],
        "is_centroid": [False, False, True],
        "precursor_mz": [200.0, 300.0, 400.0],
        "total_ion_current": [42.0, 0.0, 99.0],
    }
    mzpeak_sql.write(None, path, spectra=spectra)
    return path


def fetch_centroids(source):
    with mzpeak_sql.connect(source) as con:
        return con.sql(LISTED.format("centroids()")).to_arrow_table()


def assert_peaks(source, relation):
    assert np.array(rows(source, LISTED.format(relation))) == pytest.approx(np.array(PEAKS), abs=1e-9)


def test_the_macro_has_the_columns_of_peaks(mixed, corpus):
    assert_peaks(mixed, "centroids()")
    with mzpeak_sql.connect(corpus / "mzpeak-newer" / "converter06-dda.compact.mzpeak") as con:
        assert "ion_mobility" in con.sql("FROM centroids()").columns
        assert rows(con, "FROM centroids() ORDER BY ALL") == rows(con, "FROM peaks ORDER BY ALL")


def test_only_the_spectra_asked_for_are_picked(example, monkeypatch):
    seen, pick = [], centroids.pick_centroids
    monkeypatch.setattr(centroids, "pick_centroids", lambda s, name: seen.append(len(s)) or pick(s, name))
    for condition in ("spectrum_index = 72", "ms_level = 2", "time BETWEEN 1 AND 1.5", "run = 'other'"):
        seen.clear()
        rows(example, f"SELECT sum(mz) FROM centroids() WHERE {condition}")
        assert sum(seen) == value(
            example, f"SELECT count(*) FROM spectra WHERE NOT is_centroid AND {condition}"
        )


@pytest.mark.parametrize("route", ["convert", "split", "write", "points", "copy", "command", "query"])
def test_every_route_writes_centroids_and_says_so(mixed, out, route):
    with mzpeak_sql.connect(mixed) as con:
        {
            "convert": lambda: mzpeak_sql.convert(mixed, out, centroid=True),
            "split": lambda: mzpeak_sql.convert(mixed, out, centroid=True, metadata="split", zeros="mark"),
            "write": lambda: mzpeak_sql.write(con, out, spectra="FROM spectra", centroid=True),
            "points": lambda: mzpeak_sql.write(
                con, out, spectra="FROM spectra", points="FROM points", centroid=True
            ),
            "copy": lambda: mzpeak_sql.sql(con, f"COPY spectra TO '{out}' (FORMAT mzpeak, CENTROID)"),
            "command": lambda: cli("convert", mixed, "-o", out, "--centroid"),
            "query": lambda: cli("query", "FROM spectra", mixed, "-o", out, "--centroid"),
        }[route]()
    with mzpeak_sql.connect(out) as con:
        assert_peaks(con, "points")
        assert_peaks(con, "peaks")
        described = (
            "SELECT is_centroid, total_ion_current, round(base_peak_mz, 6), base_peak_intensity FROM spectra"
        )
        assert rows(con, described) == [
            (True, 18, 150.008, 12),
            (True, 0, None, None),
            (True, 11 if route == "points" else 99, 77.001, 6),
        ]
        assert "MS:1000035" in str(rows(con, "FROM data_processing"))
    assert cli("validate", out).exit_code == 0


def test_misplaced_options_are_refused(mixed, out):
    assert "query centroids()" in cli("query", "FROM points", mixed, "--centroid").stderr
    with pytest.raises(MzPeakError, match="centroid must be True or False"):
        mzpeak_sql.convert(mixed, out, centroid="no")


def test_searches_libraries_and_mgf_pick_and_warn(mixed, tmp_path):
    with pytest.warns(UserWarning, match=PICKED):
        mzpeak_sql.convert(mixed, tmp_path / "a.mgf")
    with mgf.read(str(tmp_path / "a.mgf"), use_index=False) as file:
        first = next(file)
    assert [*first["m/z array"], *first["intensity array"]] == pytest.approx([100.008, 150.008, 6, 12])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mzpeak_sql.convert(mixed, tmp_path / "b.mgf", centroid=True)
    reference = tmp_path / "reference.json"
    library.build({"name": ["x"], "mz": [[100.008, 150.008]], "intensity": [[1, 2]]}, reference)
    with mzpeak_sql.connect(mixed) as con:
        for queries in ("NULL", "'spectra'", "'spectrum_arrays'"):
            search = f"SELECT score FROM library_search('{reference}', queries := {queries}) WHERE score > 0"
            with pytest.warns(UserWarning, match=PICKED):
                assert column(con, search) == pytest.approx([1])
        for source in (mixed, "FROM spectra WHERE spectrum_index = 0"):
            with pytest.warns(UserWarning) as caught:
                library.build(source, tmp_path / "built.json", con=con, overwrite=True)
            assert any(PICKED in str(warning.message) for warning in caught)
            hits = (
                f"SELECT max(matched_peaks) FROM library_search('{tmp_path / 'built.json'}', queries := 'q')"
            )
            assert value(con, f"WITH q AS (SELECT [100.008, 150.008] AS mz, [1, 2] AS intensity) {hits}") == 2


def test_stored_centroids_win(corpus, out):
    source = corpus / "mzpeak" / "small.chunked.mzpeak"
    mzpeak_sql.convert(source, out, centroid=True)
    stored = rows(source, LISTED.format("peaks"))
    assert rows(source, LISTED.format("centroids()")) == stored == rows(out, LISTED.format("points"))


def test_stripping_and_null_marking_change_nothing(corpus, tmp_path):
    source = corpus / "mzml" / "small_zlib64.mzML"
    expected = fetch_centroids(source)
    for number, options in enumerate(
        [{"zeros": "strip"}, {"zeros": "mark"}, {"zeros": "mark", "layout": "chunked"}, {"centroid": True}]
    ):
        mzpeak_sql.convert(source, tmp_path / f"{number}.mzpeak", **options)
        assert fetch_centroids(tmp_path / f"{number}.mzpeak").equals(expected)


def test_sticks_labelled_profile_are_kept(corpus):
    with mzpeak_sql.connect(corpus / "mzml" / "rams_S30657_polarity.mzML.gz") as con:
        assert fetched(con, LISTED.format("centroids()")) == rows(con, LISTED.format("points"))


def test_conditions_on_mz_cut_no_peak(example):
    apex = value(example, "SELECT arg_max(mz, intensity) FROM centroids() WHERE ms_level = 1")
    query = (
        f"SELECT mz, intensity FROM centroids() WHERE mz BETWEEN {apex - 1e-4} AND {apex + 1e-4} ORDER BY ALL"
    )
    everything = sorted(rows(EXAMPLE, "SELECT mz, intensity FROM centroids()"))
    assert fetched(example, query) == [row for row in everything if abs(row[0] - apex) <= 1e-4]
