"""Many runs on one connection, and their sample sheet."""

import os
import subprocess
import sys

import pytest
from helpers import EXAMPLE, cli, column, rows, value
from simulate import Run
from study import FORMS

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.files.blobs import LocalFile


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """300 runs in five forms, and each form's summed XIC as its records give it."""
    folder, sums = tmp_path_factory.mktemp("many"), []
    for seed, options in enumerate(FORMS.values()):
        Run(cycles=10, seed=seed).write(str(folder / f"{seed}.mzpeak"), **options)
        surveys = [record.peaks for record in Run(cycles=10, seed=seed).records() if record.ms_level == 1]
        sums.append(sum(peaks.intensity[abs(peaks.mz / 195.08765 - 1) <= 1e-5].sum() for peaks in surveys))
    for number in range(5, 300):
        os.link(folder / f"{number % 5}.mzpeak", folder / f"{number}.mzpeak")
    return folder, sums


@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
def test_more_runs_than_open_files(many):
    query = "SELECT sum(intensity) FROM xic(195.08765) GROUP BY run ORDER BY run::INTEGER"
    command = [
        "bash",
        "-c",
        'ulimit -n 64; exec "$@"',
        "-",
        sys.executable,
        "-m",
        "mzpeak_sql",
        "query",
        query,
        many[0],
        "--format",
        "csv",
    ]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[1:]
    assert list(map(float, found)) == pytest.approx(many[1] * 60, rel=2e-4)


def test_one_scan_and_a_filter_touches_one_run(many, monkeypatch):
    con, touched, read = mzpeak_sql.connect(many[0]), set(), LocalFile.read
    assert rows(con, "EXPLAIN FROM points")[0][1].upper().count("READ_PARQUET") <= 2
    monkeypatch.setattr(
        LocalFile, "read", lambda file, *span: touched.add(os.path.basename(file.path)) or read(file, *span)
    )
    for source in (
        "points",
        "spectra",
        "xic(195.08765)",
        "tic()",
        "with_fragment(138.0662)",
        f"xics('{EXAMPLE.parent}/targets.csv')",
    ):
        assert value(con, f"SELECT count(*) FROM {source} WHERE run = '17'")
        assert touched == {"17.mzpeak"}, source


def test_unreadable_runs(tmp_path):
    data = EXAMPLE.read_bytes()
    (tmp_path / "good.mzpeak").write_bytes(data)
    (tmp_path / "cut.mzpeak").write_bytes(data[:-500])
    (tmp_path / "footer.mzpeak").write_bytes(data.replace(b"PAR1", b"XXXX", 2))
    (tmp_path / "text.mzML").write_text("<mzML>")
    with pytest.raises(MzPeakError, match=r"cut\.mzpeak"):
        mzpeak_sql.connect(tmp_path)
    with pytest.warns(UserWarning, match="is skipped") as caught:
        con = mzpeak_sql.connect([tmp_path, tmp_path / "gone.mzpeak"], on_error="skip")
    assert column(con, "SELECT DISTINCT run FROM points") == ["good"] and len(caught) == 4
    assert column(con, "SELECT run FROM skipped_runs WHERE starts_with(error, path)") == [
        "cut",
        "footer",
        "text",
        "gone",
    ]
    with pytest.raises(MzPeakError, match="on_error must be"):
        mzpeak_sql.connect(tmp_path, on_error="ignore")


