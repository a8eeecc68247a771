"""One entry in the registry is all that a format needs."""

import gzip
import json
import re
import subprocess
import sys

import pytest
from helpers import ROOT
from servers import serving
from toy_formats import BOX, TOY

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.finding import derive_run_name
from mzpeak_sql.formats.opening import detect_format

TEXT = "#toy\n100 200\n300\n"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "FORMATS", [registry.MZPEAK, TOY, BOX, *registry.FORMATS[1:]])
    folder = tmp_path / "study"
    (folder / "b.d").mkdir(parents=True)
    (folder / "a.toy").write_text(TEXT)
    (folder / "b.d" / "inside.toy").write_text("#toy\n7\n")
    return folder


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as running:
        yield running


def read_points(source):
    return mzpeak_sql.connect(source).sql("SELECT run, mz FROM points ORDER BY ALL").fetchall()


def test_a_new_format_opens_as_a_file_a_folder_and_a_glob(study):
    a, b = [("a", 100), ("a", 200), ("a", 300)], [("b", 7)]
    assert read_points(study / "a.toy") == read_points(study / "*.toy") == a
    assert read_points(f"{study}/b.d/") == b
    assert read_points(study) == read_points(study / "*") == a + b
    assert read_points((study / "a.toy").rename(study / "a")) == a
    assert derive_run_name("x.d.mzML") == "x.d"  # As before .d was read.


def test_the_cache_follows_the_files_in_a_folder_that_is_a_run(study):
    assert read_points(study / "b.d") == [("b", 7)]
    (study / "b.d" / "inside.toy").write_text("#toy\n8\n")
    assert read_points(study / "b.d") == [("b", 8)]


def test_a_folder_without_the_marker_is_still_refused(study):
    (study / "agilent.d").mkdir()
    with pytest.raises(MzPeakError, match="vendor's raw data"):
        mzpeak_sql.connect(study / "agilent.d")
    with pytest.warns(UserWarning, match=r"skipped agilent\.d"):
        assert len(read_points(study)) == 4


def test_a_new_format_is_written_by_convert_write_and_copy(study, tmp_path):
    mzpeak_sql.convert(study / "a.toy", tmp_path / "a.mzpeak")
    mzpeak_sql.convert(tmp_path / "a.mzpeak", tmp_path / "back.toy")
    assert (tmp_path / "back.toy").read_text() == TEXT
    con, last = mzpeak_sql.connect(tmp_path / "a.mzpeak"), "FROM spectra WHERE spectrum_index = 1"
    mzpeak_sql.write(con, tmp_path / "w.toy", spectra=last)
    mzpeak_sql.sql(con, f"COPY ({last}) TO '{tmp_path}/c.toy' (FORMAT toy)")
    assert (tmp_path / "w.toy").read_text() == (tmp_path / "c.toy").read_text() == "#toy\n300\n"
    with pytest.raises(MzPeakError, match=r"\.mzpeak, \.toy.* or \.\w+"):
        mzpeak_sql.convert(study / "a.toy", tmp_path / "x.mz5")


def test_the_commands_know_a_new_format(study):
    def run(*arguments):
        script = (
            f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'tests')]!r}\n"
            "import runpy, toy_formats as toys; from mzpeak_sql.formats import registry\n"
            "registry.FORMATS[1:1] = toys.TOY, toys.BOX; runpy.run_module('mzpeak_sql', run_name='__main__')"
        )
        command = [sys.executable, "-c", script, *arguments]
        return subprocess.run(command, cwd=study, capture_output=True, text=True, check=True).stdout

    described = json.loads(run("info", ".", "--format", "json"))
    assert [(row["format"], row["size"]) for row in described] == [("Toy", len(TEXT)), ("Box", 7)]
    run("query", "FROM spectra", "b.d", "-o", "q.toy")
    assert (study / "q.toy").read_text() == "#toy\n7\n"
    assert ".toy" in run("convert", "--help")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    needy = registry.Format("Needy", ("needy",), "absent_package:read", extra="vendor")
    monkeypatch.setattr(registry, "FORMATS", [*registry.FORMATS, needy])
    (tmp_path / "x.needy").write_bytes(b"\0\1")
    with pytest.raises(MzPeakError, match=r'x\.needy: absent_package.* not installed.*extra "vendor"'):
        mzpeak_sql.connect(tmp_path / "x.needy")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("MGF", "COM=" + "x" * 5000 + "\nBEGIN IONS\nPEPMASS=400\n100.5 3\nEND IONS\n"),
        ("MSP", "Name: a\nComments: " + "x" * 5000 + "\nNum Peaks: 1\n100.5 3\n"),
        ("MSP", "NAME: a\nPRECURSORMZ: 400\n100.5 3\n"),
    ],
    ids=["mgf", "msp", "msp without a count"],
)
def test_a_peak_list_without_a_suffix_is_recognised(server, name, text):
    saved = [text.encode(), gzip.compress(text.encode()), text.replace("\n", "\r\n").encode("utf-16")]
    for at, data in enumerate(saved):
        (server.folder / f"x{at}").write_bytes(data)
        assert detect_format(str(server.folder / f"x{at}")).name == name
        assert (
            read_points(server.folder / f"x{at}") == read_points(f"{server.url}/x{at}") == [(f"x{at}", 100.5)]
        )


@pytest.mark.parametrize(
    ("name", "text"), [("notes", "Name: Ada\nHello\n"), ("x.sptxt", "Name: a\nNumPeaks: 0\n")]
)
def test_the_error_for_an_unknown_file_lists_the_formats(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(MzPeakError, match=r"reads mzPeak, mzML, .*MGF.*MSP"):
        mzpeak_sql.connect(tmp_path / name)


def test_the_docs_table_is_the_registry():
    table = re.search(r"(?ms)^\| Format \| Names .*?\n\n", (ROOT / "docs" / "converting.md").read_text())[0]
    listed = [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.strip().splitlines()[2:]]
    assert listed == [
        [
            entry.name,
            ", ".join(
                f"`.{s}{gz}`" for s in entry.suffixes for gz in ["", ".gz"][: 1 + entry.may_be_gzipped]
            ),
            "yes" * entry.is_written,
            f"`{entry.extra}`" if entry.extra else "",
        ]
        for entry in registry.list_read()
    ]


def test_every_reader_and_writer_exists_and_none_loads_with_the_registry():
    for entry in registry.FORMATS:
        if not entry.extra:
            assert all(callable(entry.load(name)) for name in (entry.reader, entry.writer) if name)
    script = "import sys, mzpeak_sql.formats.registry; print({'numpy', 'pyarrow', 'lxml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).strip() == "set()"
