"""The fields that target lists give, with Python and without. A warning that a test does not expect fails it."""

import json
from types import SimpleNamespace

import duckdb
import pytest
from helpers import ROOT
from pyteomics import mass

from mzpeak_sql import MzPeakError
from mzpeak_sql.analysis.targets.rows import TargetRow
from mzpeak_sql.analysis.targets.target_lists import FIELDS, parse_targets, read_targets, tabulate_targets
from mzpeak_sql.files.spreadsheets import Sheet

pytestmark = pytest.mark.filterwarnings("error")

BETAINE = mass.calculate_mass(formula="C5H11NO2", charge=1)
DEPROTONATED = mass.calculate_mass(formula="C5H11NO2", charge=-1)
CHOLINE = mass.calculate_mass(formula="C5H13NO", charge=1)
SEVEN_TO_NINE = {"time_from": 7, "time_to": 9}
PLUS, MINUS = {"mz": BETAINE, "ion_polarity": 1}, {"mz": DEPROTONATED, "ion_polarity": -1}

# Columns and cells beside name and mz, and the fields that they give.
LIMITS = [
    *(
        (*written, SEVEN_TO_NINE)
        for written in [
            ("RT (min),RT window (min)", "8,2"),
            ("rt,rt_tol", "8,1"),
            ("rt_min,rt_window", "8,2"),
            ("rt_sec,window", "480,120"),
            ("Retention Time,RT Window (sec)", "8,120"),
            ("RT,Tolerance [min]", "8,1"),
            ("RT,RT window", "8,±1"),
            ("RT,RT +/-", "8 min,60 s"),
            ("RT,RT window,RT unit", "480,120,s"),
            ("rt start,rt stop", "7,9"),
            ("t start (min),t stop (min)", "7,9"),
            ("Peak start (min),Peak end (min)", "7,9"),
            ("Start,Stop", "7:00,0:09:00"),
            ("RT (min),RT (max)", "7,9"),
            ("rt,rtmin,rtmax", "8,7,9"),
            ("rt_min,rt_start,rt_end", "8,7,9"),
            ("rt_min_sec,rt_max_sec", "420,540"),
            ("RT begin in seconds,RT end", "420,540"),
            ("rt_range:min,rt_range:max", "7,9"),
            ("RT left(min),RT (min),RT right (min)", "7,8.1,9"),
            ("RT range (min)", "7-9"),
        ]
    ),
    ("tolerance (Da)", "0.05", {"tolerance": 0.05}),
    ("mz_tol_mDa", "5", {"tolerance": 0.005}),
    ("mDa tolerance", "5", {"tolerance": 0.005}),
    ("tolerance", "5 ppm", {"ppm": 5}),
    ("tolerance", "0.01", {"tolerance": 0.01}),
    ("tolerance,tolerance unit", "5,mDa", {"tolerance": 0.005}),
    ("Mass tolerance [ppm]", "5", {"ppm": 5}),
    ("m/z window", "0.1", {"tolerance": 0.05}),
    ("mzmin,mzmax", "118.0,118.3", {"mz": 118.15, "tolerance": 0.15}),
    ("FAIMS CV (V)", "-45", {"mobility_from": -45.05, "mobility_to": -44.95}),
    ("1/K0,1/K0 window", "0.9,0.1", {"mobility_from": 0.85, "mobility_to": 0.95}),
    ("scan filter", "FTMS + p", {"scan_filter": "FTMS + p"}),
    ("charge", "1", {}),
    ("charge", "1-", {"ion_polarity": -1}),
    ("z,polarity", "1,Negative", {"polarity": -1}),
    ("z,adduct", "1,[M-H]-", {"ion_polarity": -1}),
    ("precursor_mz", "200", {"precursor_mz": 200}),
    ("precursor_mz", "118.09", {}),
    ("class,notes,species,product", "amine,fresh,human,tablets", {}),
]
LISTS = [
    *((f"name,mz,{headers}\nx,118.1,{cells}", {"mz": 118.1} | fields) for headers, cells, fields in LIMITS),
    ("name,mz,rtmin,rtmax\n,Th,s,[s]\nx,118.1,420,540", {"mz": 118.1} | SEVEN_TO_NINE),
    ("name,mz,RT,\n,,start,end\nx,118.1,7,9", {"mz": 118.1} | SEVEN_TO_NINE),
    ("name,mz,rt_min,window\n,,min,min\nx,118.1,8,2", {"mz": 118.1} | SEVEN_TO_NINE),
    (
        "name,formula,adduct,priority\nx,HCN,M+H,high",
        PLUS | {"mz": mass.calculate_mass(formula="HCN", charge=1)},
    ),
    ("name,mz,amount\nx,118.1,3\nTotal,,3", {"mz": 118.1}),
    ("name,formula,adduct\nx,C5H14NO+,[M]+", {"mz": CHOLINE, "ion_polarity": 1}),
    ("name,formula,adduct\nx,C5H11NO2,M+H\nTotal,1,1", PLUS),
    ("name,formula\nx,C5H14NO+", {"mz": CHOLINE, "ion_polarity": 1}),
    ("name,formula,charge\nx,C5H14NO,+1", {"mz": CHOLINE, "ion_polarity": 1}),
    ("name,formula,charge\nx,C5H11NO2,-1", MINUS),
    ("name,formula,charge,polarity\nx,C5H11NO2,1,neg", MINUS | {"polarity": -1}),
    ("name,exact mass,adduct\nx,117.078979,M+H", PLUS),
    (  # Skyline
        "Molecule List Name,Precursor Name,Precursor Formula,Precursor Adduct,Precursor Charge,Product m/z,"
        "Product Charge,Explicit Retention Time,Explicit Retention Time Window\nall,x,C5H11NO2,[M+H],1,58.065,1,8,2",
        {"mz": 58.065, "precursor_mz": BETAINE, "ion_polarity": 1} | SEVEN_TO_NINE,
    ),
    (
        "Molecule Name,Precursor m/z,Product Formula,Product Adduct\nx,200,C5H11NO2,[M+H]",
        PLUS | {"precursor_mz": 200},
    ),
    ("Molecule Name,Precursor Mz,Product Mz,Fragment Ion\nx,118.1,118.1,precursor", {"mz": 118.1}),
    (  # Thermo
        "Mass [m/z],Formula [M],Formula type,Species,CS [z],Polarity,Start [min],End [min],(N)CE,Comment\n"
        ",C5H11NO2,Chemical formula,- H,1,Negative,7,9,30,x",
        MINUS | SEVEN_TO_NINE | {"polarity": -1},
    ),
    ("Compound,Formula,Adduct,m/z,z,RT Time (min),Window (min)\nx,C5H11NO2,+H,,1,8,2", PLUS | SEVEN_TO_NINE),
    ("Compound,Formula,Adduct,m/z,z\nx,,(no adduct),118.1,1", {"mz": 118.1}),
    (  # MassHunter
        "Compound Name,Precursor Ion,Product Ion,Ret Time (min),Delta Ret Time,Polarity\nx,118.1,58.1,8,2,Positive",
        {"mz": 58.1, "precursor_mz": 118.1, "polarity": 1} | SEVEN_TO_NINE,
    ),
    (
        "Alignment ID,Average Mz,Metabolite name,Adduct type,Formula\n1,118.1,x,[M+H]+,null",
        PLUS | {"mz": 118.1},
    ),
]


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (path := tmp_path / "list.csv").write_text(text, "utf-8")
        return read_targets(str(path))

    return read_text


