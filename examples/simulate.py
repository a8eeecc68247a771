"""A simulated LC-MS/MS run of any size: known compounds, background compounds and noise, from a seed.

    python examples/simulate.py examples/simulated.mzpeak --encoding delta --zeros mark
    python examples/simulate.py big.mzpeak --points 50e6 --centroid

Each cycle is one MS1 spectrum and three centroided MS2 spectra of its strongest ions. The compounds'
m/z values are real; their retention times, abundances and fragment intensities are made up.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mzpeak_sql
from mzpeak_sql import PeakArrays, SpectrumRecord

Floats = NDArray[np.float64]

# Name, formula, m/z of [M+H]+, apex as a share of the run, height, fragments.
COMPOUNDS = [
    ("betaine", "C5H11NO2", 118.08626, 0.15, 8e6, (58.06513, 59.07295)),
    ("carnitine", "C7H15NO3", 162.11247, 0.25, 3e6, (60.08078, 85.02841, 103.03897)),
    ("phenylalanine", "C9H11NO2", 166.08626, 0.40, 5e6, (103.05423, 120.08078)),
    ("adenosine", "C10H13N5O4", 268.10403, 0.50, 2e6, (119.03522, 136.06177)),
    ("tryptophan", "C11H12N2O2", 205.09715, 0.62, 4e6, (118.06513, 146.06004, 188.07060)),
    ("caffeine", "C8H10N4O2", 195.08765, 0.80, 9e6, (110.07127, 138.06619)),
]
PEAK_SIGMA = 0.05  # Minutes.
MZ_RANGE = (100.0, 1000.0)
_CYCLE = 2.0  # Seconds.
_SAMPLES = np.arange(-4, 5)  # The points of a profile peak, with a zero at either end.
_STEP = 2.5e-6  # Between profile points, relative to m/z.


@dataclass(frozen=True)
class Run:
    cycles: int = 120
    ions: int = 40  # About how many ions an MS1 spectrum has.
    centroid: bool = False
    seed: int = 1
    abundance: float = 1.0  # Of the known compounds.

    @classmethod
    def of_size(cls, points: float, centroid: bool = False, seed: int = 1) -> Run:
        """With about this many points, and spectra as large as an Orbitrap's."""
        each = 2200 * (1 if centroid else len(_SAMPLES)) + 260
        return cls(max(round(points / each), 1), 2200, centroid, seed)

    @property
    def minutes(self) -> float:
        return self.cycles * _CYCLE / 60

    def records(self) -> Iterator[SpectrumRecord]:
        random = np.random.default_rng(self.seed)
        count = int(self.ions / 2 * max(self.minutes / (8 * PEAK_SIGMA), 1))
        mz = np.concatenate([[c[2] for c in COMPOUNDS], random.uniform(*MZ_RANGE, count)])
        apex = self.minutes * np.concatenate([[c[3] for c in COMPOUNDS], random.random(count)])
        height = np.concatenate(
            [[c[4] * self.abundance for c in COMPOUNDS], random.lognormal(11, 1.2, count)]
        )
        by_apex, index = np.argsort(apex), 0
        times = np.arange(self.cycles) * _CYCLE / 60
        eluting = np.searchsorted(apex[by_apex], times[:, None] + [-4 * PEAK_SIGMA, 4 * PEAK_SIGMA])
        for cycle, (first, last) in enumerate(eluting):
            ions, noise = by_apex[first:last], self.ions // 2
            level = height[ions] * np.exp(-0.5 * ((times[cycle] - apex[ions]) / PEAK_SIGMA) ** 2)
            seen = np.concatenate([mz[ions], random.uniform(*MZ_RANGE, noise)])
            seen *= 1 + random.normal(0, 5e-7, len(seen))
            strength = np.append(level * random.normal(1, 0.02, len(ions)), random.lognormal(7, 0.5, noise))
            yield SpectrumRecord(
                spectrum_id=index,
                retention_time=cycle * _CYCLE,
                polarity=1,
                is_centroid=self.centroid,
                injection_time=float(np.clip(2e8 / strength.sum(), 1, 100)),
                scan_windows=[MZ_RANGE],
                peaks=(_centroids if self.centroid else _profile)(seen, strength),
            )
            index += 1
            for rank, at in enumerate(np.argsort(-level)[:3], 1):
                yield SpectrumRecord(
                    spectrum_id=index,
                    ms_level=2,
                    retention_time=(cycle + rank / 5) * _CYCLE,
                    polarity=1,
                    is_centroid=True,
                    precursor_mz=mz[ions[at]] * (1 + random.normal(0, 5e-7)),
                    precursor_charge=1,
                    precursor_intensity=level[at],
                    isolation_window_lower=0.5,
                    isolation_window_upper=0.5,
                    collision_energy=30,
                    injection_time=float(np.clip(3e7 / level[at], 2, 60)),
                    peaks=self._fragments(random, ions[at], mz[ions[at]], level[at]),
                )
                index += 1

    def _fragments(self, random: np.random.Generator, ion: int, mz: float, level: float) -> PeakArrays:
        own, noise = np.random.default_rng([self.seed, ion]), min(self.ions // 4, 75)
        pieces = np.array(COMPOUNDS[ion][5]) if ion < len(COMPOUNDS) else own.uniform(50, mz, 12)
        seen = np.concatenate([pieces, random.uniform(50, mz, noise)])
        shares = np.linspace(0.15, 0.4, len(pieces)) * random.normal(1, 0.05, len(pieces))
        strength = np.concatenate([level * shares, random.lognormal(6, 0.5, noise)])
        return _centroids(seen * (1 + random.normal(0, 1e-6, len(seen))), strength)

    def write(self, path: str, **options: Any) -> None:
        mzpeak_sql.write(None, path, spectra=self.records(), **options)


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


def main() -> None:
    parser = argparse.ArgumentParser(description="Write a simulated LC-MS/MS run.")
    parser.add_argument("path")
    parser.add_argument("--points", type=float, help="about how many points (default: a small run)")
    parser.add_argument("--centroid", action="store_true", help="centroid the MS1 spectra too")
    parser.add_argument("--seed", type=int, default=1)
    for name in ("layout", "encoding", "zeros", "metadata"):
        parser.add_argument(f"--{name}", help="as for mzpeak-sql convert")
    given = vars(parser.parse_args())
    path, points, centroid, seed = (given.pop(name) for name in ("path", "points", "centroid", "seed"))
    run = Run.of_size(points, centroid, seed) if points else Run(centroid=centroid, seed=seed)
    run.write(path, overwrite=True, **{name: value for name, value in given.items() if value})


if __name__ == "__main__":
    main()
