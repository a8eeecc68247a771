"""`xics(…, zeros := true)` is made a block at a time. The blocks must add up to the whole traces."""

from dataclasses import replace

import numpy as np
from helpers import rows
from simulate import Run

import mzpeak_sql


def test_traces_longer_than_a_block_in_two_runs(tmp_path):
    first, expected = next(iter(Run(cycles=1, centroid=True).records())), []
    for run, count in (("a", 1300), ("b", 512)):
        records = []
        for index in range(count):
            mz, height, polarity = 100.0 * (1 + index % 3), 1.0 + index, (1, 1, 1, 1, -1)[index % 5]
            peaks = replace(first.peaks, mz=np.array([mz]), intensity=np.array([height], np.float32))
            fields = {"spectrum_id": index, "native_id": None, "retention_time": index, "polarity": polarity}
            records.append(replace(first, peaks=peaks, **fields))
            for target, (wanted, sign, start) in enumerate(
                [(100, 1, 0), (200, -1, 0), (150, 1, 0), (300, 1, 1030)]
            ):
                if sign == polarity and index >= start:
                    expected.append((run, target, index, height * (mz == wanted)))
        mzpeak_sql.write(None, tmp_path / f"{run}.mzpeak", spectra=records)
    con = mzpeak_sql.connect(tmp_path)
    con.execute(
        """CREATE TABLE t AS FROM (VALUES (100, 1, NULL), (200, -1, NULL), (150, 1, NULL), (300, 1, 1029.5 / 60))
           v(mz, polarity, time_from)"""
    )
    assert rows(
        con, "SELECT run, target_index, spectrum_index, intensity FROM xics('t', zeros := true)"
    ) == sorted(expected)
