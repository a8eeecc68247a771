"""isotopologues(), against pyOpenMS's patterns and the binomial distribution."""

import numpy as np
import pytest
from helpers import EXAMPLE, rows
from pyopenms import CoarseIsotopePatternGenerator, EmpiricalFormula

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.chemistry.isotopes import list_isotopologues

IONS = [  # A formula, an adduct, and the ion's atoms.
    ("C5H11NO2S", "[M+H]+", "C5H12NO2S"),
    ("C6H12O6", "[2M+Cl]-", "C12H24O12Cl"),
    ("C27H46O", "[M+H-H2O]+", "C27H45"),
    ("C10H16N5O13P3", "[M+K]+", "C10H16N5O13P3K"),
    ("C5H14NO+", "[M]+", "C5H14NO"),
    ("C43H66N12O12S2", "[M+2H]2+", "C43H68N12O12S2"),
]


@pytest.fixture(scope="module")
def con():
    return mzpeak_sql.connect(EXAMPLE)


@pytest.mark.parametrize(("formula", "adduct", "atoms"), IONS)
def test_nominal_masses_agree_with_pyopenms(con, formula, adduct, atoms):
    ion, charge = EmpiricalFormula(atoms), (2 if "2+" in adduct else 1 if adduct[-1] == "+" else -1)
    theirs = [
        p.getIntensity() for p in ion.getIsotopeDistribution(CoarseIsotopePatternGenerator(12)).getContainer()
    ]
    query = f"""SELECT min(mz), sum(abundance) FROM isotopologues('{formula}', '{adduct}')
        GROUP BY split_part(name, ' ', 1) ORDER BY 1"""
    mz, ours = zip(*rows(con, query), strict=True)
    assert mz[0] == pytest.approx((ion.getMonoWeight() - charge * 0.00054858) / abs(charge), abs=1e-5)
    assert ours == pytest.approx(theirs[: len(ours)], abs=3e-3)  # The two tables' shares of 13C differ by 1%.
    assert sum(ours) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("ppm", [2, 5, 10, 30])
@pytest.mark.parametrize(("formula", "adduct", "atoms"), IONS)
def test_no_line_is_counted_twice_or_missed(formula, adduct, atoms, ppm):
    _, lines, shares = map(np.array, zip(*list_isotopologues(formula, adduct, None, 0), strict=True))
    names, mz, abundance = map(np.array, zip(*list_isotopologues(formula, adduct, None, ppm), strict=True))
    inside = np.abs(lines - mz[:, None]) <= mz[:, None] * ppm / 1e6
    assert (mz[:-1] * (1 + ppm / 1e6) < mz[1:] * (1 - ppm / 1e6)).all()
    assert shares[~inside.any(axis=0)].sum() < 1e-3
    assert inside @ shares == pytest.approx(abundance, abs=1e-3)
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("formula", "adduct", "label", "steps", "distance"),
    [
        ("C6H12O6", "[M+OAc]-", "13C", 6, 1.003355),
        ("C6H12O6", "[2M+Na]+", "C13", 12, 1.003355),
        ("C6H12O6", "[M-H]-", "D", 11, 1.006277),
        ("C6H12O6", "[M+H]+", "2H", 12, 1.006277),
        ("C6H12O6", "[M+NH4]+", "15N", 0, 0),
        ("C6H12O6", "[M2C13+H]", "13C", 4, 1.003355),
        ("C6H14N4O2", "[M+2H]2+", "15N", 4, 0.997035 / 2),
    ],
)
def test_labels(con, formula, adduct, label, steps, distance):
    query = f"""SELECT name, mz - adduct_mz('{formula}', '{adduct}')
        FROM isotopologues('{formula}', '{adduct}', label := '{label}')"""
    assert rows(con, query) == [(f"M+{n}", pytest.approx(n * distance, abs=1e-5)) for n in range(steps + 1)]


def test_a_labels_abundance_is_the_natural_one():
    first, second, *_ = list_isotopologues("C6H12O6", "[M+OAc]-", "13C", 1)
    assert second.abundance / first.abundance == pytest.approx(8 * 0.0108 / 0.9892, rel=0.01)


def test_lighter_and_pure_isotopes():
    assert [row.name for row in list_isotopologues("Fe", "[M]+", None, 10)] == ["M-2", "M+0", "M+1", "M+2"]
    assert list_isotopologues("[13C]D4", "[M]+", None, 10) == [("M+0", pytest.approx(21.05921), 1)]


def test_it_is_a_target_list(con):
    query = "WITH t AS (FROM isotopologues('C5H11NO2', '[M+H]+')) SELECT sum(intensity) FROM xics('t') WHERE name = 'M+0'"
    assert rows(con, query)[0] == pytest.approx(rows(con, "SELECT sum(intensity) FROM xic(118.086255)")[0])


def test_lateral_calls_with_nulls(con):
    query = """SELECT n, count(*) FROM (SELECT nullif(i % 4, 0) AS n FROM range(4000) AS r(i)),
        isotopologues('C' || n || 'H4', '[M]+', label := '13C') GROUP BY n ORDER BY n"""
    assert rows(con, query) == [(1, 2000), (2, 3000), (3, 4000)]
    assert rows(con, "FROM isotopologues('CH4', NULL)") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("'CH4', '[M+H]+', label := '12C'", 'label "12C"'),
        ("'CH4', '[M+H]+', label := '13C15N'", 'label "13C15N"'),
        ("'CH4', '[M+H-H2O]+'", "too few O"),
        ("'Sn500', '[M]+'", "too many"),
        ("'CH4', '[M+H]+', ppm := -1", "ppm"),
    ],
)
def test_errors(con, arguments, message):
    with pytest.raises(MzPeakError, match=message):
        mzpeak_sql.sql(con, f"FROM isotopologues({arguments})").fetchall()
