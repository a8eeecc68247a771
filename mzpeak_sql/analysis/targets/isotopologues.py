"""Replacing each compound of a list by its isotopologues, for quantify()."""

from __future__ import annotations

import warnings
from collections import Counter

from mzpeak_sql.analysis.targets.target_lists import Target
from mzpeak_sql.chemistry.adducts import compute_ion, parse_adduct
from mzpeak_sql.chemistry.formulas import parse_formula
from mzpeak_sql.chemistry.isotopes import list_isotopologues, parse_label
from mzpeak_sql.errors import MzPeakError


def _list_rows(target: Target, name: str, label: str | None, ppm: float, tolerance: float) -> list[Target]:
    """The windows are as wide as those that will be extracted, so that no line counts twice."""
    formula, adduct, mz = target["formula"], target["adduct"], target["mz"]
    if target["ppm"] is not None:
        ppm = target["ppm"]
    elif width := target["tolerance"] or tolerance:
        ppm = width / mz * 1e6
    # A stated m/z wins over its formula's, as it does without isotopologues.
    shift = mz - compute_ion(parse_formula(formula), parse_adduct(adduct))[0]
    return [
        target | {"name": f"{name} {row.name}", "mz": row.mz + shift}
        for row in list_isotopologues(formula, adduct, label, ppm)
    ]


def expand_isotopologues(targets: list[Target], kind: str, ppm: float, tolerance: float) -> list[Target]:
    """`kind` is "natural", or a label such as 13C. A `tolerance` of 0 is none."""
    label = None if kind.strip().lower() == "natural" else kind
    if label is not None:
        try:
            parse_label(label)
        except MzPeakError as error:
            remedy = "For isotopologues, give natural, or one heavy isotope such as 13C, 15N or 2H."
            raise MzPeakError(error.cause, remedy=remedy) from None
    names = Counter(target["name"] for target in targets)
    expanded, kept = list[Target](), list[str]()
    for target in targets:
        name = target["name"]
        if not target["formula"]:
            expanded.append(target)
            kept.append(name)
            continue
        if names[name] > 1:  # Two ions of one compound must not become one set of isotopologues.
            name += f" {target['adduct']}"
        try:
            expanded += _list_rows(target, name, label, ppm, tolerance)
        except MzPeakError as error:
            raise error.within(None, name) from None
    if kept:
        warnings.warn(
            f"{len(kept)} of {len(targets)} targets, such as {kept[0]!r}, get no isotopologues: "
            "that takes a formula, with an adduct or a charge, in a row that is no transition",
            stacklevel=2,
        )
    return expanded
