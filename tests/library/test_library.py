"""Yogimass libraries, checked with json and sqlite3 alone."""

import csv
import json
import math
import sqlite3
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, cli, column, rows

import mzpeak_sql
from mzpeak_sql import MzPeakError, library
from mzpeak_sql.library import Entry, vectors

STORED = {"identifier": "a", "precursor_mz": 1.5, "metadata": {"name": "é"}, "vector": {"any 'token'": 0.5}}


@pytest.fixture(params=["json", "sqlite"])
def path(request, tmp_path):
    return tmp_path / f"a library?#%.{request.param}"


def store(path, entries, version="1.0"):
    """With unknown fields, as a later minor version might have."""
    if path.suffix == ".json":
        listed = [entry | {"later": "kept"} for entry in entries]
        return path.write_text(
            json.dumps({"entries": listed, "schema_version": version, "owner": "x"} if version else listed)
        )
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "CREATE TABLE spectra (later DEFAULT 'kept', identifier TEXT PRIMARY KEY, precursor_mz REAL, metadata TEXT, vector TEXT)"
        )
        values = [
            (e["identifier"], e["precursor_mz"], json.dumps(e["metadata"]), json.dumps(e["vector"]))
            for e in entries
        ]
        database.executemany("INSERT INTO spectra VALUES ('kept', ?, ?, ?, ?)", values)
        if version:
            database.executescript(
                f"CREATE TABLE metadata (key, value); INSERT INTO metadata VALUES ('schema_version', '{version}'), ('owner', 'x')"
            )


def load(path):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        entries = [
            dict(row) | {key: json.loads(row[key]) for key in ("metadata", "vector")}
            for row in database.execute("SELECT * FROM spectra")
        ]
        return {"entries": entries} | dict(database.execute("SELECT key, value FROM metadata").fetchall())


def vector(mz, intensity):
    found = Counter()
    for place, height in zip(mz, intensity, strict=True):
        found[f"peak@{place:.2f}"] += math.sqrt(height / max(intensity))
    return {token: weight for token, weight in found.items() if weight}


def test_what_we_write(path):
    library.write(
        path,
        [Entry("a", None, {"compound_name": "x", "gone": None, "nan": math.nan, "n": np.int32(3)}, {"t": 1})],
    )
    entry = {
        "identifier": "a",
        "precursor_mz": None,
        "metadata": {"compound_name": "x", "name": "x", "n": 3},
        "vector": {"t": 1.0},
    }
    assert load(path) == {"schema_version": "1.0", "entries": [entry]}
    with pytest.raises(MzPeakError, match="exists already"):
        library.write(path, [])


@pytest.mark.parametrize("version", ["1.0", "1.7", None])
def test_others_files_open_and_keep_their_unknown_fields(path, version):
    store(path, [STORED], version)
    library.assert_schema_compatible(path)
    assert library.read_schema_version(path) == version and library.read(path) == [Entry(**STORED)]
    library.update(path, [Entry("a", 2.5), Entry("b")], overwrite=True)
    after = load(path)
    assert after["entries"][0] == {
        "identifier": "a",
        "precursor_mz": 2.5,
        "metadata": {},
        "vector": {},
        "later": "kept",
    }
    assert (after["entries"][1]["identifier"], after["schema_version"], after.get("owner")) == (
        "b",
        version or "1.0",
        version and "x",
    )


def test_a_failed_update_changes_nothing(path):
    store(path, [STORED])
    before = path.read_bytes()
    for entries, message in (
        ([Entry("b"), Entry("a")], "has an entry 'a' already"),
        ([Entry("b"), Entry("b")], "entry 2: the identifier 'b'"),
    ):
        with pytest.raises(MzPeakError, match=message):
            library.update(path, entries)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_updates_at_once_all_count(path):
    library.write(path, [])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: library.update(path, [Entry(str(n))]), range(12)))
    assert sorted(int(entry.identifier) for entry in library.read(path)) == list(range(12))


def test_a_newer_major_version_is_refused(path):
    store(path, [STORED], "2.0")
    assert library.read_schema_version(path) == "2.0"
    for call in (library.read, library.assert_schema_compatible, lambda path: library.update(path, [])):
        with pytest.raises(MzPeakError, match=r"schema version 2\.0"):
            call(path)


def test_json_of_another_program_is_told_from_damage(tmp_path):
    (tmp_path / "other.json").write_text('[{"compound": [], "spectrum": "58.06:100"}]')
    with pytest.raises(MzPeakError, match=r"other.json: not a Yogimass library.*MSP or MGF"):
        library.read(tmp_path / "other.json")


def test_damage_is_named(path):
    store(path, [STORED, STORED | {"identifier": "b", "vector": {"t": "heavy"}}])
    with pytest.raises(MzPeakError, match=r"library.*entry 2.*heavy"):
        library.read(path)
    path.write_bytes(path.read_bytes()[:120])
    with pytest.raises(MzPeakError, match=r"library.*(invalid JSON|unusable)"):
        library.read(path)


