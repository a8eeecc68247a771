import numpy as np
import pytest
from helpers import ARCHIVES, SMALL, assert_matches_expected, close, column, pyteomics_mzml, rows, value

import mzpeak_sql


@pytest.fixture
def archive(corpus):
    return lambda name: corpus / "mzpeak" / f"{name}.mzpeak"


@pytest.mark.parametrize("name", ARCHIVES)
def test_matches_the_reference_values(corpus, archive, name):
    assert_matches_expected(mzpeak_sql.connect(archive(name)), corpus / "expected" / f"{name}.mzpeak.csv")


@pytest.fixture(scope="module")
def small_mzml(corpus):
    with pyteomics_mzml(corpus / "mzml" / "small_zlib64.mzML") as reader:
        return list(reader)


@pytest.mark.parametrize("name", SMALL)
def test_points_equal_the_source_mzml(archive, small_mzml, name):
    lossy = name == "small.numpress"
    found = rows(archive(name), "SELECT mz, intensity FROM spectrum_arrays ORDER BY spectrum_index")
    for (mz, intensity), source in zip(found, small_mzml, strict=True):
        mz, intensity, given = np.array(mz), np.array(intensity), source["m/z array"]
        nearest = np.searchsorted((given[1:] + given[:-1]) / 2, mz)
        np.testing.assert_allclose(mz, given[nearest], rtol=0, atol=2e-5)
        np.testing.assert_allclose(mz[intensity > 0], given[nearest][intensity > 0], rtol=1e-8 * lossy)
        spread = np.bincount(nearest, intensity, len(given))
        np.testing.assert_allclose(spread, source["intensity array"], 2e-4 * lossy, 2e-4 * lossy)


@pytest.mark.parametrize("name", SMALL[1:])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT spectrum_index, id, scan_number, ms_level, time, polarity, is_centroid, precursor_mz, "
        "precursor_charge, collision_energy FROM spectra",
        "SELECT spectrum_index, time, filter_string, injection_time, ion_mobility, scan_windows::VARCHAR FROM scans",
        "SELECT spectrum_index, precursor_index, isolation_target_mz, isolation_lower_mz, isolation_upper_mz, "
        "activation, collision_energy FROM precursors",
        "SELECT spectrum_index, precursor_index, mz, charge, intensity FROM selected_ions",
        "SELECT spectrum_index, ms_level, time, count(*) FROM points GROUP BY ALL ORDER BY 1",
        "SELECT time, intensity FROM chromatogram_points",
    ],
)
def test_the_small_archives_agree(small_connections, name, query):
    reference = rows(small_connections["small.point"], query)
    assert reference
    for found, wanted in zip(rows(small_connections[name], query), reference, strict=True):
        assert found == close(wanted, 2e-4 if "numpress" in name and "chromatogram" in query else 1e-6)


@pytest.fixture(scope="module")
def small_connections(corpus):
    return {name: mzpeak_sql.connect(corpus / "mzpeak" / f"{name}.mzpeak") for name in SMALL}


@pytest.mark.parametrize("name", SMALL)
def test_isolation_windows_are_absolute_limits(small_connections, name):
    query = "SELECT isolation_lower_mz, isolation_upper_mz, collision_energy, activation FROM precursors"
    found = rows(small_connections[name], f"{query} WHERE spectrum_index = 2")
    assert found == [pytest.approx((809.79, 811.79, 35, "collision-induced dissociation"))]


def test_all_archives_share_one_set_of_views(corpus, archive):
    con = mzpeak_sql.connect(corpus / "mzpeak")
    query = "SELECT count(*), max(mz), max(intensity) FROM points"
    assert sorted(column(con, "SELECT run FROM runs")) == sorted(ARCHIVES)
    for name in ARCHIVES:
        assert rows(con, f"{query} WHERE run = '{name}'") == rows(archive(name), query)


@pytest.mark.parametrize("name", ["uv.packed", "uv.split"])
def test_uv_spectra_and_traces_equal_the_source_mzml(corpus, archive, name):
    with pyteomics_mzml(corpus / "mzml" / "agilent_TOFsulfas_DAD.mzML") as reader:
        light = [spectrum for spectrum in reader if "wavelength array" in spectrum]
        reader.reset()
        traces = list(reader.iterfind("chromatogram"))
    con = mzpeak_sql.connect(archive(name))
    found = con.sql("SELECT wavelength, intensity FROM wavelength_points").fetchnumpy()
    for ours, theirs in (("wavelength", "wavelength array"), ("intensity", "intensity array")):
        np.testing.assert_allclose(
            found[ours], np.concatenate([spectrum[theirs] for spectrum in light]), rtol=1e-7
        )
    found = con.sql("SELECT time, intensity FROM chromatogram_points").fetchnumpy()
    for ours, theirs in (("time", "time array"), ("intensity", "intensity array")):
        np.testing.assert_allclose(
            found[ours], np.concatenate([trace[theirs] for trace in traces]), rtol=1e-7
        )


def test_traces_kept_in_auxiliary_arrays_have_values(archive):
    con = mzpeak_sql.connect(archive("thermo.dotnet"))
    mismatches = """
        SELECT count(*) FILTER (stored != shown), count(*)
        FROM (SELECT index, "values" AS stored FROM auxiliary_arrays WHERE entity = 'chromatogram' AND "values" NOTNULL)
        JOIN (SELECT chromatogram_index AS index, list(intensity ORDER BY time) AS shown
              FROM chromatogram_points GROUP BY 1) USING (index)"""
    ((wrong, compared),) = rows(con, mismatches)
    assert wrong == 0 and compared > 50


def test_pixels(archive):
    found = rows(archive("imaging_3x3"), "SELECT pixel_x, pixel_y FROM spectra ORDER BY spectrum_index")
    assert found == [(x, y) for y in (1, 2, 3) for x in (1, 2, 3)]


def test_file_level_metadata(archive):
    con = mzpeak_sql.connect(archive("small.point"))
    assert value(con, "SELECT instrument FROM runs") == "LTQ FT"
    assert "Xcalibur" in column(con, "SELECT name FROM software")
    assert column(con, "SELECT name FROM source_files") == ["small.RAW"]
