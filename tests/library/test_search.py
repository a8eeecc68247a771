"""Scores against matchms and ms-entropy, and searches against scoring every pair."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, cli, column, rows, value

import mzpeak_sql
from mzpeak_sql import library

SCORES = {
    "cosine": "greedy_cosine(r.mz, r.intensity, q.mz, q.intensity, {})",
    "modified_cosine": "modified_cosine(r.mz, r.intensity, r.precursor_mz, q.mz, q.intensity, q.precursor_mz, {})",
    "entropy": "entropy_similarity(r.mz, r.intensity, q.mz, q.intensity, {})",
    "vector_cosine": "vector_cosine(r.mz, r.intensity, q.mz, q.intensity)",
}


def all_pairs(con, method, tolerance, condition="true"):
    con.execute("CREATE OR REPLACE TEMP TABLE lists AS FROM spectrum_records")
    return rows(
        con,
        f"SELECT q.spectrum_id, r.spectrum_id, unnest({SCORES[method].format(tolerance)}) FROM lists q, lists r WHERE {condition}",
    )


def peer(method, tolerance, spectra):
    if method == "entropy":
        from ms_entropy import calculate_entropy_similarity

        peaks = [np.column_stack(spectrum[:2]).astype(np.float32) for spectrum in spectra]
        return lambda r, q: (
            calculate_entropy_similarity(peaks[r], peaks[q], ms2_tolerance_in_da=tolerance),
            None,
        )
    from matchms import Spectrum, similarity

    made = [
        Spectrum(np.array(mz), np.array(heights), {"precursor_mz": precursor})
        for mz, heights, precursor in spectra
    ]
    score = (similarity.CosineGreedy if method == "cosine" else similarity.ModifiedCosineGreedy)(tolerance)
    return lambda r, q: score.pair(made[r], made[q]).item()


@pytest.mark.parametrize("method", ["cosine", "modified_cosine", "entropy"])
def test_scores_equal_the_peers(corpus, method):
    for name, condition in (
        ("gnps_pesticides.mgf", "true"),
        ("mona_casmi2016.msp", "(q.spectrum_id + 7 * r.spectrum_id) % 61 = 0"),
    ):
        con = mzpeak_sql.connect(corpus / "library" / name)
        spectra = rows(con, "SELECT mz, intensity, precursor_mz FROM spectrum_records")
        for tolerance in (0.02, 0.3):
            theirs, found = peer(method, tolerance, spectra), all_pairs(con, method, tolerance, condition)
            assert sum(score > 0.1 for *_, score, _ in found) > 50
            for q, r, score, matched in found:
                expected, count = theirs(r, q)
                assert abs(score - expected) < (1e-4 if method == "entropy" else 1e-6) and count in (
                    None,
                    matched,
                ), (name, q, r)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Peaks on a coarse grid, so that they compete for partners and scores tie. Some spectra lack peaks."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("search") / "crowded.mzpeak"
    sizes = random.integers(0, 14, 90)
    given = {
        "mz": [random.integers(5000, 5100, size) / 100 for size in sizes],
        "intensity": [random.integers(1, 4, size) * 1.0 for size in sizes],
        "precursor_mz": random.integers(6000, 6040, len(sizes)) / 100,
    }
    mzpeak_sql.write(None, path, spectra=given)
    return path


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ({}, "true"),
        ({"precursor_tolerance": 0.05, "min_score": 0.2}, "abs(q.precursor_mz - r.precursor_mz) < 0.051"),
        ({"precursor_ppm": 400}, "within_ppm(r.precursor_mz, q.precursor_mz, 400)"),
    ],
)
def test_a_search_finds_the_best_of_all_pairs(crowded, method, options, condition):
    con = mzpeak_sql.connect(crowded)
    pairs = pd.DataFrame(
        all_pairs(con, method, 0.02, condition),
        columns=["spectrum_index", "library_index", "score", "matched_peaks"],
    )
    pairs = pairs[(pairs.score > 0) & (pairs.score >= options.get("min_score", 0))]
    expected = (
        pairs.sort_values(["spectrum_index", "score", "library_index"], ascending=[True, False, True])
        .groupby("spectrum_index")
        .head(3)
    )
    found = library.search(con, crowded, method=method, top_k=3, **options).df()
    assert len(found) > 100 and found[expected.columns].values.tolist() == expected.values.tolist()
    assert found["rank"].tolist() == (expected.groupby("spectrum_index").cumcount() + 1).tolist()


def test_vector_cosine_is_the_cosine_of_the_stored_vectors(tmp_path):
    entries = [
        library.Entry("a", None, {}, {"peak@50.00": 3, "loss@1": 4}),
        library.Entry("b", 9, {}, {"peak@60.00": 1, "peak@50.0": 1}),
    ]
    library.write(tmp_path / "x.json", entries)
    con = mzpeak_sql.connect()
    con.execute("CREATE TABLE mine AS SELECT [60.001, 49.999, 50.002] AS mz, [16, 1, 1] AS intensity")
    length = math.hypot(0.25 + 0.25, 1)
    expected = [("b", pytest.approx(1 / length / 2**0.5), 1), ("a", pytest.approx(0.5 / length * 3 / 5), 1)]
    assert (
        library.search(con, tmp_path / "x.json", queries="mine")
        .select("identifier, score, matched_peaks")
        .fetchall()
        == expected
    )
    library.update(tmp_path / "x.json", [library.Entry("c", None, {}, {"peak@60.00": 1})])
    assert library.search(con, tmp_path / "x.json", queries="mine").select("identifier").fetchall()[0] == (
        "c",
    )


def test_the_example_run_has_its_compounds(example, tmp_path):
    reference = EXAMPLE.with_name("simulated.msp")
    library.build(reference, tmp_path / "x.sqlite")
    for path in (reference, tmp_path / "x.sqlite"):
        hits = json.loads(
            cli(
                "library",
                "search",
                path,
                EXAMPLE,
                "-k",
                1,
                "--min-score",
                0.7,
                "--precursor-ppm",
                5,
                "--format",
                "json",
            ).stdout
        )
        assert {hit["name"] for hit in hits} == {
            "betaine",
            "carnitine",
            "phenylalanine",
            "adenosine",
            "tryptophan",
            "caffeine",
        }
    search = f"SELECT name FROM library_search('{reference}', queries := 'q', top_k := 1)"
    for chosen in ("spectra", "spectrum_arrays"):
        assert column(example, f"WITH q AS (FROM {chosen} WHERE spectrum_index = 73) {search}") == ["betaine"]


def test_nulls_empty_lists_and_mistakes(example, tmp_path):
    assert rows(
        example, "SELECT greedy_cosine(NULL, NULL, [1], [1]), modified_cosine([1], [1], NULL, [1], [1], 2)"
    ) == [(None, None)]
    assert value(example, "SELECT entropy_similarity([], [], [1], [1])") == {"score": 0, "matched_peaks": 0}
    library.write(tmp_path / "empty.json", [])
    assert rows(example, f"FROM library_search('{tmp_path}/empty.json')") == []
    for text, message in (
        ("SELECT greedy_cosine([1, 2], [1], [1], [1])", "unequal lengths"),
        ("SELECT greedy_cosine([1, NULL], [1, 1], [1], [1])", "holds NULL"),
        ("SELECT greedy_cosine([1], [1], [1], [1], -1)", "tolerance must be"),
        (f"FROM library_search('{tmp_path}/empty.json', method := 'entropy')", "has no peaks"),
        (f"FROM library_search('{EXAMPLE}', method := 'dot')", "no method 'dot'"),
        (f"FROM library_search('{EXAMPLE}', top_k := 0)", "top_k must be"),
        ("FROM library_search('nowhere.msp')", "nowhere.msp: no such file"),
    ):
        assert message in cli("query", text, EXAMPLE).stderr
