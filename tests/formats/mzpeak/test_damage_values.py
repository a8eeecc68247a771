"""One flipped bit anywhere in an archive gives the right rows or our error, never other rows.

The run is seeded and quick. FUZZ_EXAMPLES sets the number of flips for each kind of archive.
"""

import os
import random
import re
import zipfile
from collections import Counter
from functools import partial

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from handmade import BASIC, archive, chunk, chunks, points
from helpers import INDEX, fetched, footer_of, members, parquet, table_of, zipped
from simulate import Run

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.formats.mzpeak.parquet import thrift
from mzpeak_sql.formats.mzpeak.read import container, signal_reader, signal_rows
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.write import signal_writer

pytestmark = pytest.mark.filterwarnings("ignore")
FLIPS = int(os.environ.get("FUZZ_EXAMPLES", 0))
METHODS = {"deflate": zipfile.ZIP_DEFLATED, "bzip2": zipfile.ZIP_BZIP2, "lzma": zipfile.ZIP_LZMA}


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    """Small archives are written and read as large ones are: by row groups and pages."""
    monkeypatch.setattr(signal_rows, "_SMALL_GROUP", 8)
    monkeypatch.setattr(signal_writer, "_PAGE_POINTS", 64)
    monkeypatch.setattr(signal_writer, "_PAGE_BYTES", 512)


def read_signal(run, indices):
    signal_reader.check_signal_is_described(run, SPECTRUM)
    signal = signal_reader.read_points(run, SPECTRUM, np.array(indices))
    return signal.counts.tolist(), signal.axis.tolist(), signal.column("intensity", pa.float64()).to_pylist()


def read_table(catalog, name):
    columns = table_of(catalog.build_parquet(name, 0)).drop_columns("_run").to_pydict()
    if columns.get("layout") == [None]:  # How `runs` says that the signal cannot be read.
        raise MzPeakError("the layout is unknown", name)
    return repr(columns)


def collect_answers(path, spectra, tables):
    """Each spectrum alone, all together, and some tables. A refusal leaves out just that answer."""
    answers = {}
    try:
        run = Archive(str(path))
        questions = {at: partial(read_signal, run, [at]) for at in range(spectra)}
        questions["all"] = partial(read_signal, run, range(spectra))
        if tables:
            catalog = Catalog({"run": run})
            questions |= {name: partial(read_table, catalog, name) for name in tables}
    except MzPeakError as error:
        assert error.file
        return answers
    for name, question in questions.items():
        try:
            answers[name] = question()
        except MzPeakError as error:
            assert error.file
    return answers


def check_flips(path, file, places, flips, spectra, tables=()):
    """Flip one bit at a time in `file`, a part of the archive at `path`. Returns the undamaged answers."""
    clean, right, draw = file.read_bytes(), collect_answers(path, spectra, tables), random.Random(1)
    assert len(right) == spectra + 1 + len(tables)
    outcomes, wrong = Counter(), []
    for _ in range(FLIPS or flips):
        at, bit, data = draw.choice(draw.choice(places)), draw.randrange(8), bytearray(clean)
        data[at] ^= 1 << bit
        file.write_bytes(data)
        found = collect_answers(path, spectra, tables)
        differing = [name for name in found if found[name] != right[name]]
        wrong += [(at, bit, differing)] * bool(differing)
        outcomes["wrong" if differing else "right" if len(found) == len(right) else "refused"] += 1
    print(dict(outcomes))
    assert wrong == [] and outcomes["refused"]
    return right


def find_parts(data, start=0):
    """Where a Parquet file has its page headers, its page index and its footer."""
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    headers, index = [], []
    for group in thrift.read_struct(data[footer:])[4][1][1]:
        for column in group[1][1][1]:
            for field in {4, 6} & column.keys():
                index += range(column[field][1], column[field][1] + column[field + 1][1])
            for page in thrift.read_struct(data, column[4][1])[1][1][1]:
                headers += range(page[1][1], page[1][1] + 24)
    return [[start + at for at in part] for part in (headers, index, range(footer, len(data)))]


def write_simulated(path, **options):
    Run(cycles=1).write(str(path), **options)
    return len(signal_reader.read_entries(Archive(str(path)), SPECTRUM).index)


# The ZIP directory's own names and sizes are the rows of `members`.
VIEWS = [name for name in TABLES if name != "members"]


@pytest.mark.parametrize(
    "options", [{"layout": "point"}, {"encoding": "delta", "metadata": "split"}], ids=str
)
def test_our_archives_of_any_size(out, options, monkeypatch):
    monkeypatch.setattr(container, "_QUICKLY_CHECKED_BYTES", 0, raising=False)
    spectra, data = write_simulated(out, **options), out.read_bytes()
    places = [range(len(data)), range(data.index(members(out)[INDEX]), len(data))]
    for name, member in members(out).items():
        if name.startswith("spectra_"):
            places += filter(None, find_parts(member, data.index(member)))
    check_flips(out, out, places, 20, spectra, VIEWS)


