"""Reading the m/z index by pages gives the very bits that its row groups and a scan give."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from handmade import archive, chunk, chunks, packed, spectrum
from helpers import rows
from study import records

import mzpeak_sql
from mzpeak_sql.analysis.extraction import fetching, index_pages, indexing, mz_index

QUERIES = [
    "FROM xics('t')",
    "FROM xics('t', ms_level := 2, zeros := true, polarity := 1)",
    "FROM xics('t', mobility_from := 12, mobility_to := 15)",
    "FROM xic(200, tolerance := 60)",
    "FROM xic(5000)",
    "SELECT spectrum_index, fragment_intensity FROM with_neutral_loss(57.02, tolerance := 1)",
    "SELECT p.* FROM points p JOIN t ON within_ppm(p.mz, t.mz, 30) ORDER BY ALL",
]


@pytest.fixture
def con(out, monkeypatch):
    """A small run, whose index will have many row groups and pages, and is used whatever it costs."""
    monkeypatch.setattr(indexing, "GROUP_ROWS", 500)
    monkeypatch.setattr(index_pages, "PAGE_ROWS", 64)
    monkeypatch.setattr(mz_index, "_PAGES_AT_A_TIME", 7)
    monkeypatch.setattr(fetching, "_limit_rows", lambda *_: np.inf)
    mzpeak_sql.write(None, out, spectra=records(), zeros="mark")
    con, random = mzpeak_sql.connect(out), np.random.default_rng(1)
    mz = np.sort(con.sql("SELECT mz FROM points").fetchnumpy()["mz"])
    # Windows of no width on the ends of pages, and wider ones that overlap.
    mz = np.concatenate([mz[[0, 63, 64, 499, 500, -1]], random.choice(mz, 60, replace=False)])
    mz, last = np.unique(mz), rows(con, "SELECT max(time) FROM spectra")[0][0]
    start = pa.array(random.uniform(0, last / 2, len(mz)), mask=random.random(len(mz)) < 0.3)
    ppm = random.choice([0, 20, 20_000], len(mz))
    con.from_arrow(pa.table({"mz": mz, "ppm": ppm, "time_from": start})).create("t")
    return con


def answer(con, queries=QUERIES):
    return [mzpeak_sql.sql(con, query).fetchall() for query in queries]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("by_pages", [True, False])
def test_the_answers_are_those_of_a_scan(con, out, monkeypatch, by_pages):
    expected = answer(con)
    assert all(expected[:4]) and all(expected[5:])
    if not by_pages:
        monkeypatch.setattr(index_pages, "insert_directory", lambda *_: None)
    (index,) = mzpeak_sql.build_index(out)
    assert len(pq.read_table(index)) == rows(con, "SELECT count(*) FROM points")[0][0]
    read, calls = index_pages.PageDirectory.read_pages, []
    monkeypatch.setattr(index_pages.PageDirectory, "read_pages", lambda *a: calls.append(1) or read(*a))
    monkeypatch.delattr(fetching, "read_by_scanning")
    assert answer(con) == expected and bool(calls) == by_pages


def test_spectra_that_are_not_numbered_from_0(tmp_path):
    stored = [chunk(index, 300.0, 300.5, [0.5], [1.0, index]) for index in (3, 7, 8)]
    path = tmp_path / "gaps.mzpeak"
    archive(path, packed(spectrum=[spectrum(index) for index in (3, 7, 8)]), chunks(stored))
    mzpeak_sql.build_index(path)
    query = "SELECT spectrum_index, intensity FROM xic(300.5, ms_level := NULL)"
    assert rows(path, query) == [(3, 3), (7, 7), (8, 8)]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_to_pages_or_their_directory_never_changes_an_answer(con, out):
    query = ["FROM xic(500, tolerance := 450)"]
    expected = answer(con, query)
    (index,) = mzpeak_sql.build_index(out)
    with open(index, "rb") as file:
        whole = file.read()
    end = whole.index(b"mzpages1")
    for at in [*range(9, end, end // 12), *range(end - 6000, end, 700), end - 16, end - 8, end - 1, end]:
        os.unlink(index)
        with open(index, "wb") as file:
            file.write(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :])
        assert answer(con, query) == expected
