"""A simulated LC-MS/MS run of any size: known compounds, background compounds and noise, from a seed.

    python examples/simulate.py examples/simulated.mzpeak --encoding delta --zeros mark
    python examples/simulate.py big.mzpeak --points 50e6 --centroid
    python examples/simulate.py hard.mzpeak --switching --isomers --drift 0.1 --baseline 5e4

By default each cycle is one MS1 spectrum and three centroided MS2 spectra of its strongest ions. `Run` has
what real acquisitions add to that, and `Run.compute_area` is the truth to check a trace against. The compounds'
m/z values are real; their retention times, abundances and fragment intensities are made up.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mzpeak_sql
from mzpeak_sql import PeakArrays, SpectrumRecord

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Name, formula, m/z of [M+H]+, apex as a share of the run, height, fragments.
COMPOUNDS = [
    ("betaine", "C5H11NO2", 118.08626, 0.15, 8e6, (58.06513, 59.07295)),
    ("carnitine", "C7H15NO3", 162.11247, 0.25, 3e6, (60.08078, 85.02841, 103.03897)),
    ("phenylalanine", "C9H11NO2", 166.08626, 0.40, 5e6, (103.05423, 120.08078)),
    ("adenosine", "C10H13N5O4", 268.10403, 0.50, 2e6, (119.03522, 136.06177)),
    ("tryptophan", "C11H12N2O2", 205.09715, 0.62, 4e6, (118.06513, 146.06004, 188.07060)),
    ("caffeine", "C8H10N4O2", 195.08765, 0.80, 9e6, (110.07127, 138.06619)),
]
ISOMERS = [("valine", "C5H11NO2", 118.08626, 0.32, 1e6, (55.05423, 72.08078))]
PROTON = 1.007276
PEAK_SIGMA = 0.05  # Minutes.
MZ_RANGE = (100.0, 1000.0)
_CYCLE = 2.0  # Seconds.
_SAMPLES = np.arange(-4, 5)  # The points of a profile peak, with a zero at either end.
_STEP = 2.5e-6  # Between profile points, relative to m/z.


@dataclass(frozen=True)
class _Survey:
    """The settings of one MS1 scan, which the MS2 scans after it share."""

    polarity: int
    voltage: float | None
    mz_range: tuple[float, float]

    @property
    def shift(self) -> float:
        """From the m/z of [M+H]+ to that of the ion seen."""
        return 0.0 if self.polarity > 0 else -2 * PROTON

    @property
    def response(self) -> float:
        passed = 1.0 if self.voltage is None else float(np.exp(-0.5 * ((self.voltage + 45) / 15) ** 2))
        return passed * (1.0 if self.polarity > 0 else 0.3)

    def describe(self, ms_level: int) -> dict[str, Any]:
        fields: dict[str, Any] = {"ms_level": ms_level, "polarity": self.polarity}
        if self.voltage is not None:
            sign, scan = "+" if self.polarity > 0 else "-", "ms" if ms_level == 1 else "ms2"
            fields["filter_string"] = f"FTMS {sign} ESI cv={self.voltage:.2f} Full {scan}"
            fields["parameters"] = [
                {"accession": "MS:1001581", "name": "FAIMS compensation voltage", "value": self.voltage}
            ]
        return fields


@dataclass(frozen=True)
class Run:
    cycles: int = 120
    ions: int = 40  # About how many ions an MS1 spectrum has.
    centroid: bool = False
    seed: int = 1
    abundance: float = 1.0  # Of the known compounds.
    switching: bool = False  # Positive and negative scans by turns. [M-H]- is weaker than [M+H]+.
    ranges: tuple[tuple[float, float], ...] = (MZ_RANGE,)  # Each cycle has an MS1 scan of each.
    voltages: tuple[float, ...] = ()  # FAIMS. Ions pass best at -45 V.
    windows: tuple[
        tuple[float, float], ...
    ] = ()  # DIA isolation windows, in place of the three strongest ions.
    isomers: bool = False  # Adds ISOMERS to COMPOUNDS.
    drift: float = 0.0  # Minutes by which everything elutes later.
    baseline: float = 0.0  # Intensity that is always there at the known compounds' m/z.

    @classmethod
    def of_size(cls, points: float, centroid: bool = False, seed: int = 1) -> Run:
        """With about this many points, and spectra as large as an Orbitrap's."""
        each = 2200 * (1 if centroid else len(_SAMPLES)) + 260
        return cls(max(round(points / each), 1), 2200, centroid, seed)

    @property
    def minutes(self) -> float:
        return self.cycles * _CYCLE / 60

    @property
    def compounds(self) -> list[tuple[str, str, float, float, float, tuple[float, ...]]]:
        return [*COMPOUNDS, *(ISOMERS if self.isomers else ())]

    def compute_apex(self, name: str) -> float:
        """The true retention time of a known compound, in minutes."""
        return next(c[3] for c in self.compounds if c[0] == name) * self.minutes + self.drift

    def compute_area(
        self, name: str, polarity: int = 1, voltage: float | None = None, fragment: int | None = None
    ) -> float:
        """The true area of a known compound above the baseline, in MS1 or, for DIA, of its fragment of this number."""
        *_, height, fragments = next(c for c in self.compounds if c[0] == name)
        share = 1.0 if fragment is None else _share_out(len(fragments))[fragment]
        response = _Survey(polarity, voltage, MZ_RANGE).response
        return float(height * self.abundance * response * share * PEAK_SIGMA * np.sqrt(2 * np.pi))

    def records(self) -> Iterator[SpectrumRecord]:
        for index, fields in enumerate(self._acquire()):
            yield SpectrumRecord(spectrum_id=index, **fields)

    def _acquire(self) -> Iterator[dict[str, Any]]:
        random, known = np.random.default_rng(self.seed), self.compounds
        count = int(self.ions / 2 * max(self.minutes / (8 * PEAK_SIGMA), 1))
        mz = np.concatenate([[c[2] for c in known], random.uniform(*MZ_RANGE, count)])
        apex = self.minutes * np.concatenate([[c[3] for c in known], random.random(count)]) + self.drift
        height = np.concatenate([[c[4] * self.abundance for c in known], random.lognormal(11, 1.2, count)])
        by_apex = np.argsort(apex)
        voltages: tuple[float | None, ...] = self.voltages or (None,)
        surveys = [_Survey(*s) for s in product((1, -1)[: 1 + self.switching], voltages, self.ranges)]
        slots = (len(self.windows) or 3) + 2  # For each survey: its own scan, the MS2 scans, and a pause.

        def elute(seconds: float, survey: _Survey, limits: tuple[float, float]) -> tuple[Ints, Floats]:
            """The ions within limits of m/z at a time, and their intensities."""
            first, last = np.searchsorted(apex[by_apex], seconds / 60 + np.array([-4, 4]) * PEAK_SIGMA)
            ions = by_apex[first:last]
            ions = ions[(mz[ions] + survey.shift >= limits[0]) & (mz[ions] + survey.shift <= limits[1])]
            shape = np.exp(-0.5 * ((seconds / 60 - apex[ions]) / PEAK_SIGMA) ** 2)
            return ions, height[ions] * shape * survey.response

        for cycle, (turn, survey) in product(range(self.cycles), enumerate(surveys)):
            seconds = [(cycle + (turn + slot / slots) / len(surveys)) * _CYCLE for slot in range(slots)]
            ions, level = elute(seconds[0], survey, survey.mz_range)
            yield self._scan_survey(random, survey, mz[ions] + survey.shift, level) | {
                "retention_time": seconds[0]
            }
            for slot, (lower, upper) in enumerate(self.windows, 1):
                isolated, levels = elute(seconds[slot], survey, (lower, upper))
                parts = [
                    self._break_ion(random, ion, mz[ion], y) for ion, y in zip(isolated, levels, strict=True)
                ]
                pieces, strength = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
                yield survey.describe(2) | {
                    "retention_time": seconds[slot],
                    "is_centroid": True,
                    "precursor_mz": (lower + upper) / 2,
                    "isolation_window_lower": (upper - lower) / 2,
                    "isolation_window_upper": (upper - lower) / 2,
                    "collision_energy": 30,
                    "peaks": _centroids(pieces + survey.shift, strength),
                }
            for slot, at in enumerate(np.argsort(-level)[: 0 if self.windows else 3], 1):
                precursor_mz = (mz[ions[at]] + survey.shift) * (1 + random.normal(0, 5e-7))
                pieces, strength = self._break_ion(random, ions[at], mz[ions[at]], level[at])
                yield survey.describe(2) | {
                    "retention_time": seconds[slot],
                    "is_centroid": True,
                    "precursor_mz": precursor_mz,
                    "precursor_charge": survey.polarity,
                    "precursor_intensity": level[at],
                    "isolation_window_lower": 0.5,
                    "isolation_window_upper": 0.5,
                    "collision_energy": 30,
                    "injection_time": float(np.clip(3e7 / level[at], 2, 60)),
                    "peaks": _centroids(pieces + survey.shift, strength),
                }

    def _scan_survey(
        self, random: np.random.Generator, survey: _Survey, mz: Floats, level: Floats
    ) -> dict[str, Any]:
        if self.baseline:
            steady = np.unique([c[2] for c in self.compounds]) + survey.shift
            steady = steady[(steady >= survey.mz_range[0]) & (steady <= survey.mz_range[1])]
            mz, place = np.unique(np.append(mz, steady), return_inverse=True)
            level = np.bincount(place, np.append(level, np.full(len(steady), self.baseline))).astype(
                np.float64
            )
        noise = self.ions // 2
        seen = np.concatenate([mz, random.uniform(*survey.mz_range, noise)])
        seen *= 1 + random.normal(0, 5e-7, len(seen))
        strength = np.append(level * random.normal(1, 0.02, len(mz)), random.lognormal(7, 0.5, noise))
        return survey.describe(1) | {
            "is_centroid": self.centroid,
            "injection_time": float(np.clip(2e8 / strength.sum(), 1, 100)),
            "scan_windows": [survey.mz_range],
            "peaks": (_centroids if self.centroid else _profile)(seen, strength),
        }

    def _break_ion(self, random: np.random.Generator, ion: int, mz: float, level: float) -> Floats:
        """The m/z values and the intensities of one ion's fragments, with some noise."""
        own, noise = np.random.default_rng([self.seed, ion]), min(self.ions // 4, 75)
        known = self.compounds
        pieces = np.array(known[ion][5]) if ion < len(known) else own.uniform(50, mz, 12)
        seen = np.concatenate([pieces, random.uniform(50, mz, noise)])
        shares = _share_out(len(pieces)) * random.normal(1, 0.05, len(pieces))
        strength = np.concatenate([level * shares, random.lognormal(6, 0.5, noise)])
        return np.array([seen * (1 + random.normal(0, 1e-6, len(seen))), strength])

    def write(self, path: str, **options: Any) -> None:
        mzpeak_sql.write(None, path, spectra=self.records(), **options)


def _share_out(fragments: int) -> Floats:
    """Each fragment's intensity as a share of its precursor's."""
    return np.linspace(0.15, 0.4, fragments)


def _centroids(mz: Floats, intensity: Floats) -> PeakArrays:
    order = np.argsort(mz)
    return PeakArrays(mz[order], intensity[order].astype(np.float32))


def _profile(mz: Floats, intensity: Floats) -> PeakArrays:
    """Gaussian peaks whose points sum to the intensity, on a grid that shifts from spectrum to spectrum."""
    shift = float(mz[-1] % 1)
    centre = np.log(mz / MZ_RANGE[0]) / _STEP - shift
    samples = np.round(centre)[:, None] + _SAMPLES
    shape = np.exp(-0.5 * ((samples - centre[:, None]) / 0.9) ** 2)
    shape[:, [0, -1]] = 0
    grid, where = np.unique(samples, return_inverse=True)
    summed = np.bincount(where.ravel(), (shape * (intensity / shape.sum(axis=1))[:, None]).ravel())
    return PeakArrays(MZ_RANGE[0] * np.exp((grid + shift) * _STEP), summed.astype(np.float32))


def _parse_range(text: str) -> tuple[float, float]:
    lower, upper = map(float, text.split("-"))
    return lower, upper


def main() -> None:
    parser = argparse.ArgumentParser(description="Write a simulated LC-MS/MS run.")
    parser.add_argument("path")
    parser.add_argument("--points", type=float, help="about how many points (default: a small run)")
    parser.add_argument("--centroid", action="store_true", help="centroid the MS1 spectra too")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--switching", action="store_true", help="alternate positive and negative scans")
    parser.add_argument("--isomers", action="store_true", help="add valine, which has betaine's formula")
    parser.add_argument("--drift", type=float, default=0, help="minutes by which everything elutes later")
    parser.add_argument("--baseline", type=float, default=0, help="a steady intensity at the compounds' m/z")
    parser.add_argument(
        "--voltages", type=float, nargs="+", default=(), help="FAIMS voltages, such as -45 -65"
    )
    for name, what in (("ranges", "MS1 scan ranges"), ("windows", "DIA isolation windows")):
        parser.add_argument(
            f"--{name}", type=_parse_range, nargs="+", help=f"{what}, such as 100-200 200-300"
        )
    for name in ("layout", "encoding", "zeros", "metadata"):
        parser.add_argument(f"--{name}", help="as for mzpeak-sql convert")
    given = vars(parser.parse_args())
    path, points, centroid, seed = (given.pop(name) for name in ("path", "points", "centroid", "seed"))
    run = Run.of_size(points, centroid, seed) if points else Run(centroid=centroid, seed=seed)
    method = {
        name: given.pop(name)
        for name in ("switching", "isomers", "drift", "baseline", "voltages", "ranges", "windows")
    }
    run = replace(run, **{name: value for name, value in method.items() if value})
    run.write(path, overwrite=True, **{name: value for name, value in given.items() if value})


if __name__ == "__main__":
    main()
