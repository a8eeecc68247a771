"""Isotopologues in quantify(): the rows that a formula gives, and the bounds that they share."""

import duckdb
import numpy as np
import pytest
from helpers import EXAMPLE
from pyteomics import mass
from traces import draw_peak, quantify, write_traces

import mzpeak_sql
from mzpeak_sql.cluster import map_reduce

BETAINE = {"name": "betaine", "formula": "C5H11NO2", "adduct": "[M+H]+"}
STEP = mass.nist_mass["C"][13][0] - 12


@pytest.mark.parametrize(
    ("names", "shares"),
    [
        (("M+0", "M+1 13C"), True),
        (("x_[m+0]", "x_[m+1]"), True),
        (("x M+0", "y M+1"), False),
        (("x [M+H]+", "x [M+2H]"), False),
        (("PAM-1", "PAM-2"), False),
    ],
)
def test_rows_named_as_isotopologues_share_their_bounds(tmp_path, names, shares):
    run = write_traces(tmp_path, [draw_peak(5, 1e6), draw_peak(5, 5e4) + draw_peak(7, 1e5)])
    light, heavy = quantify(run, [{"name": name, "mz": 100 + n} for n, name in enumerate(names)])
    assert heavy["apex_time"] == pytest.approx(5 if shares else 7)
    assert heavy["area"] / light["area"] == pytest.approx(0.05 if shares else 0.1, rel=0.01)


@pytest.mark.parametrize(
    ("unlabelled", "time", "flag"),
    [(0 * draw_peak(5), None, None), (draw_peak(5.3), 5, "another peak close by")],
    ids=["absent", "an isomer's"],
)
def test_a_fully_labelled_compound_is_found_without_its_m0(tmp_path, unlabelled, time, flag):
    run = write_traces(tmp_path, [unlabelled, draw_peak(5)])
    light, heavy = quantify(run, [{"name": f"M+{n}", "mz": 100 + n, "rt": time} for n in (0, 1)])
    assert (heavy["apex_time"], heavy["flag"]) == (pytest.approx(5), flag)
    assert heavy["area"] == pytest.approx(1e5 * 0.04 * np.sqrt(2 * np.pi), rel=0.01)
    assert (light["area"] or 0) < heavy["area"] / 100


def test_bounds_in_a_valley_cut_off_no_row(tmp_path):
    trace = draw_peak(5) + draw_peak(5.16)
    found = quantify(
        write_traces(tmp_path, [trace, trace / 10]),
        [{"name": f"M+{n}", "mz": 100 + n, "rt": 5} for n in (0, 1)],
    )
    assert [row["flag"] for row in found] == ["another peak close by"] * 2


def test_homarine_at_the_mz_of_dmsps_m3_is_not_taken_for_it(corpus):
    run, dmsp = corpus / "mzml" / "rams_LB12HL_AB.mzML.gz", [{"formula": "C5H10O2S", "adduct": "M+H"}]
    (alone,), (first, *_) = quantify(run, dmsp), quantify(run, dmsp, ", isotopologues := 'natural'")
    assert (first["area"], first["flag"]) == (alone["area"], "another peak elsewhere")


def test_the_share_of_13c_in_real_runs(corpus):
    found = quantify(corpus / "mzml" / "rams_LB12HL_*", [BETAINE | {"rt": 7.9}], ", isotopologues := '13C'")
    assert [row["name"] for row in found] == [f"betaine M+{n}" for n in range(6)] * 2
    lightest = mass.calculate_mass(formula="C5H11NO2", charge=1)
    assert [row["mz"] for row in found[:6]] == pytest.approx(lightest + STEP * np.arange(6), abs=1e-5)
    for light, heavy in (found[:2], found[6:8]):
        assert (light["start_time"], light["end_time"]) == (heavy["start_time"], heavy["end_time"])
        assert heavy["area"] / light["area"] == pytest.approx(5 * 1.07 / 98.93, rel=0.04)


def test_natural_rows_follow_the_width_of_the_window(example):
    for ppm in (3, 100):
        found = quantify(example, [BETAINE], f", isotopologues := 'natural', ppm := {ppm}")
        listed = example.sql(f"FROM isotopologues('C5H11NO2', '[M+H]+', ppm := {ppm})").fetchall()
        assert [(row["name"], row["mz"]) for row in found] == [(f"betaine {n}", mz) for n, mz, _ in listed]


def test_two_ions_of_a_compound_stay_apart_and_a_bare_mz_stays():
    listed = [BETAINE | {"mz": None}, BETAINE | {"adduct": "[M+Na]+"}, {"name": "x", "mz": 162.1125}]
    with pytest.warns(UserWarning, match="1 of 3 targets, such as 'x', get no isotopologues|several targets"):
        found = quantify(EXAMPLE, listed, ", isotopologues := '15N'")
    names = [f"betaine {adduct} M+{n}" for adduct in ("[M+H]+", "[M+Na]+") for n in (0, 1)]
    assert [row["name"] for row in found] == [*names, "x"]


def test_an_unknown_label_is_an_error():
    with pytest.raises(duckdb.Error, match=r'"yes" is not understood.*natural'):
        quantify(EXAMPLE, [BETAINE], ", isotopologues := 'yes'")


def test_a_cluster_gets_the_formulas(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "list.csv").write_text("name,formula,charge\nbetaine,C5H12NO2,+1\n")
    query = f"FROM quantify('{tmp_path}/list.csv', isotopologues := '13C')"
    with distributed.Client(processes=False, dashboard_address=None) as client:
        found = map_reduce([EXAMPLE], query, client=client).fetchall()
    assert (len(found), found) == (6, mzpeak_sql.connect(EXAMPLE).sql(query).fetchall())
