"""Peak picking: speed against pyOpenMS's PeakPickerHiRes, and accuracy against Thermo's centroids in the corpus."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyopenms
from harness import Data, heading, show

import mzpeak_sql
from mzpeak_sql.formats.mzpeak.read.centroids import pick_centroids
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, Signal
from mzpeak_sql.support import ragged

Spectra = list[tuple[Any, Any]]
_CORPUS = Path(__file__).parent.parent.parent / "shared" / "corpus" / "picking"


def _measure_cpu(action: Callable[[], Any]) -> float:
    """The least of five CPU times. pyOpenMS may use several cores, and the picker uses one."""
    times = []
    for _ in range(5):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def _compare_pickers(name: str, profiles: Spectra) -> dict[str, Spectra]:
    """Show the ratio of speeds, with the profiles in memory in each picker's own form, and return the peaks."""
    mz, intensity = map(np.concatenate, zip(*profiles, strict=True))
    offsets = ragged.make_offsets([len(profile[0]) for profile in profiles])
    signal = Signal(offsets, mz, {INTENSITY: ragged.to_arrow(intensity)})
    given = pyopenms.MSExperiment()
    for profile in profiles:
        spectrum = pyopenms.MSSpectrum()
        spectrum.set_peaks(profile)
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.PROFILE)
        given.addSpectrum(spectrum)
    picker = pyopenms.PeakPickerHiRes()
    picker.setLogType(pyopenms.LogType.NONE)
    ours = _measure_cpu(lambda: pick_centroids(signal, str))
    theirs = _measure_cpu(lambda: picker.pickExperiment(given, False))
    rates = f"{len(mz) / ours / 1e6:.0f} / {len(mz) / theirs / 1e6:.1f} M points/s"
    show(f"{name}: our rate / PeakPickerHiRes's", rates, theirs / ours, at_least=3)
    found, picked = pick_centroids(signal, str), picker.pickExperiment(given, False)
    lists = (np.split(values, found.offsets[1:-1]) for values in (found.axis, found.intensity()))
    return {"ours": list(zip(*lists, strict=True)), "PeakPickerHiRes": [s.get_peaks() for s in picked]}


def _find_nearest(ascending: Any, wanted: Any) -> Any:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)


def score_peaks(found: Spectra, truth: Spectra, ppm: float) -> str:
    """Table cells: recall and precision within `ppm`, the 95th percentile of error, and the median height ratio."""
    errors, heights, confirmed = [], [], []
    for (mz, height), (true_mz, true_height) in zip(found, truth, strict=True):
        at = _find_nearest(mz, true_mz)
        errors.append(np.abs(mz[at] / true_mz - 1) * 1e6)
        heights.append(height[at] / true_height)
        confirmed.append(np.abs(mz / true_mz[_find_nearest(true_mz, mz)] - 1) * 1e6 <= ppm)
    error, ratio, precise = map(np.concatenate, (errors, heights, confirmed))
    hit = error <= ppm
    spread = np.percentile(error[hit], 95)
    return f"{hit.mean():.3f} | {precise.mean():.3f} | {spread:.2f} | {np.median(ratio[hit]):.3f}"


def main(data: Data) -> None:
    heading()
    with mzpeak_sql.connect(data.run("point")) as con:
        rows = con.sql("SELECT mz, intensity FROM spectrum_arrays WHERE ms_level = 1 LIMIT 100").fetchall()
    _compare_pickers("simulated", [(np.array(mz), np.array(height, np.float32)) for mz, height in rows])
    scores = []
    for path in sorted(_CORPUS.glob("*.npz")):
        stored = np.load(path)
        scans = [key.removesuffix("pmz") for key in stored if key.endswith("pmz")]
        profiles, truth = ([(stored[f"{s}{k}mz"], stored[f"{s}{k}i"]) for s in scans] for k in "pc")
        ppm = 300 if path.stem.endswith("_IT") else 5
        for picker, found in _compare_pickers(path.stem, profiles).items():
            scores.append(f"| {path.stem}, within {ppm} ppm | {picker} | {score_peaks(found, truth, ppm)} |")
    if scores:
        print("\n| Run | Picker | Recall | Precision | Error, ppm | Height |\n|---|---|---|---|---|---|")
        print("\n".join(scores))
