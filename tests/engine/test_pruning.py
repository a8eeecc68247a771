"""Filters must keep signal from being read at all. The measure is bytes read, not time."""

import os

import numpy as np
import pytest
from handmade import archive, chunk, chunks, points
from helpers import rows
from simulate import Run

import mzpeak_sql
from mzpeak_sql.files.blobs import LocalFile
from mzpeak_sql.formats.mzpeak.read import container

SPECTRA, SIZE = 200, 500


@pytest.fixture(scope="module", params=["point", "chunked"])
def study(request, tmp_path_factory):
    """Two runs of 20 row groups each, and the m/z values that both have."""
    folder, mz = (
        tmp_path_factory.mktemp("study"),
        np.sort(np.random.default_rng(0).uniform(1, 999, (SPECTRA, SIZE))),
    )
    if request.param == "point":
        data = points(
            [(i, x, x / 3) for i, row in enumerate(mz.tolist()) for x in row], row_group_size=10 * SIZE
        )
    else:
        given = [chunk(i, row[0], row[-1], row[1:], row, "MS:1000576") for i, row in enumerate(mz.tolist())]
        data = chunks(given, row_group_size=10)
    return [archive(folder / f"{name}.mzpeak", data=data, spectra=SPECTRA) for name in "ab"], mz


@pytest.fixture
def bytes_read(monkeypatch):
    # These runs stand for large ones. A small member is read once more, whole, for its ZIP checksum.
    monkeypatch.setattr(container, "_QUICKLY_CHECKED_BYTES", 0)
    counts, read = {}, LocalFile.read

    def counting(file, offset, length):
        counts[file.path] = counts.get(file.path, 0) + length
        return read(file, offset, length)

    monkeypatch.setattr(LocalFile, "read", counting)
    return counts


@pytest.mark.parametrize(
    ("condition", "chosen"),
    [
        ("WHERE spectrum_index = 42", [42]),
        ("WHERE spectrum_index IN (3, 197)", [3, 197]),
        ("WHERE time BETWEEN 21 AND 22", [42, 43, 44]),
        ("p JOIN spectra s USING (run, spectrum_index) WHERE s.time BETWEEN 21 AND 22", [42, 43, 44]),
        ("p JOIN spectra s USING (run, spectrum_index) WHERE s.id = 'scan=100'", [99]),
        ("p JOIN spectra s USING (run, spectrum_index) WHERE s.scan_number IN (4, 198)", [3, 197]),
        ("SEMI JOIN (FROM spectra WHERE time > 99) USING (run, spectrum_index)", [199]),
    ],
)
def test_a_filter_reads_only_its_row_groups(study, bytes_read, condition, chosen):
    paths, mz = study
    con = mzpeak_sql.connect(paths)
    assert all(bytes_read[str(path)] < 0.03 * path.stat().st_size for path in paths)
    assert rows(con, f"SELECT sum(mz) FROM points {condition}")[0][0] == pytest.approx(2 * mz[chosen].sum())
    assert all(bytes_read[str(path)] < 0.14 * path.stat().st_size for path in paths)


@pytest.mark.parametrize(
    "condition",
    [
        "WHERE run = 'b'",
        "p JOIN spectra s USING (run, spectrum_index) WHERE s.run = 'b'",
        "p JOIN runs r USING (run) WHERE r.path LIKE '%b.mzpeak'",
    ],
)
def test_a_filter_on_run_leaves_the_others_alone(study, bytes_read, condition):
    (a, b), mz = study
    assert rows([a, b], f"SELECT sum(mz) FROM points {condition}")[0][0] == pytest.approx(mz.sum())
    assert bytes_read[str(a)] < 0.03 * a.stat().st_size and bytes_read[str(b)] > 0.9 * b.stat().st_size


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_one_spectrum_costs_pages_not_a_row_group(out, bytes_read, layout):
    run = Run.of_size(1.2e6)
    run.write(out, layout=layout)
    wanted = [record.peaks.mz.tolist() for record in run.records() if record.spectrum_id in (4, 80, 120)]
    found = rows(out, "SELECT mz FROM spectrum_arrays WHERE spectrum_index IN (4, 80, 120)")
    assert [row[0] for row in found] == wanted
    assert bytes_read[str(out)] < 0.15 * os.path.getsize(out)


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_scattered_spectra_come_whole_from_pages_that_are_not_adjacent(out, layout):
    run = Run.of_size(1.2e6, layout == "point")
    run.write(out, layout=layout)
    records, con = list(run.records()), mzpeak_sql.connect(out)
    random = np.random.default_rng(0)
    for count in (2, 3, 5, 9, 30, 30):
        chosen = sorted(random.choice(len(records), count, replace=False).tolist())
        found = rows(
            con,
            f"SELECT mz, intensity FROM spectrum_arrays WHERE spectrum_index IN {tuple(chosen)} ORDER BY spectrum_index",
        )
        assert found == [
            (records[at].peaks.mz.tolist(), records[at].peaks.intensity.tolist()) for at in chosen
        ]
