"""Writing indexed mzML, against pyOpenMS storing the same run from memory."""

from __future__ import annotations

import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import Data, heading, in_new_process, seconds, show
from peers import OpenMSOnDisk, Ours, Query

import mzpeak_sql


def measure_cpu(action: Callable[[], object]) -> float:
    """The CPU time of all threads, in the better of two runs."""
    return min(timeit.repeat(action, timer=time.process_time, repeat=2, number=1))


def compare(label: str, archive: Path, folder: Path) -> None:
    import pyopenms

    target, theirs = folder / "ours.mzML", folder / "theirs.mzML"
    with mzpeak_sql.connect(archive) as con:
        ours = {
            "convert": measure_cpu(partial(mzpeak_sql.convert, archive, target, overwrite=True)),
            "write": measure_cpu(
                partial(mzpeak_sql.write, con, target, spectra="FROM spectra", overwrite=True)
            ),
        }
    totals = OpenMSOnDisk(str(target)).answer(Query()), Ours(str(archive)).answer(Query())
    np.testing.assert_allclose(np.sum(np.array(totals[0])), np.array(totals[1]), rtol=1e-6)
    run, file = pyopenms.MSExperiment(), pyopenms.MzMLFile()
    file.load(str(target), run)
    for kind, has_zlib in (("with zlib", True), ("uncompressed", False)):
        options = file.getOptions()
        options.setCompression(has_zlib)
        file.setOptions(options)
        taken = measure_cpu(partial(file.store, str(theirs), run))
        sizes = f"{theirs.stat().st_size / 1e6:.0f} MB / {target.stat().st_size / 1e6:.0f} MB"
        for name, own in ours.items():
            measured = f"{seconds(taken)} / {seconds(own)}; {sizes}"
            show(f"{label}: pyOpenMS {kind} / our `{name}`", measured, taken / own, at_least=1)
    target.unlink()
    theirs.unlink()


def main(data: Data) -> None:
    heading()
    target = data.folder / "ours.mzML"
    for kind, label in (("centroid", "centroid"), ("point", "profile")):
        compare(label, data.run(kind), data.folder)
        code = "import mzpeak_sql\nmzpeak_sql.convert(*args, overwrite=True)"
        for scale in data.scales:
            peak = in_new_process(code, data.run(kind, scale), target)[1]
            show(f"{label}: memory, {scale}x the size, GB", "", peak, at_most=1.5)
    target.unlink()
