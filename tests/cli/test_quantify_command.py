import base64
import csv
import io
import json
import re
import shutil
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import EXAMPLE, ROOT, cli, rows
from lxml import html
from simulate import Run

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.cli.quantify import MACRO_OPTIONS
from mzpeak_sql.display.review.packing import pack_trace
from mzpeak_sql.engine import xlsx_output

TARGETS = ROOT / "examples" / "targets.csv"
RUNS = {"b": Run(cycles=60, centroid=True, abundance=3, drift=0.1), "a": Run(cycles=60, centroid=True)}
ODD_NAMES = ["=1+1", "1-3", "007", "</script><b>", "run", "Group", "CO", "Co", "twin", "twin"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "runs").mkdir()
    for name, run in RUNS.items():
        run.write(str(folder / "runs" / f"{name}.mzpeak"))
    (folder / "sheet.csv").write_text("file,group,name\nb.raw,treated,Bo\na.raw,control,Al\n")
    return folder


def quantify(*arguments):
    return cli("quantify", *arguments, "--jobs", 1)


def read_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


def read_page(path):
    page = html.fromstring(path.read_bytes())
    assert not page.xpath("//link | //*[@href] | //*[@src]")
    study, *compounds = (json.loads(block.text) for block in page.xpath("//script[@type]"))
    return page, study, compounds


def unpack(trace):
    start, end, top, text = trace
    data = base64.b64decode(text)
    bits = np.array([int.from_bytes(data[at : at + 3]) for at in range(0, len(data), 3)])
    return start + bits // 4096 / 4095 * (end - start), (bits % 4096 / 4095) ** 2 * top


def test_a_workbook_and_a_report_hold_the_true_areas(study, tmp_path):
    outputs = ["-o", tmp_path / "a.xlsx", "--report", tmp_path / "a.html"]
    done = cli("quantify", TARGETS, study / "runs", "--sample-sheet", study / "sheet.csv", *outputs, "-j", 2)
    assert done.exit_code == 0 and "Found 12 of 12 peaks in 2 of 2 runs" in done.stderr
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["peaks", "areas", "flags"]
    head, *body = book["areas"].values
    names = [row["name"] for row in read_csv(TARGETS.read_text())]
    assert head == ("run", "file", "group", "name", *names)
    assert [row[:4] for row in body] == [("a", "a.raw", "control", "Al"), ("b", "b.raw", "treated", "Bo")]
    truth = [RUNS[run].compute_area(name) for run in "ab" for name in names]
    assert [area for row in body for area in row[4:]] == pytest.approx(truth, rel=0.06)
    head, *body = book["peaks"].values
    assert head[:5] == ("run", "file", "group", "name_2", "name")
    expected = rows(study / "runs", f"FROM quantify('{TARGETS}')")
    assert {(row[0], *row[4:]) for row in body} == set(expected)

    _, described, compounds = read_page(tmp_path / "a.html")
    assert [described["groups"][run["group"]]["name"] for run in described["runs"]] == ["control", "treated"]
    for compound in compounds:
        for number, area, _, _, start, end, *_, trace in compound["peaks"]:
            time, intensity = unpack(trace)
            inside = (time > start - 1e-3) & (time < end + 1e-3)
            assert np.trapezoid(intensity[inside], time[inside]) == pytest.approx(area, rel=0.005)
            assert area == pytest.approx(RUNS["ab"[number]].compute_area(compound["name"]), rel=0.06)


def test_every_option_of_the_macro_is_a_flag(example):
    ((parameters,),) = rows(
        example, "SELECT parameters FROM duckdb_functions() WHERE function_name = 'quantify'"
    )
    assert set(parameters[1:]) == set(MACRO_OPTIONS)


def test_flags_reach_the_macro():
    done = quantify(TARGETS, EXAMPLE, "--format", "csv", "--ppm", 5, "--time-to", 1.3, "--polarity", "+")
    assert [row["name"] for row in read_csv(done.stdout) if row["area"]] == ["betaine", "carnitine"]


def test_names_stay_text_and_apart(study, tmp_path):
    lines = "".join(f"{name},{118.0863 if at % 2 else 500.5}\n" for at, name in enumerate(ODD_NAMES))
    (tmp_path / "t.csv").write_text(f"name,mz\n{lines}")
    arguments = [tmp_path / "t.csv", study / "runs", "--sample-sheet", study / "sheet.csv", "--wide"]
    done = quantify(*arguments, "-o", tmp_path / "a.xlsx", "--report", tmp_path / "a.html")
    assert done.stderr.count("several targets are called") == 1
    head, first, _ = openpyxl.load_workbook(tmp_path / "a.xlsx").worksheets[0].rows
    labels = [*ODD_NAMES[:4], "run_2", "Group", "CO", "Co_2", "twin (500.5000)", "twin (118.0863)"]
    assert [cell.value for cell in head] == ["run", "file", "group_2", "name", *labels]
    assert {cell.data_type for cell in head} == {"s"}
    assert [cell.value is not None for cell in first[4:]] == [False, True] * 5
    page, _, compounds = read_page(tmp_path / "a.html")
    assert [compound["name"] for compound in compounds][:8] == ODD_NAMES[:8] and not page.xpath("//b")


