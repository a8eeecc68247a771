"""Converting mzML, against other tools that merely read it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from harness import Data, best, heading, in_new_process, offline, seconds, show
from peers import OpenMSOnDisk, Ours, Pymzdata, Query
from repeating import repeat_mzml

import mzpeak_sql

_REAL = Path(__file__).parents[2] / "shared/massql/data/QC_04.mzML.gz"
_POINTS_PER_COPY = 180_000  # A simulated file of this many points is as long as the real one.
_CONVERT = """import time, mzpeak_sql
start = time.perf_counter()
mzpeak_sql.convert(*args, overwrite=True)
result = time.perf_counter() - start"""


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


# The most that our time may be, as a share of the reader's.
_TARGETS = {
    ("real", "pyopenms"): 1,
    ("centroid", "pyopenms"): 1,
    ("centroid", "pyteomics"): 0.5,
    ("profile", "pyteomics"): 1,
}


def make_source(data: Data, kind: str, scale: int = 1) -> Path:
    if kind != "real":
        return data.mzml("point" if kind == "profile" else kind, scale)
    copies = max(round(data.points / _POINTS_PER_COPY), 1) * scale
    path = data.folder / f"real-{copies}.mzML"
    if not path.exists():
        repeat_mzml(_REAL, path.with_suffix(".part"), copies)
        path.with_suffix(".part").rename(path)
    return path


def _compare_readers(kind: str, source: Path, target: Path) -> None:
    ours = best(partial(mzpeak_sql.convert, source, target, overwrite=True))
    total = Ours(str(target)).answer(Query())
    for name, read in _READERS.items():
        at_most = _TARGETS.get((kind, name), 0)
        if find_spec(name) and (at_most or name != "pyteomics"):
            sums: list[object] = []
            theirs = best(lambda: sums.append(read(str(source))), 1 if name == "pyteomics" else 2)  # noqa: B023
            np.testing.assert_allclose(np.sum(np.array(sums[-1])), np.array(total), rtol=1e-6)
            measured = f"{seconds(ours)} / {seconds(theirs)}"
            show(f"{kind}: our conversion / {name} reading", measured, ours / theirs, at_most=at_most)
    sizes = target.stat().st_size / 1e6, source.stat().st_size / 1e6
    show(f"{kind}: archive size / mzML size", "{:.0f} MB / {:.0f} MB".format(*sizes), sizes[0] / sizes[1])


def main(data: Data) -> None:
    if not _REAL.exists():
        print("(the corpus in ../shared is missing, so the real run is left out)")
    heading()
    target = data.folder / "converted.mzpeak"
    kinds = ["real"] * _REAL.exists() + ["centroid", "profile"]
    for kind in kinds:
        _compare_readers(kind, make_source(data, kind), target)
        taken, peak = in_new_process(_CONVERT, make_source(data, kind), target)
        show(f"{kind}: memory in a new process, GB", f"in {seconds(taken)}", peak, at_most=1)
        if data.large and kind == kinds[0]:
            longer, peak = in_new_process(_CONVERT, make_source(data, kind, 10), target)
            measured = f"{seconds(longer)} / {seconds(taken)}"
            show(f"{kind}: time at 10x the size / at 1x", measured, longer / taken, at_most=10)
            show(f"{kind}: memory at 10x the size, GB", "", peak, at_most=1)
    target.unlink()
