"""A small simulated metabolomics study: `python examples/simulate_study.py examples` writes it again.

It is study/*.mzpeak, samples.csv and compounds.csv. The six runs switch polarity, drift in retention time, and have
isomers, isotope peaks, background ions and MS2 spectra. m/z values are real; times and intensities are made up.
`Sample.compute_area` is the truth to check results against.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import comb, pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from simulate import PEAK_SIGMA, PROTON, Floats

import mzpeak_sql
from mzpeak_sql import PeakArrays, SpectrumRecord

CYCLES, CYCLE_SECONDS, MZ_RANGE = 120, 2.0, (70.0, 500.0)
CARBON_13_SHARE, CARBON_13_SHIFT = 0.0107, 1.003355
_ATOMS = {"C": 12.0, "H": 1.00782503, "N": 14.00307401, "O": 15.99491462}
_BACKGROUND_IONS, _NOISE_PEAKS = 30, 6  # For each polarity, and for each spectrum.
_FRAGMENTED_ABOVE = 2e5


@dataclass(frozen=True)
class Compound:
    name: str
    atoms: tuple[int, int, int, int]  # Of C, H, N and O.
    polarity: int
    time: float  # Minutes, before drift.
    control: float  # Its height in each group.
    treated: float
    fragments: tuple[float, ...]

    @property
    def formula(self) -> str:
        return "".join(f"{atom}{n if n > 1 else ''}" for atom, n in zip(_ATOMS, self.atoms, strict=True) if n)

    @property
    def mz(self) -> float:
        return float(np.dot(self.atoms, list(_ATOMS.values()))) + self.polarity * PROTON

    def compute_isotope_ratio(self, heavy: int) -> float:
        """The height of the ion with so many 13C atoms, over that of the ion with none."""
        return comb(self.atoms[0], heavy) * (CARBON_13_SHARE / (1 - CARBON_13_SHARE)) ** heavy


COMPOUNDS = [
    Compound("betaine", (5, 11, 1, 2), 1, 0.6, 8e6, 8e6, (58.06513, 59.07295)),
    Compound("malate", (4, 6, 0, 5), -1, 0.9, 2e6, 2e6, (71.01385, 115.00368)),
    Compound("valine", (5, 11, 1, 2), 1, 1.2, 1.5e6, 3e6, (55.05423, 72.08078)),
    Compound("citrate", (6, 8, 0, 7), -1, 1.5, 4e6, 2e6, (85.02950, 87.00877, 111.00877)),
    Compound("isoleucine", (6, 13, 1, 2), 1, 1.8, 2e6, 2e6, (69.06988, 86.09643)),
    Compound("leucine", (6, 13, 1, 2), 1, 2.15, 2e6, 6e6, (44.04948, 86.09643)),
    Compound("tryptophan", (11, 12, 2, 2), 1, 2.7, 4e6, 4e6, (118.06513, 146.06004, 188.07060)),
    Compound("caffeine", (8, 10, 4, 2), 1, 3.2, 0.0, 5e6, (110.07127, 138.06619)),
]


@dataclass(frozen=True)
class Sample:
    run: str
    group: str
    drift: float  # Minutes by which everything elutes later.
    seed: int

    def compute_height(self, compound: Compound) -> float:
        """The group's height, varied by some 7% from sample to sample."""
        random = np.random.default_rng([self.seed, COMPOUNDS.index(compound)])
        height = compound.treated if self.group == "treated" else compound.control
        return height * float(random.lognormal(0, 0.07))

    def compute_area(self, compound: Compound) -> float:
        """The true area of the monoisotopic ion, in intensity times minutes."""
        return self.compute_height(compound) * PEAK_SIGMA * sqrt(2 * pi)

    def _list_ions(self, polarity: int) -> Floats:
        """Rows of m/z, apex and height: the compounds with their isotope peaks, then the background."""
        known = [
            (c.mz + n * CARBON_13_SHIFT, c.time, self.compute_height(c) * c.compute_isotope_ratio(n))
            for c, n in product(COMPOUNDS, range(3))
            if c.polarity == polarity
        ]
        shared, size = np.random.default_rng(polarity + 1), _BACKGROUND_IONS  # The same in every sample.
        background = [
            shared.uniform(*MZ_RANGE, size),
            shared.uniform(0, 4, size),
            shared.lognormal(12, 1, size),
        ]
        return np.asarray(np.vstack([known, np.column_stack(background)]) + np.array([0, self.drift, 0]))

    def acquire(self) -> Iterator[dict[str, Any]]:
        """Each cycle has a positive and a negative MS1 scan, each followed by MS2 of its strongest ion."""
        random, ions = np.random.default_rng(self.seed), {sign: self._list_ions(sign) for sign in (1, -1)}
        for cycle, polarity in product(range(CYCLES), (1, -1)):
            seconds = (cycle + (polarity < 0) / 2) * CYCLE_SECONDS
            mz, apex, height = ions[polarity].T
            level = height * elute(seconds / 60, apex)
            yield {
                "retention_time": seconds,
                "polarity": polarity,
                "scan_windows": [MZ_RANGE],
                "injection_time": float(np.clip(2e8 / (level.sum() + 1), 1, 100).round(1)),
                "peaks": measure_peaks(random, mz, level, MZ_RANGE),
            }
            top = level.argmax()
            if level[top] > _FRAGMENTED_ABOVE:
                pieces = _list_fragments(mz[top], apex[top] - self.drift)
                shares = np.linspace(0.15, 0.4, len(pieces))
                yield {
                    "retention_time": seconds + CYCLE_SECONDS / 4,
                    "polarity": polarity,
                    "ms_level": 2,
                    "precursor_mz": round(mz[top] * (1 + random.normal(0, 1e-6)), 5),
                    "precursor_charge": polarity,
                    "isolation_window_lower": 0.5,
                    "isolation_window_upper": 0.5,
                    "collision_energy": 30,
                    "peaks": measure_peaks(random, pieces, level[top] * shares, (40, mz[top])),
                }


