"""An output is what its name says, or there is none."""

import csv
import gc
import gzip
import io
import zipfile
from datetime import datetime

import duckdb
import openpyxl
import pytest
from helpers import EXAMPLE, cli
from openpyxl.utils.escape import unescape

import mzpeak_sql
from mzpeak_sql import MzPeakError, library
from mzpeak_sql.engine.xlsx_output import write_workbook
from mzpeak_sql.files import atomic

MSP = EXAMPLE.with_suffix(".msp")
FEW = "FROM spectra WHERE ms_level = 2 LIMIT 3"
REFUSED = "x.MZML.BZ2 x.mzXML x.imzML x.msp x.raw x.d/ x.ms2 x.mzMLb x.wiff.scan x.mgf.gz x.mzpeak.gz x.mgf/"


@pytest.mark.parametrize("name", REFUSED.split())
def test_every_way_of_writing_refuses_a_format_that_it_cannot_give(example, tmp_path, name):
    path = f"{tmp_path}/{name}"
    for attempt in (
        lambda: mzpeak_sql.write(example, path, spectra=FEW),
        lambda: mzpeak_sql.convert(EXAMPLE, path),
        lambda: mzpeak_sql.sql(example, f"COPY ({FEW}) TO '{path}'"),
        lambda: mzpeak_sql.sql(example, f"/* a */ copy spectra to '{path}' (FORMAT parquet); SELECT 1"),
        lambda: mzpeak_sql.sql(example, f"COPY spectra TO '{path}' (FORMAT mzpeak)"),
        lambda: mzpeak_sql.sql(example, "COPY (SELECT ?) TO ?", [1, path]),
        lambda: mzpeak_sql.sql(example, "COPY spectra TO $path (HEADER)", {"path": path}),
        lambda: mzpeak_sql.sql(example, f"COPY spectra TO ($1 || '/{name}')", [str(tmp_path)]),
        lambda: library.build(MSP, path),
        lambda: library.export_library_summary_csv("any.json", path),
    ):
        with pytest.raises(MzPeakError) as caught:
            attempt()
        assert caught.value.file == path
    for arguments in (
        ("convert", EXAMPLE),
        ("convert", EXAMPLE, MSP),
        ("query", FEW, EXAMPLE),
        ("query", FEW, EXAMPLE, "--format", "csv"),
        ("query", FEW, EXAMPLE, "--format", "mzpeak"),
        ("export", EXAMPLE),
        ("report", EXAMPLE),
        ("library", "search", MSP, EXAMPLE, "--format", "csv"),
    ):
        result = cli(*arguments, "-o", path)
        assert result.exit_code and path in result.stderr, arguments
    assert list(tmp_path.iterdir()) == []


