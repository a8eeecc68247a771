"""What makes a library hit trustworthy: matched peaks, the precursor, and polarity."""

import csv
import io

import numpy as np
import pytest
from helpers import cli, column, rows
from mzml_text import cv, document, scan, spectrum

import mzpeak_sql
from mzpeak_sql import MzPeakError, library
from mzpeak_sql.library.polarity import infer_polarity

METHODS = ("cosine", "modified_cosine", "entropy", "vector_cosine", "yogimass")
PEAKS = "50 10\n70 20\n90 30\n200 1000\n"
ENTRIES = {
    "negative": ("Ion_mode: N\n", PEAKS),
    "anion": ("Precursor_type: M-H\n", PEAKS),
    "charged": ("Charge: 1-\n", PEAKS),
    "precursor": ("Ion_mode: P\n", "60 1\n200 1000\n"),
    "fragments": ("", "50 10\n70 20\n90 30\n201.003 5\n"),
}


@pytest.fixture
def files(tmp_path):
    (tmp_path / "l.msp").write_text(
        "".join(
            f"Name: {name}\nPrecursorMZ: 200\n{header}Num Peaks: {peaks.count(chr(10))}\n{peaks}\n"
            for name, (header, peaks) in ENTRIES.items()
        )
    )
    (tmp_path / "q.mgf").write_text(
        f"BEGIN IONS\nPEPMASS=200\nIONMODE=positive\nRTINSECONDS=90\nSCANS=17\n{PEAKS}END IONS\n"
    )
    return tmp_path / "l.msp", tmp_path / "q.mgf"


@pytest.mark.parametrize("method", METHODS)
def test_filters_apply_before_top_k(files, method):
    reference, con = files[0], mzpeak_sql.connect(files[1])
    if method == "yogimass":
        library.build(files[0], reference := files[0].with_suffix(".json"))
        method = None
    for ppm in (None, 5):

        def best(ppm=ppm, **options):
            found = library.search(con, reference, method=method, top_k=1, precursor_ppm=ppm, **options)
            return found.select("name, matched_peaks, score").fetchall()[0]

        assert best()[:2] == ("precursor", 1)
        assert best(same_polarity=False) == ("negative", 4, pytest.approx(1))
        assert best(min_matched_peaks=3)[:2] == ("fragments", 3)
        assert best(remove_precursor=True) == ("fragments", 3, pytest.approx(1))


def test_a_table_of_queries_may_state_its_polarity(files):
    con = mzpeak_sql.connect(files[1])
    search = f"SELECT name FROM library_search('{files[0]}', queries := 'q') ORDER BY library_index"
    for stated, names in (
        ("-1", ["negative", "anion", "charged", "fragments"]),
        ("'Positive'", ["precursor", "fragments"]),
        ("NULL", list(ENTRIES)),
    ):
        table = f"SELECT [50, 200] AS mz, [1, 9] AS intensity, {stated} AS polarity"
        assert column(con, f"WITH q AS ({table}) {search}") == names
    assert column(con, f"WITH q AS (SELECT run, spectrum_index FROM spectra) {search}") == [
        "precursor",
        "fragments",
    ]
    for argument in ("min_matched_peaks := -1", "same_polarity := NULL"):
        with pytest.raises(MzPeakError, match="must be"):
            mzpeak_sql.sql(con, f"FROM library_search('{files[0]}', {argument})").fetchall()


def test_polarity_from_metadata():
    for metadata, sign in (
        ({"Ion Mode": "Negative", "charge": "1+"}, -1),
        ({"ionmode": "N/A", "adduct": "[M+H]"}, 1),
        ({"adduct": "[M+FA-H]"}, -1),
        ({"adduct": "[M-H]+"}, 1),
        ({"adduct": "[M-2H]2\u2212"}, -1),
        ({"adduct": "M+Cl"}, -1),
        ({"adduct": "-", "charge": 1}, 0),
        ({"precursor_charge": -2}, -1),
    ):
        assert infer_polarity(metadata) == sign, metadata


