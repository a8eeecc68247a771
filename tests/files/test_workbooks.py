"""Target lists and sample sheets in .xlsx. A warning that a test does not expect fails it."""

import datetime
import zipfile

import openpyxl
import pytest

from mzpeak_sql import MzPeakError
from mzpeak_sql.analysis.targets.target_lists import read_targets
from mzpeak_sql.engine.sample_sheets import read_sample_sheet
from mzpeak_sql.support import limits

pytestmark = pytest.mark.filterwarnings("error")

LIST = [["name", "m/z", "RT start", "RT end"], ["a", 118.086, 7, 9], ["b", 138.055, 5.5, 6.5]]
EXPECTED = [tuple(row) for row in LIST[1:]]


def make_book(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "book.xlsx")


def read(path, book=None):
    if book:
        book.save(path)
    return [(t["name"], t["mz"], t["time_from"], t["time_to"]) for t in read_targets(path)]


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert old in members[sheet]
    members[sheet] = members[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_the_table_is_found_among_notes_titles_and_totals(path):
    table = [["Standards, May"], [], *([None, *row] for row in LIST), [], [None, "Total"]]
    book = make_book(notes=[["Read me"]], old=LIST[:2], standards=table)
    book["old"].sheet_state = "hidden"
    book["standards"].merge_cells("A1:E1")
    assert read(path, book) == EXPECTED


def test_a_second_list_and_hidden_rows_are_warned_of(path):
    with pytest.warns(UserWarning, match="only the sheet 'pos' is read, and not 'neg'"):
        assert read(path, make_book(pos=LIST, neg=LIST[:2])) == EXPECTED
    book = make_book(pos=LIST)
    book["pos"].row_dimensions[3].hidden = True
    with pytest.warns(UserWarning, match="row 3.*hidden rows"):
        assert read(path, book) == EXPECTED


def test_merged_cells(path):
    book = make_book(s=[["name", "m/z", "RT"], [None, None, "start", "end"], LIST[1], ["b", 138.055]])
    for cells in ("A1:A2", "B1:B2", "C1:D1", "C3:C4", "D3:D4"):
        book["s"].merge_cells(cells)
    assert read(path, book) == [("a", 118.086, 7, 9), ("b", 138.055, 7, 9)]


def test_times_are_read_as_shown(path):
    book = make_book(s=[LIST[0], ["a", 118.086, datetime.time(7, 30), datetime.time(0, 9, 15)]])
    book["s"]["C2"].number_format, book["s"]["D2"].number_format = "h:mm", "mm:ss"
    assert read(path, book) == [("a", 118.086, 7.5, 9.25)]


def test_a_formula_needs_its_saved_value(path):
    book = make_book(s=[LIST[0], ["a", 118.086, 7, "=C2+2"]])
    with (
        pytest.warns(UserWarning, match="not saved"),
        pytest.raises(MzPeakError, match=r"sheet 's', row 2 \(a\): its 'RT end' is a formula"),
    ):
        read(path, book)
    edit_sheet(path, b"</f><v></v>", b"</f><v>9</v>")
    assert read(path) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 200_000, "larger than the limit"),
        (b'<row r="3"', b'<row r="2000000000"', "larger than the limit"),
        (b"</sheetData>", b"", "cannot be read as a workbook"),
    ],
    ids=["inflating", "implied rows", "damaged"],
)
def test_bad_workbooks_are_refused(path, monkeypatch, old, new, message):
    monkeypatch.setattr(limits, "SHEET_BYTES", 100_000)
    make_book(s=LIST).save(path)
    edit_sheet(path, old, new)
    with pytest.raises(MzPeakError, match=rf"book\.xlsx: .*{message}"):
        read(path)


def test_a_sample_sheet_keeps_numbers_labels_and_dates(path):
    rows = [
        ["Study 4"],
        ["File", "group", "weight", "vial", "day"],
        ["s1.raw", "control", 1.234, "007", datetime.date(2024, 2, 1)],
        ["s2.raw", None, 5, 12, datetime.datetime(2024, 2, 2, 9, 30)],
    ]
    book = make_book(samples=rows)
    book["samples"].merge_cells("B3:B4")
    book.save(path)
    assert read_sample_sheet(path, {"s1": "s1.mzpeak", "s2": "s2.mzpeak"}).to_pydict() == {
        "run": ["s1", "s2"],
        "File": ["s1.raw", "s2.raw"],
        "group": ["control", "control"],
        "weight": [1.234, 5],
        "vial": ["007", "12"],
        "day": ["2024-02-01", "2024-02-02 09:30:00"],
    }
