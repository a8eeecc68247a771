"""Runs that say things in unusual ways give the values that were meant, in Python and in plain SQL."""

import numpy as np
import pytest
from helpers import column, rows
from mzml_text import INTENSITY, MZ, SECOND, array, cv, document, raw_array, scan, spectrum
from stock_shell import PLAIN_VIEWS, assert_answers_as_python, opened

import mzpeak_sql
from mzpeak_sql import MzPeakError, PeakArrays, SpectrumRecord
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY as COUNTS
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.support.ragged import make_offsets, to_arrow

MS1, MS2 = cv(1000511, 1), cv(1000511, 2)
TARGET, LOWER, UPPER, FIRST_MZ, LAST_MZ, WIDTH = 1000827, 1000828, 1000829, 1000794, 1000793, 1000023
TYPES = {4: 1000521, 8: 1000523}


@pytest.fixture
def run(tmp_path):
    def save(*spectra, name="run.mzML"):
        (tmp_path / name).write_text(document(*spectra))
        return tmp_path / name

    return save


def user(name, value, unit=None):
    return f'<userParam name="{name}" value="{value}"' + (f' unitAccession="{unit}"/>' if unit else "/>")


def precursor(window, ion=None, energy=30):
    stated = "".join(cv(*item) for item in window.items())
    selected = f"<selectedIon>{cv(1000744, ion)}{cv(1000041, 2)}</selectedIon>" if ion else ""
    activation = f"<activation>{cv(1000045, energy)}</activation>"
    return f"<precursor><isolationWindow>{stated}</isolationWindow>{selected}{activation}</precursor>"


MOBILITIES = [
    (spectrum(terms=MS1 + cv(1001581, -45)), -45, "FAIMS compensation voltage"),
    (spectrum(terms=MS1 + user("FAIMS_CV", -50)), -50, "FAIMS compensation voltage"),
    (
        spectrum(scans=scan(1, more=cv(1000512, "FTMS + p NSI cv=-65.00 Full ms"))),
        -65,
        "FAIMS compensation voltage",
    ),
    (spectrum(scans=scan(1, more=user("drift time", 0.004, SECOND))), 4, "ion mobility drift time"),
    (spectrum(terms=MS1 + user("1/K0", 1.5), scans=""), 1.5, "inverse reduced ion mobility"),
    (spectrum(terms=MS1 + cv(1002476, 9), scans=scan(1, more=cv(1002476, 3))), 3, "ion mobility drift time"),
    (spectrum(terms=MS1 + user("ion mobility lower limit", 0.6)), None, None),
]
WINDOWS = [
    ({TARGET: 500, LOWER: 0.5, UPPER: 1.5}, (499.5, 501.5)),
    ({TARGET: 500, LOWER: -1, UPPER: 2}, (499, 502)),
    ({TARGET: 500, LOWER: 499.5, UPPER: 502}, (499.5, 502)),
    ({TARGET: 800, LOWER: 400, UPPER: 1200}, (400, 1200)),
    ({TARGET: 500, LOWER: 450, UPPER: 1500}, (50, 2000)),
    ({TARGET: 500, FIRST_MZ: 498, LAST_MZ: 501}, (498, 501)),
    ({FIRST_MZ: 400, LAST_MZ: 425}, (400, 425)),
    ({TARGET: 500, WIDTH: 3}, (498.5, 501.5)),
    ({TARGET: 500}, (None, None)),
]
PRECURSORS = [
    (precursor({TARGET: 400}, energy=55) + precursor({TARGET: 600}, 600.2), (400, None, 55)),
    (precursor({TARGET: 400}, energy=55) + precursor({}, 600.2), (400, None, 55)),
    (precursor({}, energy=55) + precursor({}, 600.2), (None, None, 55)),
    (precursor({TARGET: 400}, 399.5, 55) + precursor({TARGET: 600}), (399.5, 2, 55)),
]
IDS = {"spectrum=1 scan=7": 7, "scan=8 spectrum=2": 8, "spectrum=30": 30, "scanId=40": 40, "subscan=9": 5}


def test_mobility_is_found_wherever_it_is(run):
    path = run(*(case[0] for case in MOBILITIES))
    assert rows(path, "SELECT ion_mobility, ion_mobility_type FROM scans") == [
        case[1:] for case in MOBILITIES
    ]
    assert fields.read_spectrum_mobility(open_run(str(path)))[0].to_pylist() == [
        case[1] for case in MOBILITIES
    ]


