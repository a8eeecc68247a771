"""Tiny simulated runs of other kinds of experiment: `python examples/simulate_methods.py examples` writes them again.

They go into methods/: SRM traces, an image, and three peptides by DDA and by DIA, with a table such as a search
engine would give for the DDA run. m/z values are real; times, intensities and scores are made up.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from simulate import PROTON, Floats
from simulate_study import elute, measure_peaks, write_run

import mzpeak_sql

# Name, precursor, product, apex and height.
TRANSITIONS = [
    ("caffeine", 195.1, 138.1, 0.5, 8e4),
    ("caffeine", 195.1, 110.1, 0.5, 2e4),
    ("tryptophan", 205.1, 188.1, 1.0, 6e4),
    ("tryptophan", 205.1, 146.1, 1.0, 3e4),
]
# Three peptides of bovine serum albumin, with apex and height.
PEPTIDES = {"AEFVEVTK": (0.4, 4e6), "YLYEIAR": (0.7, 2e6), "LVNELTEFAK": (1.0, 3e6)}
WINDOWS = [(450.0, 500.0), (500.0, 550.0), (550.0, 600.0)]
LIPID, LIPID_LEVEL, SIDE = 760.5851, 1e5, 12  # [M+H]+ of PC 34:1, in a disc on a square of pixels.
_RESIDUES = {
    **{"A": 71.037114, "E": 129.042593, "F": 147.068414, "I": 113.084064, "K": 128.094963, "L": 113.084064},
    **{"N": 114.042927, "R": 156.101111, "T": 101.047679, "V": 99.068414, "Y": 163.063329},
}
_WATER, _MZ_RANGE = 18.010565, (100.0, 1200.0)
Y_SHARE, B_SHARE = 0.1, 0.03  # Of the precursor's intensity, for each fragment.


def _compute_precursor(peptide: str) -> float:
    return (sum(_RESIDUES[residue] for residue in peptide) + _WATER) / 2 + PROTON


def _break_peptide(peptide: str, level: float) -> Floats:
    """The m/z values and intensities of the singly charged ions from b2 and y1 on."""
    masses = [_RESIDUES[residue] for residue in peptide]
    b, y = np.cumsum(masses[:-1])[1:] + PROTON, np.cumsum(masses[:0:-1]) + _WATER + PROTON
    return np.array([np.append(b, y), level * np.repeat([B_SHARE, Y_SHARE], [len(b), len(y)])])


def _acquire_peptides(is_dia: bool) -> Iterator[dict[str, Any]]:
    random, names = np.random.default_rng(int(is_dia)), list(PEPTIDES)
    mz = np.array([_compute_precursor(name) for name in names])
    apex, height = np.array(list(PEPTIDES.values())).T
    for start in range(0, 90, 2):
        level = height * elute(start / 60, apex)
        yield {"retention_time": start, "polarity": 1, "peaks": measure_peaks(random, mz, level, _MZ_RANGE)}
        chosen = [(centre - 0.7, centre + 0.7) for centre in mz[level > 1.5e6]]
        for slot, (lower, upper) in enumerate(WINDOWS if is_dia else chosen, 1):
            seconds = start + slot / 2
            level = height * elute(seconds / 60, apex) * ((lower <= mz) & (mz < upper))
            pieces, strength = np.hstack([_break_peptide(*ion) for ion in zip(names, level, strict=True)])
            yield {
                "retention_time": seconds,
                "polarity": 1,
                "ms_level": 2,
                "precursor_mz": (lower + upper) / 2,
                "precursor_charge": None if is_dia else 2,
                "isolation_window_lower": (upper - lower) / 2,
                "isolation_window_upper": (upper - lower) / 2,
                "collision_energy": 28,
                "peaks": measure_peaks(random, pieces, strength, _MZ_RANGE),
            }


def _write_identifications(path: Path) -> None:
    lines = [
        f"dda.raw\t{number}\t{peptide}\t2\t0.001\n"
        for number, scan in enumerate(_acquire_peptides(is_dia=False), 1)
        for peptide in PEPTIDES
        if abs(scan.get("precursor_mz", 0) - _compute_precursor(peptide)) < 0.01
    ]
    path.write_text("file\tscan\tpeptide\tcharge\tq_value\n" + "".join(lines))


def is_in_tissue(x: int, y: int) -> bool:
    return (x - 5) ** 2 + (y - 7) ** 2 <= 12


def _acquire_image() -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(2)
    for y, x in product(range(1, SIDE + 1), repeat=2):
        matrix = 273.0394  # [2M+H-2H2O]+ of DHB, which is everywhere.
        levels = np.array([LIPID_LEVEL * is_in_tissue(x, y), 3e5])
        peaks = measure_peaks(random, np.array([LIPID, matrix]), levels, _MZ_RANGE)
        yield {"pixel_x": x, "pixel_y": y, "polarity": 1, "peaks": peaks}


def _write_srm(path: Path) -> None:
    random, time = np.random.default_rng(3), np.arange(150) / 100
    traces = [
        {
            "id": f"{name} {q1}>{q3}",
            "precursor_mz": q1,
            "product_mz": q3,
            "polarity": 1,
            "time": t,
            "intensity": y,
        }
        for name, q1, q3, apex, height in TRANSITIONS
        for t, y in zip(time, random.poisson(20 + height * elute(time, apex)).astype(float), strict=True)
    ]
    mzpeak_sql.write(None, path, chromatograms=pa.Table.from_pylist(traces), overwrite=True)


def write_methods(folder: Path) -> None:
    write_run(folder / "dda.mzpeak", _acquire_peptides(is_dia=False))
    write_run(folder / "dia.mzpeak", _acquire_peptides(is_dia=True))
    write_run(folder / "image.mzpeak", _acquire_image())
    _write_identifications(folder / "psms.tsv")
    _write_srm(folder / "srm.mzpeak")


if __name__ == "__main__":
    write_methods(Path(sys.argv[1]) / "methods")
