"""Formulas and adducts in Python against pyteomics, and the SQL macros against Python."""

import random

import duckdb
import pytest
from helpers import ROOT
from pyteomics import mass

from mzpeak_sql import MzPeakError
from mzpeak_sql.chemistry.adducts import GROUPS, compute_ion, parse_adduct
from mzpeak_sql.chemistry.elements import ATOM_MASSES
from mzpeak_sql.chemistry.formulas import parse_formula

ELECTRON = mass.nist_mass["e*"][0][0]
# Spellings of an adduct of C6H12O6, with the ion's atoms as pyteomics writes them, and its charge.
GLUCOSE = [
    ("[M+H]+ [M+H] M+H M+H+ (M+H)+ MH+ [m+h]+ [M+H]+1 [M+H]1+ [M+H]⁺", "C6H13O6", 1),
    ("[M-H]- M-H [M-H] [M\u2212H]\u2212 (M-H)-", "C6H11O6", -1),
    ("[M+OAc]- M+OAc [M+Ac]- [M+Ac-H]- [M+CH3COO]- [M+Hac-H] [M+acetate]- [M+AcOH-H]-", "C8H15O8", -1),
    ("[M+FA-H]- [M+FA]- M+FA [M-H+FA]- [M+HCOO] [M+COOH]- [M+Formate] [M+HCOOH-H]-", "C7H13O8", -1),
    ("[M+TFA-H]- [M+CF3COO]", "C8H12F3O8", -1),
    ("[M+2H]2+ [M+2H]+2 M+2H M+2H2+ [M+2H]++ [M+2H]²⁺", "C6H14O6", 2),
    ("[2M+Na]+ 2M+NA", "C12H24O12Na", 1),
    ("[M+H-H2O]+ [M-H2O+H]", "C6H11O5", 1),
    ("[M+ACN+H]+", "C8H16NO6", 1),
    ("[M]+ M+ [M+] [M]+• M+. [M]+*", "C6H12O6", 1),
    ("[M6C13+H] [M6C13+H]+", "C[13]6H13O6", 1),
    ("[M2C133H2-H] [M2C133D-H]", "C4C[13]2H8H[2]3O6", -1),
    ("[2MO18+H]", "C12H25O10O[18]2", 1),
]


@pytest.fixture(scope="module")
def macros():
    with duckdb.connect() as con:
        yield con.execute((ROOT / "sql" / "macros" / "chemistry.sql").read_text("utf-8"))


def compute_mz(formula, adduct):
    return compute_ion(parse_formula(formula), parse_adduct(adduct))[0]


def make_formula(rng):
    elements = rng.sample(
        ["C", "H", "N", "O", "S", "P", "Cl", "Br", "F", "Na", "Se", "Fe"], rng.randint(2, 5)
    )
    return "".join(f"{element}{rng.randint(1, 30)}" for element in elements)


@pytest.mark.parametrize(("spellings", "atoms", "charge"), GLUCOSE)
def test_adducts_equal_pyteomics(spellings, atoms, charge):
    expected = (mass.calculate_mass(formula=atoms) - charge * ELECTRON) / abs(charge)
    for spelling in spellings.split():
        found = compute_ion(parse_formula("C6H12O6"), parse_adduct(spelling))
        assert found == (pytest.approx(expected, abs=1e-7), charge), spelling


def test_random_formulas_equal_pyteomics():
    rng = random.Random(1)
    for _ in range(200):
        outer, inner, times = make_formula(rng), make_formula(rng), rng.randint(1, 4)
        expected = mass.calculate_mass(formula=outer) + times * mass.calculate_mass(formula=inner)
        assert parse_formula(f"{outer}({inner}){times}").mass == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "written", ["C4H4O4-2", "C4H4O4--", "[C4H4O4]2-", "C4H4O4 2-", "C4H4O4(2-)", "C4H4O4^2-"]
)
def test_a_charged_formula_has_its_electrons(written):
    expected = mass.calculate_mass(formula="C4H4O4") + 2 * ELECTRON
    assert parse_formula(written).mass == pytest.approx(expected, abs=1e-9)
    assert compute_mz(written, "[M]2-") == pytest.approx(expected / 2, abs=1e-9)
    assert compute_mz(written, "[M+H]-") == pytest.approx(compute_mz("C4H6O4", "[M-H]-"), abs=1e-9)


def test_the_macros_equal_python(macros):
    rng = random.Random(2)
    pairs = [("C6H12O6", spelling) for spellings, *_ in GLUCOSE for spelling in spellings.split()]
    pairs += [(f"{atom}2", "M+H") for atom in ATOM_MASSES]
    pairs += [("C6H12O6", form.format(name)) for name in GROUPS for form in ("M+{}+3H", "M-{}-3H", "[M+{}]-")]
    pairs += [("C5H14NO+", "[M]+"), ("[C5H14NO]+", "[M-2H]-"), ("C4H4O4 2-", "M"), ("C'2H'3N'O'", "M+K")]
    for _ in range(200):
        terms = "".join(
            rng.choice(["+", "-", "+2"]) + rng.choice([*GROUPS, "CO2", "NH3"])
            for _ in range(rng.randint(0, 3))
        )
        adduct = f"[{rng.choice(['', '2'])}M{terms}]{rng.choice(['+', '-', '2+', '-3'])}"
        pairs.append((f"{make_formula(rng)}({make_formula(rng)})2", adduct))
    found = macros.execute(
        "SELECT formula_mass(f), adduct_mz(f, a) FROM (SELECT unnest($1) AS f, unnest($2) AS a)",
        list(map(list, zip(*pairs, strict=True))),
    ).fetchall()
    for (formula, adduct), row in zip(pairs, found, strict=True):
        assert row == pytest.approx((parse_formula(formula).mass, compute_mz(formula, adduct)), abs=1e-9), (
            adduct
        )


@pytest.mark.parametrize(
    ("formula", "adduct", "message"),
    [
        ("C5H14NO+", "[M+H]+", "does not agree"),
        ("C5H14NO+", "[M]-", "does not agree"),
        ("Fe3+", "[M]+", "formula .* not understood"),
        ("C6+H6", "M+H", "formula .* not understood"),
        ("C6H6", "[M]", "adduct .* not understood"),
        ("C6H6", "[M+1]", "adduct .* not understood"),
        ("C6H6", "[M+H]2", "adduct .* not understood"),
        ("C6H6", "[M+H+Qq]+", "adduct .* not understood"),
    ],
)
def test_both_refuse_the_same(macros, formula, adduct, message):
    with pytest.raises(MzPeakError, match=message):
        compute_mz(formula, adduct)
    with pytest.raises(duckdb.Error, match=message):
        macros.execute("SELECT adduct_mz(?, ?)", [formula, adduct]).fetchall()


def test_null_gives_null(macros):
    query = "SELECT formula_mass(NULL), adduct_mz(NULL, 'M+H'), adduct_mz('C', NULL)"
    assert macros.execute(query).fetchall() == [(None, None, None)]
