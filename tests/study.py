"""One set of spectra in every form, for tests of queries by m/z, with the answers in plain Python."""

from dataclasses import replace

import numpy as np
from handmade import archive, chunk, chunks, packed, spectrum
from simulate import Run

import mzpeak_sql

FORMS = {
    "point": {},
    "marked": {"zeros": "mark"},
    "delta": {"encoding": "delta", "zeros": "mark"},
    "basic_split": {"encoding": "basic", "metadata": "split"},
    "numpress": {"encoding": "numpress"},
}


def records():
    """Polarity switches from cycle to cycle, every fifth precursor has charge 2, and points have a mobility."""
    random = np.random.default_rng(0)
    for record in Run(cycles=24).records():
        peaks = replace(record.peaks, ion_mobility=random.integers(10, 20, len(record.peaks.mz)))
        charge = record.precursor_charge and 1 + (record.spectrum_id % 5 == 0)
        yield replace(
            record, peaks=peaks, polarity=(1, -1)[record.spectrum_id // 4 % 2], precursor_charge=charge
        )


def write_study(folder):
    for name, options in FORMS.items():
        mzpeak_sql.write(None, folder / f"{name}.mzpeak", spectra=records(), **options)
    # Other writers let filled points stand outside their chunk's bounds, and leave chunks of a single null.
    edges = [
        chunk(0, 150.0, 150.0, [None], [5.0, None]),
        chunk(0, 200.0, 200.5, [None, 200.0, 0.25, 0.25, None], [None, 1.0, 2.0, 3.0, None]),
        chunk(1, 300.0, 300.5, [None, 300.0, 0.5], [None, 7.0, 8.0]),
        chunk(1, 0.0, 0.0, [None], [None]),
        chunk(2, 400.0, 0.0, [], [9.0]),
    ]
    metadata = packed(spectrum=[spectrum(index, mz_delta_model=[0.125]) for index in range(3)])
    archive(folder / "edges.mzpeak", metadata, chunks(edges))
    return folder
