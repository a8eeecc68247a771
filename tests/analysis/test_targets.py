import pandas as pd
import polars as pl
import pytest
from helpers import EXAMPLE, rows

import mzpeak_sql
from mzpeak_sql import MzPeakError

CLEAN = "name,mz\nβ-ine,118.08626\ncaffeine,195.08765\n"
SAVED = {
    "semicolons and decimal commas": "name;mz\nβ-ine;118,08626\ncaffeine;195,08765",
    "quoted decimal commas": 'name,mz\n"β-ine","118,08626"\ncaffeine,"195,08765"\n',
    "Excel's Unicode text": "Name\tm/z\r\nβ-ine\t118.08626\r\ncaffeine\t195.08765\r\n".encode("utf-16"),
    "a byte-order mark": CLEAN.replace("name,mz", "NAME,MZ").encode("utf-8-sig"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "a separator line and empty cells": "sep=;\n\n;;\nCompound Name ; M/Z (Th);\nβ-ine ; 1,1808626E+02;\n;;\ncaffeine;195,08765;\n",
    "a title and comments": "Targets, May\n# checked\nmz|name|batch\n118.08626|β-ine|9\n# later\n195.08765|caffeine|9\n",
    "spaces": "name   mz\nβ-ine  118.08626\ncaffeine 195.08765\n",
    "formulas": "name,formula,adduct,mz\nβ-ine,C5H11NO2,[M+H]+,\ncaffeine,,,195.08765\n",
    "limits in seconds": "name,mz,RT start (s),RT end (s),polarity,ppm\nβ-ine,118.08626,0,60,pos,NA\ncaffeine,195.08765,60,,+,10 ppm\n",
}


@pytest.fixture(scope="module")
def con():
    return mzpeak_sql.connect(EXAMPLE)


@pytest.fixture
def extract(con, tmp_path):
    def run(text):
        (path := tmp_path / "it's targets.csv").write_bytes(
            text if isinstance(text, bytes) else text.encode()
        )
        return mzpeak_sql.sql(con, "SELECT name, time, intensity FROM xics(?)", [str(path)]).fetchall()

    return run


@pytest.fixture(scope="module")
def expected(con):
    one = "SELECT '{}', time, intensity FROM xic({}) WHERE intensity > 0"
    return rows(con, one.format("β-ine", 118.08626)) + rows(con, one.format("caffeine", 195.08765))


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_keep_them(extract, expected, how):
    assert extract(SAVED[how]) == expected and len(expected) > 20


def test_names_stay_text_and_are_made_up_where_missing(extract):
    assert extract("name,mz\nµ'); --,118.08626\n".encode("cp1252"))[0][0] == "µ'); --"
    assert extract("name,mz\n007,118.08626\n")[0][0] == "007"
    assert extract("mz\n118,08626\n")[0][0] == "118.08626"
    assert extract("formula;adduct\nC5H11NO2;M+H\n")[0][0] == "C5H11NO2 M+H"
    assert extract("name,mz\n") == []


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_data_frames_by_their_variable_name(con, expected, kind):
    mine = kind({"Compound": ["β-ine", "caffeine"], "m/z": [118.08626, 195.08765], "ppm": [None, 10.0]})  # noqa: F841
    assert mzpeak_sql.sql(con, "SELECT name, time, intensity FROM xics('mine')").fetchall() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "x,12o.5\n", r"line 4 \(x\): the mz '12o.5' is not a number"),
        (CLEAN + "x,\n", r"line 4 \(x\): it has no m/z"),
        (CLEAN + "x,-5\n", "line 4.*not a positive number"),
        (CLEAN + "x,118,08\n", "line 4: it has 3 cells"),
        (CLEAN + 'x,"1,234"\n', "line 4.*decimal mark or a thousands separator"),
        (CLEAN + '"x,1\ny,2\n', "line 4: a quote opens here"),
        (
            "name,formula,adduct\na,H2O,M+H\nb,H2Q,M+H\nc,H2O,M+H",
            r'line 3 \(b\): the formula "H2Q" is not understood$',
        ),
        ("name,mz,time_from,time_to\na,1,5,4\n", "line 2.*time_from is after"),
        ("name,mz,polarity\na,1,both\n", "line 2.*neither positive nor negative"),
        ("name,mz,m/z\na,1,2\n", "'mz' and 'm/z' both give"),
        ("name,weight\na,1\n", "need a column mz.*name, weight"),
        ("", "the file is empty"),
    ],
)
def test_a_row_that_makes_no_sense_is_named(extract, text, message):
    with pytest.raises(MzPeakError, match=rf"targets\.csv: .*{message}"):
        extract(text)


def test_another_code_page_gets_a_warning(extract):
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        assert extract("name,mz\nбетаин,118.08626\n".encode("cp1251"))  # noqa: RUF001


def test_a_tables_bad_row_is_named(con):
    with pytest.raises(Exception, match=r"t: row 2 \(b\): it has no m/z"):
        rows(con, "WITH t(name, mz) AS (VALUES ('a', 1), ('b', NULL)) FROM xics('t')")