@pytest.mark.parametrize("method", ["stored", *METHODS])
def test_small_archives_without_parquet_checksums(out, method):
    spectra = write_simulated(out)
    rewritten = {
        name: data if name == INDEX else parquet(table_of(data), footer_of(data))
        for name, data in members(out).items()
    }
    data = zipped(out, rewritten, METHODS.get(method, zipfile.ZIP_STORED)).read_bytes()
    headers = [at.start() + step for at in re.finditer(b"PK\3\4|PK\1\2", data) for step in range(64)]
    check_flips(out, out, [range(len(data)), headers], 10, spectra, VIEWS)


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_large_archives_with_page_checksums_only(out, layout, monkeypatch):
    """Release 0.1.0 wrote such archives. Only the footer's names and JSON cannot be checked against anything."""
    monkeypatch.setattr(container, "_QUICKLY_CHECKED_BYTES", 0, raising=False)
    mz = np.sort(np.random.default_rng(0).uniform(1, 999, (12, 30)))
    options = {"write_page_checksum": True, "max_rows_per_page": 25, "row_group_size": 170}
    if layout == "point":
        member = points([(i, x, x / 3) for i, row in enumerate(mz.tolist()) for x in row], **options)
    else:
        parts = [(i, part) for i, row in enumerate(mz) for part in row.reshape(-1, 5)]
        given = [chunk(i, x[0], x[-1], x[1:].tolist(), (x / 3).tolist(), BASIC) for i, x in parts]
        member = chunks(given, **options | {"max_rows_per_page": 5, "row_group_size": 34})
    data = archive(out, data=member, spectra=len(mz)).read_bytes()
    headers, index, footer = find_parts(member, data.index(member))
    groups = [at for at in footer if at < data.index(b"spectrum_array_index", footer[0])]
    right = check_flips(out, out, [headers, index, groups], 60, len(mz))
    assert right["all"] == ([30] * 12, mz.ravel().tolist(), (mz / 3).ravel().tolist())


def test_other_readers_pass_over_the_seal(out, tmp_path):
    write_simulated(out, layout="point")
    data = members(out)["spectra_data.parquet"]
    (path := tmp_path / "member.parquet").write_bytes(data)
    assert b"MZSQLCK1" in data
    theirs = duckdb.sql(f"SELECT point.mz FROM '{path}'").fetchnumpy()["mz"].tolist()
    assert theirs == pq.read_table(path).flatten()["point.mz"].to_pylist() and theirs


@pytest.mark.parametrize("method", METHODS)
def test_a_damaged_compressed_member_is_named(out, method):
    given = members(archive(out, data=points([(0, 1.5, 2.5)])))
    zipped(out, given, METHODS[method])
    assert fetched(mzpeak_sql.connect(out), "SELECT mz, intensity FROM points") == [(1.5, 2.5)]
    data = bytearray(out.read_bytes())
    data[data.index(b"spectrum__data_arrays") + 60] ^= 255
    out.write_bytes(data)
    with pytest.raises(MzPeakError, match=r"out\.mzpeak: spectrum__data_arrays: .* cannot be inflated"):
        fetched(mzpeak_sql.connect(out), "FROM points")
    assert not mzpeak_sql.validate(out).ok


def test_zstandard_is_read_and_unknown_methods_are_named(out):
    given = members(archive(out, data=points([(0, 1.5, 2.5)])))
    plain = given.pop(name := "spectrum__data_arrays")

    def store_as(method):
        with zipfile.ZipFile(zipped(out, given), "a") as packed:
            packed.writestr(name, pa.compress(plain, "zstd", asbytes=True))
            info = packed.getinfo(name)
            info.compress_type, info.file_size, info.CRC = method, len(plain), zipfile.crc32(plain)
        return mzpeak_sql.connect(out)

    assert fetched(store_as(93), "SELECT mz, intensity FROM points") == [(1.5, 2.5)]
    with pytest.raises(MzPeakError, match=r"method \(deflate64\) is not supported"):
        fetched(store_as(9), "FROM points")


def test_the_seal_covers_what_nothing_else_can(out):
    """In a folder there is no ZIP checksum, and a unit in the footer's JSON has nothing to be compared with."""
    write_simulated(out, container="directory")
    member = out / "spectra_data.parquet"
    counts, percent = b"MS:1000131", b"MS:1000132"
    member.write_bytes(member.read_bytes().replace(counts, percent))
    with pytest.raises(MzPeakError, match=r"spectra_data\.parquet: the Parquet footer does not match"):
        fetched(mzpeak_sql.connect(out), "FROM points")
