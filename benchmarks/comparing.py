"""The six queries of the mzsql study, a full scan and 1,000 targets, against other tools."""

from __future__ import annotations

import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import Data, best, seconds
from peers import Ours, Query
from picture import Results, draw_times
from querying import indexed, queries
from simulate import Run

_MZML_PEERS = {
    "pyteomics": ("pyteomics", peers.Pyteomics),
    "pymzdata": ("pymzdata", peers.Pymzdata),
    "pyOpenMS": ("pyopenms", peers.OpenMSOnDisk),
}
_SLOW = 3  # Seconds. What takes longer reads the whole file each time, and is run once.


def _times(
    tool: Any, path: Path, query: Query, expected: float, opened: Any = None
) -> tuple[float, float] | None:
    """Seconds from opening the file to the answer, and for the answer again. The answer is checked."""
    start = time.perf_counter()
    reader = opened or tool(str(path))
    answer = reader.answer(query)
    first = time.perf_counter() - start
    if answer is None:
        return None
    np.testing.assert_allclose(answer.sum(dtype=float), expected, rtol=1e-6, err_msg=tool.__name__)
    if first > _SLOW:
        return first, first
    if opened is None:
        first = min(first, best(lambda: tool(str(path)).answer(query), 2))
    return first, best(partial(reader.answer, query), 5)


def _against_peers(data: Data, kind: str) -> None:
    archive, flat = data.run(kind), data.folder / "flat.parquet"
    asked = queries(Run.of_size(data.points, kind == "centroid"))
    ours = Ours(str(archive))
    ours.con.sql(
        "SELECT spectrum_index, s.ms_level, s.time, precursor_mz, mz, intensity::FLOAT AS intensity "
        "FROM points JOIN spectra s USING (run, spectrum_index) ORDER BY spectrum_index, mz"
    ).to_parquet(str(flat), compression="zstd")
    # This also loads what we import on first use, as the peers' imports are not timed either.
    expected = {name: float(np.sum(ours.answer(query))) for name, query in asked.items()}  # type: ignore[arg-type]
    results: Results = {}

    def measure(label: str, tool: Any, path: Path, opened: Any = None) -> None:
        results[label] = {
            name: _times(tool, path, query, expected[name], opened) for name, query in asked.items()
        }

    measure("ours", Ours, archive)
    with indexed(archive):
        measure("ours, indexed", Ours, archive)
    measure("flat Parquet", peers.FlatParquet, flat)
    flat.unlink()
    if find_spec("mzpeak"):
        measure("HUPO-PSI", peers.Reference, archive)
    for label, (module, tool) in _MZML_PEERS.items():
        if find_spec(module):
            __import__(module)
            measure(label, tool, data.mzml(kind))
    if find_spec("pyopenms"):
        measure(
            "pyOpenMS in memory", peers.OpenMSInMemory, archive, peers.OpenMSInMemory(str(data.mzml(kind)))
        )
    kind = "centroid" if kind == "centroid" else "profile"
    caption = f"A simulated {kind} run of {data.points / 1e6:.0f} million points"
    draw_times(results, caption, data.folder / f"speed-{kind}.png")
    for at, title in enumerate(("first answer", "warm")):
        labels = [label for label in results if at or "memory" not in label]
        print(f"\n| {kind.capitalize()}, {title} | {' | '.join(labels)} |")
        print("|---" * (len(labels) + 1) + "|")
        for name in asked:
            times = [found[at] if (found := results[label][name]) else np.inf for label in labels]
            cells = (
                "" if t == np.inf else f"**{seconds(t)}**" if t == min(times) else seconds(t) for t in times
            )
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(data: Data) -> None:
    for kind in ("centroid", "point"):
        _against_peers(data, kind)