def list_given(target):
    return {field: value for field, value in target.items() if value is not None}


@pytest.mark.parametrize(("text", "fields"), LISTS)
def test_what_a_list_gives_also_reaches_a_cluster(read, text, fields):
    (target,) = read(text)
    assert list(target) == list(FIELDS)
    assert list_given(target) == pytest.approx({"name": "x"} | fields, abs=1e-6)
    table = tabulate_targets([target])
    cells = ["" if value is None else str(value) for value in table.to_pylist()[0].values()]
    assert parse_targets(Sheet(table.column_names, [("row 1", cells)]), "sent") == [target]


def test_a_charge_without_a_sign_is_positive_beside_negative_ones(read):
    assert [target["ion_polarity"] for target in read("mz,charge\n100,1\n200,-1")] == [1, -1]


@pytest.mark.parametrize(
    ("headers", "cells", "message", "fields"),
    [
        ("RT (min)", "8", r"'RT \(min\)' is not used.*line 2 \(x\)", {}),
        ("rt_min", "early", "'rt_min' is not used", {}),
        ("RT,RT window", "8,", "'RT' is not used", {}),
        ("RT window", "2", "'RT window' is not used", {}),
        ("rt,rtmin,rtmax", "12,7,9", "'rt' is not used", SEVEN_TO_NINE),
        (
            "elution time,ppmDiff,CCS,Mass",
            "8,2,120,117",
            "'elution time', 'ppmDiff', 'CCS', 'Mass' are not",
            {},
        ),
        ("ion mobility", "0.9", "'ion mobility' is not used", {}),
        ("+/-,source", "0.01,neg", r"'\+/-', 'source' are not used", {}),
        ("CV", "12", "'CV' is not used", {}),
        ("Ionization mode", "ESI", "'Ionization mode' is not used", {}),
        ("protein,start,end", "P1,7,9", "'start', 'end' are not used", {}),
        ("rtmed,rtmin,rtmax", "480,420,540", "seconds, as xcms", SEVEN_TO_NINE),
        ("ppm,tolerance (Da)", "5,0.1", "widest", {"tolerance": 0.1}),
        (
            "formula,adduct",
            "C5H11NO2,M+H",
            "disagrees.*118.1 is used, but they give 118.0863",
            {"ion_polarity": 1},
        ),
        ("adduct,polarity", "[M+H]+,neg", "polarity contradicts", {"ion_polarity": 1, "polarity": -1}),
        ("adduct,charge", "[M+H]+,2", "charge contradicts", {"ion_polarity": 1}),
        ("adduct", "[M+Qq]-", "not understood", {"ion_polarity": -1}),
        ("amount", "3\nTotal,118.1,3", "summary.*line 3", {}),
    ],
)
def test_what_is_not_used_is_warned_of(read, headers, cells, message, fields):
    with pytest.warns(UserWarning, match=rf"list\.csv: .*{message}"):
        (target,) = read(f"name,mz,{headers}\nx,118.1,{cells}")
    assert list_given(target) == {"name": "x", "mz": 118.1} | fields


