"""What `info` says of a source, and how text tables line up."""

import json
import re
import shutil
import zipfile

import pytest
from helpers import EXAMPLE, cli, members, zipped

from mzpeak_sql.display import text_tables


def describe(path):
    (found,) = json.loads(cli("info", path, "--format", "json").stdout)
    return found


def test_info_gives_the_sources_own_format_and_size(tmp_path):
    deflated = zipped(tmp_path / "x.mzpeak", members(EXAMPLE), zipfile.ZIP_DEFLATED)
    for path, name in ((deflated, "mzPeak"), (EXAMPLE.with_suffix(".msp"), "MSP")):
        found = describe(path)
        assert (found["format"], found["size"], found["image"]) == (name, path.stat().st_size, None)
    text = cli("info", path).stdout
    assert re.search(r"Format +MSP, [\d.]+ k?B\n", text) and "parquet" not in text


def test_info_on_real_images(corpus):
    source = corpus / "imzml" / "Example_Continuous.imzML"
    for path in (source, corpus / "mzpeak" / "imaging_3x3.mzpeak"):
        assert "3 x 3 pixels of 100 x 100 µm" in cli("info", path).stdout
    found, size = describe(source), source.stat().st_size + source.with_suffix(".ibd").stat().st_size
    assert (found["format"], found["size"]) == ("imzML", size)


@pytest.mark.parametrize(
    ("edits", "width", "size"),
    [
        ({r'(IMS:1000047.*?value=")100.0(.*?)UO:0000017': r"\g<1>0.05\2UO:0000016"}, 3, [100, 50]),
        ({r".*IMS:1000047.*": "", r'(IMS:1000046.*?value=")100.0': r"\g<1>10000"}, 3, [100, 100]),
        ({r".*IMS:100004[2-7].*": "", r'(position x" value=")3': r"\g<1>8"}, 8, None),
    ],
)
def test_image_geometry_as_files_state_it(corpus, tmp_path, edits, width, size):
    source = corpus / "imzml" / "Example_Continuous.imzML"
    text = source.read_text("latin-1")
    for old, new in edits.items():
        text = re.sub(old, new, text)
    (tmp_path / "x.imzML").write_text(text, "latin-1")
    shutil.copyfile(source.with_suffix(".ibd"), tmp_path / "x.ibd")
    assert describe(tmp_path / "x.imzML")["image"] == {
        "width": width,
        "height": 3,
        "depth": 1,
        "pixel_size_um": size,
    }


LATE_NAME = "SELECT if(range < 20000, 'a', 'a long name') AS name, 1 AS n FROM range(20001)"


def test_a_long_name_in_a_late_row_is_aligned():
    lines = cli("query", LATE_NAME).stdout.splitlines()
    assert len(lines) == 20003 and {len(line) for line in lines} == {len("a long name  1")}


def test_a_later_page_that_is_wider_gets_its_own_heading(monkeypatch):
    monkeypatch.setattr(text_tables, "_PAGE_BYTES", 1)
    pages = [page.splitlines() for page in cli("query", LATE_NAME).stdout.split("\n\n")]
    assert [{len(line) for line in page} for page in pages] == [{7}, {14}]
    assert sum(len(page) - 2 for page in pages) == 20001 and pages[1][0] == "name         n"


def test_wide_characters_and_accents_are_aligned():
    query = "FROM (VALUES ('葡萄糖', 1), ('cafe\u0301', 22)) AS t(名, 数量)"
    assert cli("query", query).stdout.splitlines() == [
        "名      数量",
        "------  ----",
        "葡萄糖     1",
        "cafe\u0301      22",
    ]