@pytest.mark.parametrize(
    "name", ["Ion Mobility (MS:1002476)", "mean inverse reduced ion mobility array", "1/K0"]
)
def test_a_named_array_is_mobility(run, name):
    arrays = array(MZ, [200, 100]) + array(INTENSITY, [1, 2]) + array(1000786, [0.8, 1.2], name=name)
    assert column(run(spectrum(arrays=arrays)), "SELECT ion_mobility FROM points") == [1.2, 0.8]


def test_a_named_array_in_an_archive_is_mobility(out):
    peaks = PeakArrays([100], [1], further={"Drift Time": [4.5]})
    mzpeak_sql.write(None, out, spectra=[SpectrumRecord(spectrum_id=0, peaks=peaks)])
    assert column(out, "SELECT ion_mobility FROM points") == [4.5]


def test_level_zero_depends_on_the_run_and_outlasts_a_merge(run, out):
    zero = spectrum(terms=cv(1000511, 0))
    con = mzpeak_sql.connect(
        [run(zero, spectrum(terms=MS2), name="a.mzML"), run(zero, spectrum(), name="b.mzML")]
    )
    assert column(con, "SELECT ms_level FROM spectra ORDER BY run, spectrum_index") == [1, 2, 0, 1]
    mzpeak_sql.write(con, out, spectra="FROM spectra ORDER BY run, spectrum_index")
    assert column(out, "SELECT ms_level FROM spectra") == [1, 2, 0, 1]


def test_a_calibration_spectrum_stays_one(run, out):
    kinds = [cv(1000579) + cv(1000928), cv(1000928) + cv(1000579), cv(1000579)]
    con = mzpeak_sql.connect(run(*(spectrum(terms=MS1 + kind) for kind in kinds)))
    mzpeak_sql.write(con, out, spectra="SELECT * REPLACE (2 AS ms_level) FROM spectra")
    assert fields.is_calibration(open_run(str(out)).facet(SPECTRUM)).tolist() == [True, True, False]


def test_isolation_windows(run):
    path = run(*(spectrum(terms=MS2, more=precursor(window)) for window, _ in WINDOWS))
    assert rows(path, "SELECT isolation_lower_mz, isolation_upper_mz FROM precursors") == [
        c[1] for c in WINDOWS
    ]


def test_a_spectrum_describes_one_precursor(run):
    path = run(*(spectrum(terms=MS2, more=text) for text, _ in PRECURSORS))
    found = rows(path, "SELECT precursor_mz, precursor_charge, collision_energy FROM spectra")
    assert found == [case[1] for case in PRECURSORS]


def test_scan_numbers(run):
    assert column(run(*map(spectrum, IDS)), "SELECT scan_number FROM spectra") == list(IDS.values())


def simulated_profile(step, centre=500.0):
    mz = centre + step * np.arange(-8, 9)
    return mz, 1000 * np.exp(-(np.arange(-8, 9) ** 2) / 4)


SHAPES = [
    (*simulated_profile(0.001), False),
    (*simulated_profile(0.1), False),
    (*simulated_profile(2, 20000), False),
    (np.arange(40.0, 90), np.full(50, 7.0), True),  # Unit resolution.
    (500 + np.arange(5) / 3, np.array([60.0, 100, 70, 30, 9]), True),  # Isotopes.
    (np.array([299.99, 300, 300.01]), np.array([2.0, 1000, 3]), True),  # Side lobes.
]


def test_centroids_are_told_from_profiles(run):
    path = run(*(spectrum(mz=mz, intensity=heights) for mz, heights, _ in SHAPES))
    assert column(path, "SELECT is_centroid FROM spectra") == [case[2] for case in SHAPES]
    assert column(path, "SELECT DISTINCT spectrum_index FROM peaks ORDER BY 1") == [3, 4, 5]


def test_inference_agrees_with_thermo(corpus):
    pairs = [
        (stored[key], stored[key.removesuffix("mz") + "i"], key.endswith("_cmz"))
        for stored in map(np.load, sorted((corpus / "picking").glob("*.npz")))
        for key in stored
        if key.endswith(("_pmz", "_cmz")) and len(stored[key])
    ]
    mz, heights, expected = zip(*pairs, strict=True)
    signal = Signal(
        make_offsets(list(map(len, mz))), np.concatenate(mz), {COUNTS: to_arrow(np.concatenate(heights))}
    )
    assert infer_centroids(signal)[0].tolist() == list(expected)


