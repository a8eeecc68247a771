"""Converting mzML, against other tools that merely read it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from harness import Data, best, heading, in_new_process, offline, seconds, show
from peers import OpenMSOnDisk, Ours, Pymzdata, Query

import mzpeak_sql


def _pyteomics(path: str) -> float:
    offline()
    from pyteomics import mzml

    with mzml.MzML(path, use_index=False) as reader:
        return sum(float(spectrum["intensity array"].sum(dtype=float)) for spectrum in reader)


_READERS: dict[str, Callable[[str], object]] = {
    "pyteomics": _pyteomics,
    "pyopenms": lambda path: OpenMSOnDisk(path).answer(Query()),
    "pymzdata": lambda path: Pymzdata(path).answer(Query()),
}


def main(data: Data) -> None:
    heading()
    target = data.folder / "converted.mzpeak"
    for kind, label, needed in (("centroid", "centroid", 2), ("point", "profile", 1)):
        source = data.mzml(kind)
        ours = best(partial(mzpeak_sql.convert, source, target, overwrite=True), 2)
        total = Ours(str(target)).answer(Query())
        for name, read in _READERS.items():
            if find_spec(name):
                sums: list[object] = []
                theirs = best(lambda: sums.append(read(str(source))), 1)  # noqa: B023
                np.testing.assert_allclose(np.sum(np.array(sums)), np.array(total), rtol=1e-6)
                at_least = needed * (name == "pyteomics")
                show(
                    f"{label}: {name} reading / our conversion",
                    f"{seconds(theirs)} / {seconds(ours)}",
                    theirs / ours,
                    at_least=at_least,
                )
        sizes = target.stat().st_size / 1e6, source.stat().st_size / 1e6
        show(
            f"{label}: archive size / mzML size", "{:.0f} MB / {:.0f} MB".format(*sizes), sizes[0] / sizes[1]
        )
        code = "import mzpeak_sql\nmzpeak_sql.convert(*args, overwrite=True)"
        for scale in (1, 4) if data.large else (1,):
            peak = in_new_process(code, data.mzml(kind, scale), target)[1]
            show(f"{label}: memory, {scale}x the size, GB", "", peak, at_most=1)
    target.unlink()
