"""5,000 queries against 100,000 simulated entries, beside matchms and ms-entropy's Flash search."""

from __future__ import annotations

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Data, best, heading, in_new_process, seconds, show

import mzpeak_sql
from mzpeak_sql import PeakArrays, SpectrumBatch, library

ENTRIES, QUERIES, TOLERANCE, PRECURSOR_TOLERANCE, TOP = 100_000, 5_000, 0.02, 0.5, 5
Spectrum = tuple[float, Any]  # The precursor's m/z, and rows of m/z and intensity.


def _simulated() -> tuple[list[Spectrum], list[Spectrum]]:
    """As in real libraries, some fragments are far commoner than others. A query is an entry with noise."""
    random = np.random.default_rng(0)
    pool = random.integers(50, 900, 30_000) * random.uniform(1.0002, 1.0009, 30_000)
    entries = []
    for precursor in random.uniform(200, 1000, ENTRIES):
        mz = np.unique(pool[(len(pool) * random.random(random.integers(20, 140)) ** 3).astype(int)])
        mz = np.append(mz[mz < precursor - 20], precursor - 18.0106)
        entries.append(
            (
                precursor,
                np.column_stack([mz + random.normal(0, 0.001, len(mz)), random.lognormal(4, 1.2, len(mz))]),
            )
        )
    queries = []
    for precursor, peaks in (entries[at] for at in random.integers(ENTRIES, size=QUERIES)):
        seen = np.column_stack(
            [
                peaks[:, 0] + random.normal(0, 0.002, len(peaks)),
                peaks[:, 1] * random.lognormal(0, 0.3, len(peaks)),
            ]
        )
        queries.append(
            (
                precursor + 0.001,
                np.vstack(
                    [
                        seen,
                        np.column_stack(
                            [random.uniform(50, precursor - 2, 10), random.lognormal(2.5, 0.5, 10)]
                        ),
                    ]
                ),
            )
        )
    return [(mz, peaks[peaks[:, 0].argsort()]) for mz, peaks in entries], [
        (mz, peaks[peaks[:, 0].argsort()]) for mz, peaks in queries
    ]


def _written(path: Path, spectra: list[Spectrum]) -> Path:
    peaks = np.vstack([peaks for _, peaks in spectra])
    columns = {"spectrum_id": np.arange(len(spectra)), "precursor_mz": [mz for mz, _ in spectra]}
    if not path.exists():
        mzpeak_sql.write(
            None,
            path,
            spectra=SpectrumBatch(peaks=PeakArrays(*peaks.T), counts=[len(p) for _, p in spectra], **columns),
        )
    return path


def search(queries: Path, reference: Path, **options: Any) -> Any:
    return partial(
        library.search(
            mzpeak_sql.connect(queries), reference, tolerance=TOLERANCE, top_k=TOP, **options
        ).fetchnumpy
    )


def _tops(found: dict[str, Any]) -> Any:
    scores = np.zeros(QUERIES)
    np.maximum.at(scores, found["spectrum_index"], found["score"])
    return scores


def _against_matchms(entries: list[Spectrum], queries: list[Spectrum], paths: tuple[Path, Path]) -> None:
    """matchms scores the candidates of the first 100 queries."""
    from matchms import Spectrum as Theirs
    from matchms.similarity import CosineGreedy, ModifiedCosineGreedy

    def theirs(spectrum: Spectrum) -> Any:
        return Theirs(*spectrum[1].T.copy(), {"precursor_mz": spectrum[0]}, metadata_harmonization=False)

    precursors = np.array([mz for mz, _ in entries])
    candidates = [np.flatnonzero(np.abs(precursors - mz) <= PRECURSOR_TOLERANCE) for mz, _ in queries]
    sample = [
        ([theirs(entries[at]) for at in some], [theirs(query)])
        for some, query in zip(candidates[:100], queries, strict=False)
    ]
    for method, score in (
        ("cosine", CosineGreedy(TOLERANCE)),
        ("modified_cosine", ModifiedCosineGreedy(TOLERANCE)),
    ):
        ours = search(*paths, method=method, precursor_tolerance=PRECURSOR_TOLERANCE)

        def matrices(score: Any = score) -> list[float]:
            return [score.matrix(*pair, progress_bar=False)["score"].max() for pair in sample]

        np.testing.assert_allclose(_tops(ours())[: len(sample)], matrices(), atol=1e-6)
        rates = (
            sum(map(len, candidates)) / best(ours),
            sum(len(some) for some, _ in sample) / best(matrices, 2),
        )
        show(
            f"{method}, precursor ± {PRECURSOR_TOLERANCE}: our rate / matchms's",
            "{:,.0f} / {:,.0f} pairs/s".format(*rates),
            rates[0] / rates[1],
            at_least=20,
        )


def _against_flash(entries: list[Spectrum], queries: list[Spectrum], paths: tuple[Path, Path]) -> None:
    from ms_entropy import FlashEntropySearch

    flash, cleaning = (
        FlashEntropySearch(max_ms2_tolerance_in_da=TOLERANCE),
        {"min_ms2_difference_in_da": 2 * TOLERANCE + 1e-7},
    )
    building = best(
        lambda: flash.build_index(
            [{"precursor_mz": mz, "peaks": peaks} for mz, peaks in entries], **cleaning
        ),
        1,
    )

    def theirs(kind: str) -> list[float]:
        tops = []
        for mz, peaks in queries:
            scores = flash.search(mz, peaks, PRECURSOR_TOLERANCE, TOLERANCE, method=kind, **cleaning)[
                f"{kind}_search"
            ]
            tops.append(scores.max())  # Less work than the best five, which ours finds.
        return tops

    for kind, within in (("identity", PRECURSOR_TOLERANCE), ("open", None)):
        ours = search(*paths, method="entropy", precursor_tolerance=within)
        first = best(ours, 1)
        start, expected = time.perf_counter(), theirs(kind)
        times = time.perf_counter() - start, best(ours)
        assert np.quantile(np.abs(_tops(ours()) - expected), 0.99) < 1e-4
        show(
            f"entropy, {kind} search: Flash / ours",
            " / ".join(map(seconds, times)),
            times[0] / times[1],
            at_least=1,
        )
        times = times[0] + building, first
        show(
            f"entropy, {kind} search with indexing: Flash / ours",
            " / ".join(map(seconds, times)),
            times[0] / times[1],
            at_least=1,
        )


def main(data: Data) -> None:
    heading()
    entries, queries = _simulated()
    paths = (
        _written(data.folder / "queries.mzpeak", queries),
        _written(data.folder / "library.mzpeak", entries),
    )
    _against_matchms(entries, queries, paths)
    _against_flash(entries, queries, paths)
    code = """
import mzpeak_sql, time
start = time.perf_counter()
mzpeak_sql.library.search(mzpeak_sql.connect(args[0]), args[1], method=args[2]).fetchnumpy()
result = time.perf_counter() - start"""
    for kind, method in (
        ("mzpeak", "cosine"),
        ("mzpeak", "entropy"),
        ("mgf", "modified_cosine"),
        ("json", "vector_cosine"),
        ("sqlite", "vector_cosine"),
    ):
        if not (reference := paths[1].with_suffix(f".{kind}")).exists():
            (mzpeak_sql.convert if kind == "mgf" else library.build)(paths[1], reference)
        taken, peak = in_new_process(code, paths[0], reference, method)
        show(
            f"open {method} search of a .{kind} file in a new process: memory, GB",
            seconds(taken),
            peak,
            at_most=2,
        )