@pytest.fixture
def sheeted(tmp_path):
    runs = [tmp_path / name for name in ("a/QC 1.mzpeak", "a/é.2.mzpeak", "a/blank.mzpeak", "b/blank.mzpeak")]
    for path in runs:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(EXAMPLE.read_bytes())

    def connect(text, encoding="utf-8", count=2):
        (tmp_path / "sheet.txt").write_bytes(text.encode(encoding))
        return mzpeak_sql.connect(runs[:count], sample_sheet=tmp_path / "sheet.txt")

    return connect


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("File,group,dose,tube\nQC 1.raw,a'b,1.5,007\né.2,,2,8\n", "utf-8"),
        (
            "My study\r\nFile;group;dose;tube\r\nD:\\data\\qc 1.RAW;a'b;1,5;007\r\né.2.d;;2;8\r\n;;;\r\n",
            "cp1252",
        ),
        ('File\tgroup\tdose\ttube\n"QC 1.mzML.gz" \ta\'b\t1.5\t007\ne\u0301.2.mzpeak\t\t2.0\t8', "utf-16"),
    ],
)
def test_sheets_as_spreadsheets_save_them(sheeted, text, encoding):
    assert rows(sheeted(text, encoding), "SELECT * EXCLUDE (File) FROM sample_sheet") == [
        ("QC 1", "a'b", 1.5, "007"),
        ("é.2", None, 2, "8"),
    ]


def test_sdrf_with_repeated_headers_and_unmatched_rows(sheeted):
    text = "name\tcomment[m]\tcomment[m]\tcomment[data file]\trun\nx\t1\t2\tQC 1.raw\t1\ny\t3\t4\tlost.raw\t2\nz\t5\t6\tQC 1.raw\t3\n"
    with pytest.warns(UserWarning) as caught:
        con = sheeted(text)
    assert [str(warning.message).split(": ", 1)[1] for warning in caught] == [
        "rows that match no run: line 3 (lost.raw)",
        "runs that have no row: é.2",
        "runs that have several rows, so that a join repeats them: QC 1",
    ]
    assert rows(con, 'SELECT run, "comment[m]_2", run_2 FROM sample_sheet') == [
        ("QC 1", 2, 1),
        (None, 4, 2),
        ("QC 1", 6, 3),
    ]


def test_files_of_one_name_need_their_folders(sheeted):
    con = sheeted("injection,n\nb/blank.raw,1\na/blank.raw,2\nQC 1,3\né.2,4", count=4)
    assert column(con, "SELECT run FROM sample_sheet") == ["blank_2", "blank", "QC 1", "é.2"]
    with pytest.raises(MzPeakError, match=r"line 2: 'blank\.raw' could be the runs blank, blank_2"):
        sheeted("file\nblank.raw", count=4)
    with pytest.raises(MzPeakError, match="no column names the runs' files"):
        sheeted("a,b\n1,2")


def test_the_sheet_on_the_command_line(tmp_path):
    (tmp_path / "s.csv").write_text("file,group\nsimulated.raw,x\n")
    query = 'SELECT "group", count(*) AS n FROM tic() JOIN sample_sheet USING (run) GROUP BY ALL'
    assert (
        cli("query", query, EXAMPLE, "--sample-sheet", tmp_path / "s.csv", "--format", "csv").stdout
        == "group,n\nx,120\n"
    )


def test_labels_and_unclear_numbers_stay_text(sheeted):
    con = sheeted('Run ID,label,cells,note\nQC 1.raw,1.1,"1,000",first run\né.2,1.10,500,run\n')
    assert rows(con, "SELECT run, label, cells FROM sample_sheet") == [
        ("QC 1", "1.1", "1,000"),
        ("é.2", "1.10", "500"),
    ]


@pytest.mark.filterwarnings("ignore")
def test_a_made_up_run_name_is_no_file(sheeted):
    assert column(sheeted("file\na/blank_2.raw\nblank_2", count=4), "SELECT run FROM sample_sheet") == [
        None,
        "blank_2",
    ]


def test_a_bad_folder_in_a_glob_is_skipped_alone(tmp_path):
    (tmp_path / "a.mzpeak").write_bytes(EXAMPLE.read_bytes())
    (tmp_path / "b.mzpeak").mkdir()
    with pytest.warns(UserWarning, match="b is skipped.*has no mzpeak_index.json"):
        assert column(
            mzpeak_sql.connect(f"{tmp_path}/*.mzpeak", on_error="skip"), "SELECT run FROM runs"
        ) == ["a"]