def test_tokens_round_as_python_does():
    mz = np.concatenate(
        [np.arange(200_000) / 1000, np.random.default_rng(0).integers(0, 4_000_000, 50_000) / 1000 + 0.005]
    )
    assert vectors.format_tokens(vectors.round_to_hundredths(mz)).to_pylist() == [
        f"peak@{value:.2f}" for value in mz
    ]


def test_a_library_of_the_corpus(corpus, path):
    assert "764 entries" in cli("library", "build", corpus / "library", "-o", path).stderr
    entries, spectra = (
        load(path)["entries"],
        rows(corpus / "library", "SELECT mz, intensity, precursor_mz FROM spectrum_records"),
    )
    assert len({entry["identifier"] for entry in entries}) == 764
    for entry, (mz, intensity, precursor) in zip(entries, spectra, strict=True):
        assert entry["vector"] == pytest.approx(vector(mz, intensity)) and entry["precursor_mz"] == precursor
    triazole = next(entry["metadata"] for entry in entries if entry["identifier"] == "1,2,3-Triazole")
    assert (triazole["retention_time"], triazole["inchikey"], len(triazole["synonym"])) == (
        34.92,
        "QWENRTYMTSOGBR-UHFFFAOYSA-N",
        3,
    )


def test_every_shape_of_rows_gives_the_same_vectors(example, path):
    ((mz, intensity),) = rows(example, "SELECT mz, intensity FROM spectrum_arrays WHERE spectrum_index = 73")
    for source in (
        "SELECT *, 'betaine' AS name FROM spectra WHERE spectrum_index = 73",
        example.sql("SELECT mz, intensity, 'betaine' AS Name FROM spectrum(73)"),
        pd.DataFrame({"mz": [mz], "intensity": [intensity], "compound_name": ["betaine"]}),
    ):
        assert library.build(source, path, con=example, overwrite=True) == 1
        assert [(e.identifier, e.metadata["name"], e.vector) for e in library.read(path)] == [
            ("betaine", "betaine", pytest.approx(vector(mz, intensity)))
        ]


def test_no_spectrum_is_dropped_silently(path):
    with pytest.warns(UserWarning, match="120 MS1 spectra are left out"):
        assert library.build(EXAMPLE, path) == 360
    with pytest.warns(UserWarning, match="1 entries have no peaks"):
        library.build(
            {"name": ["x", "x #2", "x"], "mz": [[1], [], [2]], "intensity": [[1], [], [2]]}, path, append=True
        )
    assert [entry.identifier for entry in library.read(path)][-3:] == ["x", "x #2", "x #3"]
    failing = "SELECT 'no such run' AS run, 0 AS spectrum_index"
    assert (
        "not a registered spectrum"
        in cli("library", "build", EXAMPLE, "--sql", failing, "-o", path, "--overwrite").stderr
    )
    assert len(library.read(path)) == 363


def test_views_and_summary(path, tmp_path):
    library.write(
        path,
        [Entry(**STORED), Entry("=1+1", None, {"name": '@x,"y"', "retention_time": 12.5}, {"peak@50.25": 1})],
    )
    con = mzpeak_sql.connect()
    library.register(con, path)
    assert rows(
        con.cursor(), "SELECT identifier, retention_time, metadata->>'name' FROM library_entries"
    ) == [("a", None, "é"), ("=1+1", 12.5, '@x,"y"')]
    assert rows(con, "FROM library_tokens") == [
        ("a", "any 'token'", 0.5, None),
        ("=1+1", "peak@50.25", 1, 50.25),
    ]
    assert column(
        con, "SELECT count(*) FROM duckdb_columns() WHERE table_name LIKE 'library%' AND comment IS NULL"
    ) == [0]
    assert (
        cli("query", "SELECT count(*) AS n FROM library_tokens", "--library", path, "--format", "csv").stdout
        == "n\n2\n"
    )
    library.export_library_summary_csv(path, tmp_path / "summary.csv")
    with open(tmp_path / "summary.csv", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["id", "precursor_mz", "name", "retention_time"],
            ["a", "1.5", "é", ""],
            ["'=1+1", "", '\'@x,"y"', "12.5"],
        ]
    assert cli("library", "summary", path, "--format", "csv").stdout == (tmp_path / "summary.csv").read_text(
        "utf-8"
    )


def test_retention_times_have_one_unit_and_unnamed_spectra_can_be_appended(path, tmp_path):
    for name, key in (("a", "RETENTIONTIME"), ("b", "RETENTION_TIME")):
        (tmp_path / f"{name}.msp").write_text(f"{key}: 3.5\n1 2\n")
        library.build(tmp_path / f"{name}.msp", path, append=True)
    first, second = library.read(path)
    assert (first.identifier, first.metadata["retention_time"]) == ("a index=0", 210)
    assert second.metadata["retention_time_as_given"] == "3.5" and "retention_time" not in second.metadata