SAMPLES = [
    Sample(f"{group}_{number}", group, drift, seed)
    for seed, ((number, group), drift) in enumerate(
        zip(product((1, 2, 3), ("control", "treated")), (-0.06, -0.04, -0.01, 0.02, 0.05, 0.08), strict=True)
    )
]


def _list_fragments(mz: float, time: float) -> Floats:
    """A compound's fragments, or arbitrary ones that are always the same for a background ion."""
    for compound in COMPOUNDS:
        if abs(compound.mz - mz) < 1e-6 and abs(compound.time - time) < 1e-6:
            return np.array(compound.fragments)
    return np.random.default_rng(round(mz * 1e4)).uniform(40, mz, 5)


def elute(minutes: Floats | float, apex: Floats | float) -> Floats:
    """A chromatographic peak of height 1."""
    return np.asarray(np.exp(-0.5 * ((minutes - apex) / PEAK_SIGMA) ** 2))


def measure_peaks(
    random: np.random.Generator, mz: Floats, level: Floats, limits: tuple[float, float]
) -> PeakArrays:
    """Centroids as an instrument gives them: 1 ppm and 3% of scatter, nothing under 1,000, and some noise."""
    mz, level = mz[level > 1000], level[level > 1000]
    seen = np.append(mz * random.normal(1, 1e-6, len(mz)), random.uniform(*limits, _NOISE_PEAKS))
    strength = np.append(level * random.normal(1, 0.03, len(mz)), random.uniform(1000, 3000, _NOISE_PEAKS))
    order = np.argsort(seen)
    return PeakArrays(seen[order].round(5), strength[order].round().astype(np.float32))


def write_run(path: Path, scans: Iterator[dict[str, Any]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    records = (SpectrumRecord(spectrum_id=n, is_centroid=True, **scan) for n, scan in enumerate(scans))
    mzpeak_sql.write(None, path, spectra=records, overwrite=True)


def write_study(folder: Path) -> None:
    for sample in SAMPLES:
        write_run(folder / "study" / f"{sample.run}.mzpeak", sample.acquire())
    samples = [f"{s.run}.mzpeak,{s.group},{order}\n" for order, s in enumerate(SAMPLES, 1)]
    (folder / "samples.csv").write_text("file,condition,injection\n" + "".join(samples))
    compounds = [
        f"{c.name},{c.formula},{'[M+H]+' if c.polarity > 0 else '[M-H]-'},{c.time}\n" for c in COMPOUNDS
    ]
    (folder / "compounds.csv").write_text("name,formula,adduct,RT (min)\n" + "".join(compounds))


if __name__ == "__main__":
    write_study(Path(sys.argv[1]))
