"""The picker, against peaks of known position, Thermo's centroids and pyOpenMS."""

import numpy as np
import pyarrow as pa
import pytest
from helpers import rows

from mzpeak_sql import MzPeakError
from mzpeak_sql.formats.mzpeak.read.centroids import pick_centroids
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, ArrayKind, Signal

MOBILITY = ArrayKind.from_term("MS:1003006", None, None)


def pick(mz, intensity, mobility=None):
    arrays = {INTENSITY: pa.array(np.array(intensity, float))}
    if mobility is not None:
        arrays[MOBILITY] = pa.array(mobility)
    found = pick_centroids(Signal(np.array([0, len(mz)]), np.array(mz, float), arrays), "spectrum {}".format)
    return found.axis, *(array.to_numpy() for array in found.arrays.values())


def find_nearest(ascending, wanted):
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)


def measure_ppm(found, wanted):
    return np.abs(found[find_nearest(found, wanted)] / wanted - 1) * 1e6


@pytest.mark.parametrize(
    ("intensity", "peaks"),
    [
        ([0, 1, 4, 1, 0], [(2, 4)]),
        ([0, 2, 4, 3, 0], [(2 + 1 / 6, 4 + 1 / 24)]),
        ([0, 1, 9, 9, 1, 0], [(2.5, 10)]),
        ([0, 1, 9, 9, 9, 9, 2, 0], [(3.5, 9)]),  # A saturated detector.
        ([0, 1, 3, 3, 5, 3, 0], [(4, 5)]),  # A shelf is no peak.
        ([0, 0, 7, 0, 0, 1, 0], [(2, 7), (5, 1)]),
        ([-1, 1, 4, 1, -3, -1, -2], [(2, 4)]),
        ([0, 1, np.nan, 5, 7, 5, np.inf, 1, 0, np.nan], [(4, 7)]),
        ([0, 1, 4, np.nan, 4, 1, 0], [(3, 4)]),
        ([0, 0, 0], []),
        ([np.nan], []),
        ([3], [(0, 3)]),
        ([], []),
    ],
)
def test_shapes(intensity, peaks):
    mz, height = pick(500 + 0.002 * np.arange(len(intensity)), intensity)
    assert np.c_[(mz - 500) / 0.002, height] == pytest.approx(np.reshape(peaks, (-1, 2)), abs=1e-6)


@pytest.mark.parametrize(("power", "step"), [(0, 0.07), (0, 0.5), (0.5, 0.004), (1.5, 0.001), (2, 0.001)])
def test_simulated_analyzers_with_any_zeros_and_order(power, step):
    """The step grows with a power of m/z: 0 in ion traps, 0.5 in TOF, 1.5 in Orbitraps and 2 in FT-ICR."""
    rng, ticks = np.random.default_rng(1), np.arange(6000)

    def place(tick):
        return 400 * (1 + (1 - power) * step * tick / 400) ** (1 / (1 - power))

    centres, heights = np.arange(50, 5900, 100) + rng.uniform(0, 40, 59), rng.uniform(1e3, 1e6, 59)
    shapes = np.exp(-0.5 * ((ticks[:, None] - centres) / 2) ** 2)
    mz, intensity = place(ticks), np.where(shapes > 0.01, shapes, 0) @ heights
    found = pick(mz, intensity)
    assert np.interp(found[0], mz, ticks) == pytest.approx(centres, abs=0.02)
    assert found[1] == pytest.approx(heights, rel=0.005)
    stripped = np.convolve(intensity, np.ones(3), "same") > 0
    for chosen in (stripped, intensity > 0, rng.permutation(6000)):
        assert np.array_equal(pick(mz[chosen], intensity[chosen]), found)
    assert np.array_equal(pick([np.nan, *mz, mz[70]], [5, *intensity, intensity[70]]), found)


def test_single_ions_of_a_sparse_scan_stay_apart():
    ticks = np.array([0, 40, 61, 150, 151, 152, 153, 154, 300, 333, 420, 480, 600, 777, 790])
    mz, height = pick(500 + 0.004 * ticks, [9, 9, 9, 1, 3, 5, 3, 1, 9, 9, 9, 9, 9, 9, 9])
    assert (mz - 500) / 0.004 == pytest.approx([0, 40, 61, 152, 300, 333, 420, 480, 600, 777, 790])
    assert list(height) == [9, 9, 9, 5] + [9] * 7


@pytest.mark.parametrize("step", [1, 1.00335, 0.50168, 0.33445])
def test_an_isotope_pattern_is_not_one_peak(step):
    sticks = (900 + step * np.arange(6), [60, 100, 80, 40, 15, 4])
    assert np.array_equal(pick(*sticks), sticks)


def test_frames_are_picked_within_each_drift_scan():
    grid, shape = 500 + 0.004 * np.arange(9), np.array([0, 1, 3, 6, 3, 1, 0, 0, 0])
    mz, intensity = np.tile(grid, 3), np.r_[np.roll(shape, 1), 2 * shape, 3 * np.roll(shape, 2)]
    mobility, order = np.repeat([0.9, 1.0, 1.1], 9), np.argsort(mz)
    found = pick(mz[order], intensity[order], mobility[order])
    assert np.array(found) == pytest.approx(np.array([grid[3:6], [12, 6, 18], [1.0, 0.9, 1.1]]), abs=1e-9)
    with pytest.raises(MzPeakError, match=r"spectrum 0: .* no ion mobility array"):
        pick(mz, intensity)
    with pytest.raises(MzPeakError, match=r"spectrum 0: .* no drift scans"):
        pick(grid, shape, np.linspace(1, 1.1, 9))


@pytest.mark.parametrize("name", ["ginkgo_QExactive", "small2_OrbitrapVelos", "small_FT"])
def test_thermos_centroids(corpus, name):
    stored, scores = np.load(corpus / "picking" / f"{name}.npz"), []
    for scan in (key.removesuffix("pmz") for key in stored if key.endswith("pmz")):
        (mz, height), true = pick(stored[f"{scan}pmz"], stored[f"{scan}pi"]), stored[f"{scan}cmz"]
        ratio = height[find_nearest(mz, true)] / stored[f"{scan}ci"]
        scores.append((measure_ppm(mz, true), measure_ppm(true, mz), ratio))
    errors, back, ratios = map(np.concatenate, zip(*scores, strict=True))
    assert (errors <= 5).mean() >= 0.98
    assert (back <= 5).mean() >= 0.98
    assert np.percentile(errors, 95) <= 1.2
    assert np.median(ratios) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", ["mzml/bruker_autoflex_f32.mzML", "mzpeak/imaging_3x3.mzpeak"])
def test_pyopenms_finds_no_other_peaks(corpus, name):
    import pyopenms

    for mz, intensity in rows(corpus / name, "SELECT mz, intensity FROM spectrum_arrays"):
        run, spectrum = pyopenms.MSExperiment(), pyopenms.MSSpectrum()
        spectrum.set_peaks((np.array(mz), np.array(intensity, np.float32)))
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.PROFILE)
        run.addSpectrum(spectrum)
        their_mz, their_height = pyopenms.PeakPickerHiRes().pickExperiment(run, False)[0].get_peaks()
        our_mz, our_height = pick(mz, intensity)
        at = find_nearest(our_mz, their_mz)
        assert (np.abs(our_mz[at] - their_mz) < np.median(np.diff(mz)) / 2).mean() > 0.99
        assert np.median(our_height[at] / their_height) == pytest.approx(1, abs=0.01)