def test_names_and_formats_that_contradict_each_other(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for target in (
        "'x.mzpeak' (FORMAT csv)",
        "'x.mgf' (FORMAT json)",
        "'x.csv' (FORMAT mzpeak)",
        "'x' (FORMAT mzml)",
        "x.mzXML",
    ):
        with pytest.raises(MzPeakError, match=r"go together|not written as|does not write"):
            mzpeak_sql.sql(example, f"COPY spectra TO {target}")
    with pytest.raises(MzPeakError, match=r"not written as \.parquet"):
        mzpeak_sql.write(example, "x.parquet", spectra=FEW)
    for arguments in (
        ("convert", EXAMPLE, "-o", "x.csv"),
        ("export", EXAMPLE, "-o", "x.xlsx"),
        ("report", EXAMPLE, "-o", "x.pdf"),
        ("query", "SELECT 1", "-o", "x.unknown"),
        ("query", "SELECT 1", "-o", "x.xlsx.gz"),
        ("query", "SELECT 1", "-o", "x.xlsx", "--format", "csv"),
        ("query", "SELECT 1", "-o", "x.mzpeak", "--format", "parquet"),
    ):
        assert cli(*arguments).exit_code, arguments
    assert list(tmp_path.iterdir()) == []


def test_names_that_say_nothing_false_are_written(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b.zip", "c.mzML.MZPEAK", "d_0.5"):
        mzpeak_sql.write(example, name, spectra=FEW)
        assert zipfile.is_zipfile(name)
    with pytest.warns(UserWarning, match="written as an mzPeak archive"):
        mzpeak_sql.write(example, "e.tmp", spectra=FEW)
    mzpeak_sql.sql(example, f"COPY ({FEW}) TO 'f.MGF'")
    assert (tmp_path / "f.MGF").read_text().count("BEGIN IONS") == 3
    mzpeak_sql.sql(example, "COPY (SELECT ? AS a) TO ?", ["x.mzML", "g.csv"])
    assert (tmp_path / "g.csv").read_text() == "a\nx.mzML\n"
    lines = "SELECT unnest(['Name: a', 'Num Peaks: 1', '50 7'])"
    mzpeak_sql.sql(example, f"COPY ({lines}) TO 'h.msp' (HEADER false)")
    assert mzpeak_sql.connect("h.msp").sql("SELECT mz, intensity FROM peaks").fetchall() == [(50, 7)]
    assert cli("query", "SELECT 1 AS a", "--format", "csv", "-o", "i.dat").exit_code == 0
    assert (tmp_path / "i.dat").read_text() == "a\n1\n"


@pytest.mark.parametrize(
    "name", ["x.mzpeak", "x.mzML", "x.mzML.gz", "x.imzML", "x.MGF", "x.msp.gz", "x.mzXML", "x.raw", "x.ms2"]
)
def test_opening_what_duckdbs_own_copy_left(example, tmp_path, name):
    for query, options, table in (
        ("FROM spectra", "", "CSV"),
        ("FROM spectrum_arrays LIMIT 9", "", "CSV"),
        ("SELECT id, time FROM spectra", "(DELIMITER '\t')", "CSV"),
        ("SELECT mz FROM peaks LIMIT 9", "", "CSV"),
        ("FROM points WHERE false", "", "CSV"),
        (FEW, "(FORMAT parquet)", "Parquet"),
        (FEW, "(FORMAT json)", "JSON"),
        (FEW, "(FORMAT json, ARRAY true)", "JSON"),
    ):
        example.sql(f"COPY ({query}) TO '{tmp_path / name}' {options}")
        with pytest.raises(MzPeakError, match=f"a {table} table, not .* DuckDB's own COPY"):
            mzpeak_sql.connect(tmp_path / name)
    for command in ("info", "validate"):
        assert "DuckDB's own COPY" in cli(command, tmp_path / name).output


@pytest.mark.parametrize("name", ["x.tsv", "x.TSV.gz"])
def test_tsv(tmp_path, name):
    query = """SELECT '2,3-diol' AS "a,b", 'x' || chr(9) || '"y' AS c, '=1+1' AS d, -1.5 AS e, NULL AS f"""
    cli("query", query, "-o", tmp_path / name)
    text = (gzip.decompress if name.endswith("gz") else bytes)((tmp_path / name).read_bytes()).decode()
    assert text.startswith("a,b\tc\td\te\tf\n2,3-diol\t")
    assert list(csv.reader(io.StringIO(text), delimiter="\t"))[1] == [
        "2,3-diol",
        'x\t"y',
        "'=1+1",
        "-1.5",
        "",
    ]


def test_copy_to_a_table(example, tmp_path):
    for options, expected in (
        ("", "a\tb\n1\t2\n"),
        ("WITH (HEADER false)", "1\t2\n"),
        ("WITH CSV HEADER", "a\tb\n1\t2\n"),
        ("(SEP '|')", "a|b\n1|2\n"),
    ):
        mzpeak_sql.sql(example, f"COPY (SELECT 1 a, 2 b) TO '{tmp_path}/x.tsv' {options} -- note")
        assert (tmp_path / "x.tsv").read_text() == expected
    with pytest.warns(UserWarning, match="written as CSV"):
        mzpeak_sql.sql(example, f"COPY (SELECT 1) TO '{tmp_path}/x.html'")


def test_workbook_cells_keep_their_types(tmp_path):
    expected = {
        "'=1+1'": ("s", "=1+1"),
        "'#N/A'": ("s", "#N/A"),
        "' 007 é'": ("s", " 007 é"),
        "'a' || chr(27) || chr(0) || chr(13) || chr(10) || '_x0041_'": ("s", "a\x1b\0\r\n_x0041_"),
        "0.1::DOUBLE + 0.2::DOUBLE": ("n", 0.1 + 0.2),
        "1e-300": ("n", 1e-300),
        "0.1::FLOAT": ("n", 0.1),
        "-1.25": ("n", -1.25),
        "7::HUGEINT": ("n", 7),
        "9007199254740993": ("s", "9007199254740993"),
        "'nan'::DOUBLE": ("s", "nan"),
        "'-inf'::DOUBLE": ("s", "-inf"),
        "NULL": ("n", None),
        "[1.5, 2.5]": ("s", "[1.5, 2.5]"),
        "false": ("b", False),
        "TIMESTAMP '2024-02-29 12:30:01.5'": ("d", datetime(2024, 2, 29, 12, 30, 1, 500000)),
        "DATE '2024-02-29'": ("d", datetime(2024, 2, 29)),
        "DATE '1850-01-01'": ("s", "1850-01-01"),
        "'infinity'::TIMESTAMP": ("s", "infinity"),
        "TIMESTAMPTZ '2024-02-29 12:30:00+00'": (
            "s",
            duckdb.sql("SELECT TIMESTAMPTZ '2024-02-29 12:30:00+00'::VARCHAR").fetchall()[0][0],
        ),
    }
    query = "SELECT " + ", ".join(f'{value} AS "=c{at}"' for at, value in enumerate(expected))
    assert cli("query", query, "-o", tmp_path / "x.XLSX").exit_code == 0
    header, row = openpyxl.load_workbook(tmp_path / "x.XLSX").active.rows
    assert (header[0].data_type, header[0].value) == ("s", "=c0")
    found = [(cell.data_type, unescape(cell.value) if cell.data_type == "s" else cell.value) for cell in row]
    assert found == list(expected.values())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_gives_one_error_for_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "draft_file", lambda *_: open("/dev/full", "wb", buffering=0))  # noqa: SIM115
    with pytest.raises(OSError, match="No space left"):
        write_workbook({"a": duckdb.sql("SELECT 1")}, str(tmp_path / "x.xlsx"), False)
    gc.collect()


def test_a_workbook_appears_whole_or_not_at_all(tmp_path):
    path = tmp_path / "x.xlsx"
    cli("query", "SELECT 1 AS a WHERE false", "-o", path)
    for query, message in (
        ("FROM range(1048576)", "holds 1,048,575 rows"),
        (
            "SELECT repeat('x', 32767 + range::INT) AS t FROM range(2)",
            "row 2, column t: the value has 32,768",
        ),
        ("SELECT if(range < 50000, 1, error('late')) FROM range(60000)", "late"),
    ):
        result = cli("query", query, "-o", path, "--overwrite")
        assert result.exit_code == 1 and message in result.stderr
    assert list(tmp_path.iterdir()) == [path]
    assert list(openpyxl.load_workbook(path).active.values) == [("a",)]