def test_the_wide_table_shows_which_areas_are_flagged(study, tmp_path):
    (tmp_path / "t.csv").write_text(
        "name,mz,rt start,rt end\nabsent,500.5,,\nflagged,118.0863,0,0.32\nsound,162.1125,,\n"
    )
    arguments = [tmp_path / "t.csv", study / "runs", "--sample-sheet", study / "sheet.csv"]
    long = read_csv(quantify(*arguments, "--format", "csv").stdout)
    flagged = [bool(row["area"] and row["flag"]) for row in long]
    assert flagged[:3] == [False, True, False]
    assert quantify(*arguments, "-o", tmp_path / "a.xlsx").exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    areas, flags = ([cell for row in book[name]["E2:G3"] for cell in row] for name in ("areas", "flags"))
    assert [cell.fill.fill_type == "solid" for cell in areas] == flagged
    assert [cell.value or "" for cell in flags] == [row["flag"] for row in long]
    assert "shaded" in book["areas"]["A1"].comment.text
    first, _ = read_csv(quantify(*arguments, "--format", "csv", "--wide").stdout)
    assert list(first)[4:] == ["flagged", "absent", "flagged_2", "sound"]
    assert (first["flagged"], first["flagged_2"]) == ("flagged", long[1]["area"])


def test_a_run_that_fails_in_mid_scan_is_skipped_and_listed(study, tmp_path):
    shutil.copy(study / "runs" / "a.mzpeak", tmp_path)
    (tmp_path / "empty.mzML").touch()
    data = bytearray((tmp_path / "a.mzpeak").read_bytes())
    with zipfile.ZipFile(tmp_path / "a.mzpeak") as archive:
        signal = max(
            archive.infolist(), key=lambda member: member.file_size * ("metadata" not in member.filename)
        )
    data[signal.header_offset + 200 : signal.header_offset + signal.file_size // 2] = bytes(
        signal.file_size // 2 - 200
    )
    (tmp_path / "torn.mzpeak").write_bytes(data)
    con = mzpeak_sql.connect(tmp_path / "torn.mzpeak", on_error="skip")
    assert rows(con, "SELECT run FROM runs") == [("torn",)]
    outputs = ["-o", tmp_path / "a.xlsx", "--report", tmp_path / "a.html"]

    done = quantify(TARGETS, tmp_path / "a.mzpeak", tmp_path / "torn.mzpeak", *outputs)
    assert done.exit_code == 1 and re.search("torn.mzpeak.*--on-error skip", done.stderr)
    assert quantify(TARGETS, tmp_path / "torn.mzpeak", *outputs, "--on-error", "skip").exit_code == 1
    assert not (tmp_path / "a.xlsx").exists() and not (tmp_path / "a.html").exists()

    done = quantify(TARGETS, tmp_path, *outputs, "--on-error", "skip")
    assert done.exit_code == 0 and "Skipped: empty, torn" in done.stderr
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [[row[0] for row in book[name].values][1:] for name in ("areas", "skipped")] == [
        ["a"],
        ["empty", "torn"],
    ]
    assert "torn.mzpeak" in read_page(tmp_path / "a.html")[0].xpath("//section")[0].text_content()


def test_a_table_that_cannot_be_written_leaves_no_report(tmp_path, monkeypatch):
    def fail(*_):
        raise MzPeakError("the disk is full")

    monkeypatch.setattr(xlsx_output, "_fill_sheet", fail)
    assert (
        quantify(TARGETS, EXAMPLE, "-o", tmp_path / "a.xlsx", "--report", tmp_path / "a.html").exit_code == 1
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bad.csv run", "bad.csv: line 2"),
        ("none.csv run", "none.csv: there is no such file"),
        ("run t.csv", "The compound list comes first"),
        ("t.csv run --polarity up", "polarity"),
        ("t.csv run -o t.csv --overwrite", "uses that file already"),
        ("t.csv run --report no/a.html", "folder to write into"),
        ("t.csv run --report a.html --sample-sheet s.csv --group sex", "It has file, group"),
        ("t.csv run -o a.xlsx", "rows of an Excel sheet"),
    ],
)
def test_mistakes_are_told_before_any_run_is_read(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(xlsx_output, "MAX_ROWS", 5)
    shutil.copy(TARGETS, "t.csv")
    (tmp_path / "bad.csv").write_text("name,mz\nx,heavy\n")
    (tmp_path / "s.csv").write_text("file,group\nx,y\n")
    (tmp_path / "x.mzpeak").write_text("not an archive")
    done = quantify(*arguments.replace("run", "x.mzpeak").split(), "--on-error", "skip")
    assert done.exit_code and message in done.stderr and "skipped" not in done.stderr


def test_a_thinned_trace_keeps_its_bounds_its_apex_and_a_spike():
    time = np.linspace(0, 10, 5001)
    intensity = 1e6 * np.exp(-0.5 * ((time - 5) / 0.2) ** 2) + 3e3 * (time == time[1234])
    x, y = unpack(json.loads(pack_trace(time, intensity, (1, 9), (4.4, 5.6), 48)))
    assert len(x) <= 54 and (np.diff(x) >= 0).all()
    for at in (1234, 2200, 2500, 2800):
        assert pytest.approx(intensity[at], rel=0.01) in y[np.abs(x - time[at]) < 0.001].tolist()