@pytest.mark.parametrize(
    ("headers", "cells", "message"),
    [
        ("tolerance", "10", "could be in ppm or in Th"),
        ("RT,tolerance", "8,0.2", "of the time or of the m/z"),
        ("RT,RT window", "8,-1", "'RT window' is negative"),
        ("RT,RT window", "8,5%", "not a number"),
        ("RT,RT window (scans)", "8,5", "neither in minutes nor in seconds"),
        ("mzmin,mzmax", "119,118", "above its highest"),
    ],
)
def test_what_is_unclear_is_refused(read, headers, cells, message):
    with pytest.raises(MzPeakError, match=message):
        read(f"name,mz,{headers}\nx,118.1,{cells}")


@pytest.fixture(scope="module")
def portable():
    with duckdb.connect() as con:
        for topic in ("chemistry", "targets"):
            con.execute((ROOT / "sql" / "macros" / f"{topic}.sql").read_text("utf-8"))
        yield lambda path: json.loads(
            con.sql(f"SELECT to_json(_targets) FROM _target_list('{path}')").fetchall()[0][0]
        )


@pytest.mark.parametrize(
    "text",
    [
        "name,mz,ppm,tolerance,time_from,time_to,polarity,mobility_from,mobility_to,scan_filter,class\n"
        "a,118.1,5,,7,9,pos,0.8,0.9,FTMS,amine\nb,119.1,,0.05,,,-1,,,,amine",
        "name,formula,adduct\na,C5H11NO2,M-H\nb,C5H11NO2,[M+OAc]\nc,C5H14NO+,\n,C5H11NO2,[M+2H]2+",
        "name,mz,charge\na,118.1,1\nb,116.1,-1\nc,115.1,",
        "name,mz,z\na,118.1,1",
        "name,m/z,adduct\na,118.1,[M+H]+\nb,116.1,M-H",
        "name,precursor_mz,product_mz\na,118.1,58.1\nb,119.1,",
        "name,mz,precursor_mz\na,58.1,118.1\nb,118.1,118.1",
    ],
)
def test_without_python_plain_columns_give_the_same(read, portable, tmp_path, text):
    expected = read(text)
    found = portable(tmp_path / "list.csv")
    assert [list(target) for target in found] == [list(FIELDS)] * len(expected)
    assert found == [pytest.approx(target, abs=1e-9) for target in expected]


PLAIN = {"charge", "z,adduct", "z,polarity", "tolerance", "precursor_mz", "class,notes,species,product"}


@pytest.mark.parametrize("headers", [*sorted({row[0] for row in LIMITS} - PLAIN), "RT", "Product m/z", "Q3"])
def test_without_python_other_limits_are_refused(portable, tmp_path, headers):
    (path := tmp_path / "list.csv").write_text(
        f"mz,{headers}\n118.1{',1' * len(headers.split(','))}", "utf-8"
    )
    with pytest.raises(duckdb.Error, match=r"without Python, the targets' column .* cannot be read"):
        portable(path)


@pytest.mark.parametrize(
    "text",
    ["RT,RT window (%)\n7,10", "RT,RT tolerance %\n7,5", "RT,RT window\nmin,%,\n7,10", "tolerance (%)\n0.1"],
)
def test_percent_is_not_taken_for_another_unit(tmp_path, text):
    header, *lines = text.split("\n")
    lines = [f"{line.rstrip(',')},{'' if line.endswith(',') else 118.1}" for line in lines]
    (tmp_path / "t.csv").write_text("\n".join([f"{header},mz", *lines]))
    with pytest.raises(MzPeakError, match=r"%|percent"):
        read_targets(str(tmp_path / "t.csv"))


@pytest.mark.parametrize("header", ["ms_level", "Left", "Right Delta"])
def test_further_columns_that_are_not_used(header):
    with pytest.warns(UserWarning, match=f"{header}' is not used"):
        parse_targets(Sheet(["mz", header], [("line 2", ["118.1", "2"])]), "t.csv")


@pytest.mark.parametrize("decimal", [".", ",", None])
def test_bare_numbers_are_read_as_any_other(decimal):
    def read(text):
        try:
            return TargetRow([text], {"mz": SimpleNamespace(at=0, unit="")}, decimal).read_number("mz")
        except MzPeakError:
            return None

    for text in ("0", "007", "1234", "1.234", "195.088", "195.08765", "1234.567", "0.500"):
        assert read(text) == read(f"+{text}")  # The sign takes it the general way.