def test_plain_sql_reads_the_same_meanings(run, tmp_path):
    unusual = [
        *(case[0] for case in MOBILITIES),
        *(spectrum(terms=MS2, more=precursor(window)) for window, _ in WINDOWS),
        *(spectrum(terms=MS2, more=text) for text, _ in PRECURSORS),
        *map(spectrum, IDS),
        *(spectrum(terms=cv(1000511, 0), mz=mz, intensity=heights) for mz, heights, _ in SHAPES),
    ]
    path, con = tmp_path / "unusual.mzpeak", mzpeak_sql.connect(run(*unusual))
    unstated = "SELECT * EXCLUDE (parameters) REPLACE (NULL::BOOLEAN AS is_centroid) FROM spectra"
    mzpeak_sql.write(con, path, spectra=unstated, container="directory")
    found = column(path, "SELECT DISTINCT spectrum_index FROM peaks WHERE ms_level = 0 ORDER BY 1")
    assert found == list(range(len(unusual) - 3, len(unusual)))
    assert column(path, "SELECT DISTINCT is_centroid FROM spectra") == [None]
    assert_answers_as_python(path, {view: f"FROM {view}" for view in PLAIN_VIEWS}, tmp_path, opened(path))


@pytest.mark.parametrize(("count", "held", "declared"), [(6, 4, 8), (7, 4, 8), (6, 8, 4)])
def test_a_data_type_that_the_length_contradicts(run, count, held, declared):
    random = np.random.default_rng(count)
    mz, heights = (np.sort(random.uniform(50, 900, count)).astype(f"<f{held}") for _ in range(2))
    arrays = "".join(
        raw_array(values.tobytes(), cv(TYPES[declared]) + cv(kind))
        for kind, values in ((INTENSITY, heights), (MZ, mz))
    )
    path = run(spectrum(arrays=arrays).replace('Length="2"', f'Length="{count}"'))
    with pytest.warns(UserWarning, match=f"holds {held * 8}-bit floats"):
        assert rows(path, "SELECT mz, intensity FROM points") == list(zip(mz, heights, strict=True))


def test_a_wrong_length_is_no_reason_to_doubt_a_type(run):
    doubled = spectrum(arrays=array(MZ, [4, 1, 3, 200], "<f4") + array(INTENSITY, [5, 6, 7, 8], "<f4"))
    assert column(run(spectrum(mz=[100], intensity=[5]), doubled), "SELECT mz FROM points") == [
        100,
        1,
        3,
        4,
        200,
    ]


def save_image(folder, name, size, offset="1.6E1"):
    """Two 32-bit m/z values under the accession of 64-bit ones, and their intensities."""

    def external(terms, at, encoded):
        stated = {2: at, 3: "2e+00", 4: encoded}
        where = "".join(f'<cvParam accession="IMS:100010{n}" value="{v}"/>' for n, v in stated.items() if v)
        return raw_array(b"", terms + where)

    arrays = external(cv(MZ) + cv(1000523, name=name), offset, size) + external(
        cv(INTENSITY) + cv(1000521), 24, 8
    )
    (folder / "a.ibd").write_bytes(bytes(16) + np.array([150, 250, 3, 4], "<f4").tobytes())
    (folder / "a.imzML").write_text(document(spectrum(arrays=arrays)))
    return folder / "a.imzML"


@pytest.mark.parametrize(("name", "size"), [("32-bit float", 8), ("32-bit float", None), ("64-bit float", 8)])
def test_an_image_with_a_wrong_type_and_exponents(tmp_path, name, size):
    with pytest.warns(UserWarning, match="holds 32-bit floats"):
        assert rows(save_image(tmp_path, name, size), "SELECT mz, intensity FROM points") == [
            (150, 3),
            (250, 4),
        ]


def test_a_rounded_offset_is_refused(tmp_path):
    with pytest.raises(MzPeakError, match="lost its last digits"):
        mzpeak_sql.connect(save_image(tmp_path, "32-bit float", 8, "1.23457e+08"))


def test_fewer_spectra_than_declared(tmp_path):
    for name, spectra in (("none", []), ("one", [spectrum()])):
        text = document(*spectra).replace("<spectrumList>", '<spectrumList count="7260">')
        (tmp_path / f"{name}.mzML").write_text(text)
    with pytest.raises(MzPeakError, match="declares 7,260 spectra, but holds none"):
        mzpeak_sql.connect(tmp_path / "none.mzML")
    with pytest.warns(UserWarning, match="declares 7,260 spectra, but holds 1"):
        mzpeak_sql.connect(tmp_path / "one.mzML")


def test_a_folder_names_what_it_skips(run, tmp_path):
    mzpeak_sql.convert(run(spectrum(), name="a.mzML"), tmp_path / "a.mzpeak")
    (tmp_path / "day2").mkdir()
    for name in ("b.mzData.gz", "c.WIFF", "d.mgf", "day2/e.mzML", "notes.txt"):
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match=r"b.mzData.gz, c.WIFF \(.*a.mzML \(.*d.mgf \(.*day2 \([^;]*$"):
        assert column(tmp_path, "SELECT run FROM runs") == ["a"]
