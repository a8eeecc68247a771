"""Names with brackets, names that repeat, and servers that say little of their files."""

import gzip
import os
import shutil
import zipfile

import duckdb
import pytest
from helpers import EXAMPLE, fetched, members, rows, value, zipped
from test_remote import bucket, s3_options, server  # noqa: F401

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.engine import definitions
from mzpeak_sql.files import remote
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.support.quoting import quote_literal

FILES = ["p[1]/a", "p[1]/d/b", "p1/wrong", "p1/d/wrong", "q/r[2]_x", "q/r2_x", "q/s1", "q/s2", "q/s3"]
PATTERNS = {
    "p[1]/*": ["a"],
    "p[1]/*/*": ["b"],
    "p[1]/**/*": ["a", "b"],
    "q/r[2]*": ["r[2]_x"],
    "*/r[2]_x": ["r[2]_x"],
    "q/s[12]*": ["s1", "s2"],
    "p[1]/wr*": None,
}
MGF = "BEGIN IONS\nPEPMASS=300\n100 {}\nEND IONS\n" + "\n" * 20_000


def assert_patterns_match(root, options=None):
    for pattern, runs in PATTERNS.items():
        if runs is None:
            with pytest.raises(MzPeakError, match="no file matches"):
                locate_runs(f"{root}/{pattern}.mzpeak", options)
        else:
            assert list(locate_runs(f"{root}/{pattern}.mzpeak", options)) == runs, pattern


def test_brackets_in_local_and_http_paths(server):  # noqa: F811
    for name in FILES:
        (path := server.folder / f"{name}.mzpeak").parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(EXAMPLE, path)
    assert_patterns_match(server.folder)
    assert_patterns_match(server.url)
    assert rows(f"{server.url}/p[1]/*.mzpeak", "SELECT run, count(*) FROM spectra GROUP BY 1") == [("a", 480)]


def test_brackets_in_s3_paths(bucket, s3_options):  # noqa: F811
    for name in FILES:
        bucket[1].pipe_file(f"{bucket[0]}/{name}.mzpeak", EXAMPLE.read_bytes() if name == "p[1]/a" else b"")
    assert_patterns_match(bucket[0], s3_options)
    con = mzpeak_sql.connect(f"{bucket[0]}/p[1]/*.mzpeak", storage_options=s3_options)
    assert rows(con, "SELECT run, count(*) FROM spectra GROUP BY 1") == [("a", 480)]
    bucket[1].pipe_file(f"{bucket[0]}/t.mzpeak", b"a,b\n1,2\n")
    for name, message in (("t", "this is a CSV table"), ("q/s1", "the file is empty")):
        with pytest.raises(MzPeakError, match=message):
            mzpeak_sql.connect(f"{bucket[0]}/{name}.mzpeak", storage_options=s3_options)


def test_a_change_is_seen_without_etag_or_date(server):  # noqa: F811
    server.etags = False
    for intensity in (5, 7):
        (server.folder / "x.mgf").write_text(MGF.format(intensity))
        assert value(f"{server.url}/x.mgf", "SELECT intensity FROM points") == intensity
    path = zipped(server.folder / "x.mzpeak", members(EXAMPLE) | {"note": b"old"})
    con = mzpeak_sql.connect(f"{server.url}/x.mzpeak")
    zipped(path, members(EXAMPLE) | {"note": b"new"})
    with pytest.raises(MzPeakError, match="changed after it was opened"):
        for _ in range(200):  # An answer is trusted for a moment.
            fetched(con, "SELECT sum(intensity) FROM points")


@pytest.mark.parametrize(("asked", "wait"), [("7", 7), ("soon", 0), ("Thu, 01 Jan 1970 00:00:00 GMT", 0)])
def test_retry_after_is_obeyed(server, monkeypatch, asked, wait):  # noqa: F811
    server.faults, server.fault_headers, waits = [429], {"Retry_After": asked}, []
    monkeypatch.setattr(remote.time, "sleep", waits.append)
    assert value(f"{server.url}/run.mzpeak", "SELECT count(*) FROM spectra") == 480
    assert waits == [wait]


def test_a_distant_retry_after_is_an_error(server):  # noqa: F811
    server.faults, server.fault_headers = [503], {"Retry_After": "Fri, 01 Jan 2100 00:00:00 GMT"}
    with pytest.raises(MzPeakError, match=r"run\.mzpeak: the server answered 503.* asks to wait"):
        mzpeak_sql.connect(f"{server.url}/run.mzpeak")


def test_a_url_is_known_by_its_content(server, corpus):  # noqa: F811
    mzml, query = corpus / "mzml" / "tiny.pwiz.1.1.mzML", "SELECT spectrum_index, mz, intensity FROM points"
    (server.folder / "plain").write_bytes(mzml.read_bytes())
    (server.folder / "packed").write_bytes(gzip.compress(mzml.read_bytes()))
    for name in ("plain", "packed"):
        assert rows(f"{server.url}/{name}?id=3", query) == rows(mzml, query)
    for name in ("t.mzpeak", "t.mgf", "t.mzML"):
        (server.folder / name).write_text("mz,intensity\n1,2\n")
        with pytest.raises(MzPeakError, match=rf"{name}: this is a CSV table"):
            mzpeak_sql.connect(f"{server.url}/{name}")


def test_plain_sql_refuses_paths_that_it_would_misread(tmp_path):
    for folder, name, intensity in (("p[1]", "run", 5), ("p1", "run", 7), ("p2", "other", 11)):
        (source := tmp_path / f"{intensity}.mgf").write_text(MGF.format(intensity))
        mzpeak_sql.convert(source, archive := source.with_suffix(".zip"))
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(tmp_path / folder / f"{name}.mzpeak")
    con = duckdb.connect()
    con.execute(definitions.build_standalone_script())

    def read(pattern, query="SELECT sum(intensity) FROM points"):
        con.execute(f"SET VARIABLE mzpeak = {quote_literal(os.path.join(tmp_path, pattern))}")
        return value(con, query)

    for query in (
        "SELECT sum(intensity) FROM points",
        "SELECT count(*) FROM spectra",
        "SELECT count(*) FROM scans",
    ):
        with pytest.raises(duckdb.Error, match=r"p1.run\.mzpeak and .* have the same run name"):
            read("*/*.mzpeak", query)
    with pytest.raises(duckdb.Error, match="are part of a name"):
        read("p[1]/run.mzpeak")
    assert [read("p[[]1]/run.mzpeak"), read("p[12]/*.mzpeak")] == [5, 18]
