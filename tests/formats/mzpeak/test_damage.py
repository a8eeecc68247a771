"""Damage is an MzPeakError that names the file, the member and the cause, and the connection goes on."""

import json
import os
import re
import zipfile

import duckdb
import pytest
from handmade import LINEAR, MZ, archive, array, chunk, chunks, files, points
from helpers import EXAMPLE, INDEX, cli, fetched, members, value, zipped

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.files.blobs import LocalFile
from mzpeak_sql.formats.mzpeak.parquet import thrift

FILES, DATA = members(EXAMPLE), "spectra_data.parquet"


def encrypted(path):
    data = bytearray(zipped(path, FILES).read_bytes())
    data[data.rindex(DATA.encode()) - 46 + 8] |= 1
    path.write_bytes(data)


def flipped(path):
    data = bytearray(EXAMPLE.read_bytes())
    data[len(FILES[DATA]) // 2] ^= 1
    path.write_bytes(data)


def numpress(path, data):
    column = array("chunk.bytes", MZ, "chunk_transform", transform=LINEAR)
    given = [
        chunk(0, 1.0, 2.0, [1.0], [1.0, 1.0], bytes=None),
        chunk(0, 5.0, 6.0, None, [1.0, 1.0], LINEAR, bytes=data),
    ]
    return archive(path, data=chunks(given, [column]))


HANDMADE = "spectrum__data_arrays, spectrum 0: "
DAMAGE = {
    "cut download": (
        lambda path: path.write_bytes(EXAMPLE.read_bytes()[:100_000]),
        "the ZIP directory at the end of the file is missing",
    ),
    "empty file": (lambda path: path.write_bytes(b""), "the file is empty"),
    "missing member": (
        lambda path: zipped(path, {k: v for k, v in FILES.items() if k != DATA}),
        f"{DATA}: the member is missing",
    ),
    "cut member": (
        lambda path: zipped(path, FILES | {DATA: FILES[DATA][:-20]}),
        f"{DATA}: the member is cut short",
    ),
    "member without its middle": (
        lambda path: zipped(path, FILES | {DATA: FILES[DATA][:999] + FILES[DATA][99999:]}),
        f"{DATA}: ",
    ),
    "flipped bit": (flipped, f"{DATA}: .* does not match its checksum"),
    "invalid JSON": (
        lambda path: zipped(path, FILES | {INDEX: b'{"files": [}'}),
        f"{INDEX}: invalid JSON at line 1, column 12",
    ),
    "encrypted entry": (encrypted, f"{DATA}: the member is encrypted"),
    "encrypted Parquet": (
        lambda path: zipped(path, FILES | {DATA: FILES[DATA][:-4] + b"PARE"}),
        f"{DATA}: the member is encrypted",
    ),
    "unequal lists": (
        lambda path: archive(path, data=chunks([chunk(0, 1.0, 3.0, [1.0, 1.0], [1.0] * 5)])),
        HANDMADE + "a chunk has lists of unequal",
    ),
    "no intensities": (
        lambda path: archive(
            path, data=chunks([chunk(0, 1.0, 2.0, [1.0], []), chunk(0, 3.0, 3.0, [], [1.0])])
        ),
        HANDMADE + "a chunk has lists of unequal",
    ),
    "intensity of another term": (
        lambda path: archive(
            path,
            data=points([(0, 1.0, 1.0)], arrays=[array("point.mz", MZ), array("point.intensity", "MS:1")]),
        ),
        "does not list the column intensity",
    ),
    # Asking pyarrow about this one's column chunks ends the process.
    "footer at odds with its schema": (
        lambda path: archive(
            path, data=points([(0, 1.0, 1.0)]).replace(b"\x25\x02\x18\x02mz", b"\x25\x00\x18\x02mz")
        ),
        "spectrum__data_arrays: the Parquet data cannot be read",
    ),
    "unpaired null": (
        lambda path: archive(path, data=points([(0, 1.0, 1.0), (0, None, None), (0, 3.0, 1.0)])),
        HANDMADE + ".*unpaired",
    ),
    "no spacing model": (
        lambda path: archive(path, data=points([(0, None, None), (0, 3.0, 1.0)])),
        HANDMADE + ".*spacing model",
    ),
    "cut Numpress": (
        lambda path: numpress(path, b"\x40\x8f\x40\0\0\0\0\0\x88\x13"),
        HANDMADE + "corrupt Numpress bytes",
    ),
    "wrong Numpress": (
        lambda path: numpress(path, b"\x40\x8f\x40\0\0\0\0\0\x01\0\0\0\x02\0\0\0"),
        HANDMADE + "corrupt Numpress bytes",
    ),
}


@pytest.mark.parametrize(("make", "message"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_named(make, message, example, out):
    make(out)
    expected = rf"out\.mzpeak: .*{message}"
    with pytest.raises(MzPeakError, match=expected):
        mzpeak_sql.sql(mzpeak_sql.connect(out), "FROM points").limit(10**9).df()
    with pytest.raises(MzPeakError, match=expected):
        fetched(example, f"SELECT sum(mz) FROM read_mzpeak('{out}')")
    with pytest.raises(duckdb.Error, match=expected):
        example.sql(f"SELECT sum(mz) FROM read_mzpeak('{out}')").fetchall()
    assert value(example, "SELECT count(*) FROM spectra") == 480
    done = cli("convert", out, "-o", out.with_name("copy.mzpeak"))
    assert done.exit_code == 1 and re.search(expected, done.stderr) and os.listdir(out.parent) == [out.name]
    assert not mzpeak_sql.validate(out).ok


def test_validate_checks_zip_checksums(out):
    out.write_bytes(EXAMPLE.read_bytes().replace(b'"id": "simulated"', b'"id": "simulatad"'))
    assert ("member-checksum", INDEX) in [
        (finding.rule, finding.place) for finding in mzpeak_sql.validate(out).findings
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda path: os.truncate(path, 100),
        os.unlink,
        lambda path: os.replace(zipped(path.with_name("new"), FILES), path),
    ],
)
def test_a_file_that_changes_while_open(out, change):
    out.write_bytes(EXAMPLE.read_bytes())
    con = mzpeak_sql.connect([out, EXAMPLE])
    before = fetched(con, "SELECT sum(mz) FROM points WHERE run = 'out'")
    change(out)
    for query in ("FROM points", "FROM spectra", "FROM xic(118.0863)"):
        with pytest.raises(MzPeakError, match=r"out\.mzpeak: .*(changed after it was opened|no such file)"):
            fetched(con, query)
    assert fetched(con, "SELECT sum(mz) FROM points WHERE run = 'simulated'") == before


def test_a_file_that_is_cut_in_the_middle_of_a_query(out, monkeypatch):
    out.write_bytes(EXAMPLE.read_bytes())
    con, read = mzpeak_sql.connect(out), LocalFile.read
    fetched(con, "SELECT sum(mz) FROM points")
    monkeypatch.setattr(LocalFile, "read", lambda file, *span: os.truncate(out, 100) or read(file, *span))
    with pytest.raises(MzPeakError, match=rf"out\.mzpeak: {DATA}: .*changed after it was opened"):
        fetched(con, "SELECT sum(mz) FROM points")


@pytest.mark.parametrize("stated", [0, 2, 4])
def test_a_row_group_that_miscounts_its_rows(out, stated):
    data = points([(0, 1.0, 1.0), (0, 2.0, 1.0), (0, 3.0, 1.0)])
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    footer = thrift.read_struct(data[start:])
    footer[4][1][1][0][3] = (thrift.I64, stated)
    rewritten = thrift.write_struct(footer)
    archive(out, data=data[:start] + rewritten + len(rewritten).to_bytes(4, "little") + b"PAR1")
    with pytest.raises(MzPeakError, match=f"row group 0 states {stated} rows"):
        fetched(mzpeak_sql.connect(out), "FROM points")


@pytest.mark.parametrize(
    "name", ["../outside", "a/../../outside", "..\\outside", "{absolute}", "C:/outside", "link"]
)
def test_members_cannot_reach_outside(tmp_path, name):
    given = files(data=points([(0, 1.0, 2.0)]))
    (tmp_path / "outside").write_bytes(given.pop("spectrum__data_arrays"))
    given[INDEX]["files"][1]["name"] = name = name.format(absolute=tmp_path / "outside")
    (folder := tmp_path / "run.mzpeak").mkdir()
    (folder / "link").symlink_to(tmp_path / "outside")
    for member, data in given.items():
        (folder / member).write_bytes(data if member != INDEX else json.dumps(data).encode())
    with pytest.raises(MzPeakError, match="points outside the archive"):
        fetched(mzpeak_sql.connect(folder), "FROM points")


def test_unpacking_writes_nothing_outside(tmp_path, out):
    with zipfile.ZipFile(zipped(out, FILES), "a") as packed:
        packed.writestr("../escaped", b"x")
    (tmp_path / "in").mkdir()
    cli("convert", out, "-o", tmp_path / "in" / "x.mzpeak", "--container", "directory")
    assert list(tmp_path.rglob("escaped")) == []