def test_the_command_gives_time_and_scan_and_warns_of_lone_peaks(files):
    weak = cli("library", "search", *files, "--format", "csv", "-k", 1)
    header, row = csv.reader(io.StringIO(weak.stdout))
    assert (header[-3:], row[-3:]) == (["library_index", "time", "scan_number"], ["3", "1.5", "17"])
    assert "1 of 1 hits rest on one peak" in weak.stderr
    strict = cli(
        "library", "search", *files, "--min-matched-peaks", 3, "--remove-precursor", "--no-same-polarity"
    )
    assert "anion" in strict.stdout and not strict.stderr


def test_a_real_search_agrees_with_matchms(shared, corpus):
    from matchms import Spectrum
    from matchms.importing import load_from_msp
    from matchms.similarity import CosineGreedy

    def without_precursor(mz, intensity, precursor_mz):
        mz, intensity = np.array(mz, float), np.array(intensity, float)
        keep = np.abs(mz - precursor_mz) > 1.6
        return Spectrum(mz[keep], intensity[keep], metadata_harmonization=False)

    path = corpus / "library" / "mona_casmi2016.msp"
    entries = [
        (
            entry.get("ionmode") or {"+": "p", "-": "n"}[entry.get("adduct")[-1]],
            entry.get("precursor_mz"),
            without_precursor(entry.mz, entry.intensities, entry.get("precursor_mz")),
        )
        for entry in load_from_msp(str(path))
    ]
    con, expected = mzpeak_sql.connect(shared / "massql" / "data" / "QC_04.mzML.gz"), {}
    queries = (
        "SELECT spectrum_id, polarity, mz, intensity, precursor_mz FROM spectrum_records WHERE ms_level = 2"
    )
    for index, polarity, *peaks in rows(con, queries):
        query = without_precursor(*peaks)
        for place, (mode, precursor_mz, entry) in enumerate(entries):
            if mode[0].lower() == "pn"[polarity < 0] and abs(precursor_mz - peaks[2]) <= 5 and len(entry.mz):
                score, matched = CosineGreedy(0.02).pair(entry, query).item()
                if matched >= 2:
                    expected[index, place] = (pytest.approx(score), matched)
    found = library.search(
        con, path, top_k=999, precursor_tolerance=5, min_matched_peaks=2, remove_precursor=True
    )
    hits = found.select("spectrum_index, library_index, score, matched_peaks").fetchall()
    assert len(expected) > 20 and {hit[:2]: hit[2:] for hit in hits} == expected


def test_a_polarity_that_only_the_filter_string_states_counts(files, tmp_path):
    ion = f"<selectedIonList><selectedIon>{cv(1000744, 200)}</selectedIon></selectedIonList>"
    anion = spectrum(
        mz=(50, 70),
        terms=cv(1000511, 2) + cv(1000127),
        scans=scan(1, more=cv(1000512, "FTMS - c ESI d Full ms2 200.00@hcd30.00")),
        more=f"<precursorList><precursor>{ion}</precursor></precursorList>",
    )
    (path := tmp_path / "anion.mzML").write_text(document(anion))
    assert column(files[1], f"SELECT score FROM library_search('{path}', same_polarity := false)")[0] > 0
    assert rows(files[1], f"FROM library_search('{path}')") == []
    assert rows(path, f"FROM library_search('{files[1]}')") == []
    assert '"polarity": -1' in cli("info", path, "--format", "json").output


def test_the_command_can_skip_a_bad_run(files, tmp_path):
    (torn := tmp_path / "torn.mzpeak").write_bytes(b"PK\x03\x04 cut short")
    search = ("library", "search", *files, torn, "--format", "csv")
    assert cli(*search).exit_code == 1
    with pytest.warns(UserWarning, match="torn is skipped"):
        done = cli(*search, "--on-error", "skip")
    assert done.exit_code == 0
    hits = [(hit["run"], hit["name"]) for hit in csv.DictReader(io.StringIO(done.stdout))]
    assert hits == [("q", "precursor"), ("q", "fragments")]
