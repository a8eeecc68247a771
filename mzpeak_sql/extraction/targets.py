"""Target lists as people keep them, in a text file or a table."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import duckdb

from mzpeak_sql.engine import scripts
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.spreadsheets import Sheet, number, read_sheet

Target = dict[str, Any]
NUMBERS = ("mz", "ppm", "time_from", "time_to", "polarity", "mobility_from", "mobility_to")
_FIELDS = [
    "mz",
    "ppm",
    "tolerance",
    "time_from",
    "time_to",
    "polarity",
    "ion_polarity",
    "mobility_from",
    "mobility_to",
    "precursor_mz",
]
TYPE = f"STRUCT(name VARCHAR, {', '.join(f'{name} DOUBLE' for name in _FIELDS)}, scan_filter VARCHAR)[]"

# Headers in lower case, without their unit and without anything but letters and digits. Better ones first.
_HEADERS = {
    "name": "name compound compoundname metabolite metabolitename molecule moleculename analyte target label id",
    "mz": "mz targetmz precursormz theoreticalmz expectedmz moverz masstocharge massmz",
    "formula": "formula molecularformula chemicalformula sumformula moleculeformula",
    "mass": "monoisotopicmass neutralmass exactmass",
    "adduct": "adduct precursoradduct precursortype adducttype ion",
    "ppm": "ppm toleranceppm ppmtolerance tolppm",
    "time_from": "timefrom rtfrom rtmin rtstart starttime timestart minrt",
    "time_to": "timeto rtto rtmax rtend endtime timeend maxrt",
    "polarity": "polarity ionmode",
    "mobility_from": "mobilityfrom ionmobilityfrom",
    "mobility_to": "mobilityto ionmobilityto",
}
_POLARITIES = {
    "1": 1,
    "+1": 1,
    "+": 1,
    "pos": 1,
    "positive": 1,
    "-1": -1,
    "-": -1,
    "neg": -1,
    "negative": -1,
    "0": None,
}
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")
_PER_MINUTE = {"": 1, "min": 1, "mins": 1, "minutes": 1, "s": 60, "sec": 60, "secs": 60, "seconds": 60}


def _header(text: str) -> tuple[str, str]:
    """What a column is called, and the unit in its brackets."""
    match = re.fullmatch(r"(?s)(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*", text.lower())
    name, unit = (re.sub(r"[\W_]", "", part) for part in (match.groups() if match else (text.lower(), "")))
    if unit in ("mz", "ppm") and name in ("mass", "tolerance", "tol"):
        return unit, ""
    return ("", "") if name in ("rt", "time") else (name, unit)  # "RT (min)" is an apex, and not "rt_min".


def is_header(cells: Iterable[str]) -> bool:
    return any(
        _header(cell)[0] in _HEADERS[role].split() for cell in cells for role in ("mz", "formula", "mass")
    )


def _roles(headers: list[str]) -> dict[str, tuple[int, int]]:
    """Each role's column, and what to divide its values by."""
    parsed = [_header(header) for header in headers]
    if not {"rtmax", "rtend", "rtto"} & {name for name, _ in parsed}:  # Alone, "rt_min" is a time in minutes.
        parsed = [("", "") if name == "rtmin" else (name, unit) for name, unit in parsed]
    roles = {}
    for role, names in _HEADERS.items():
        for name in names.split():
            found = [at for at, (called, _) in enumerate(parsed) if called == name]
            if len(found) > 1:
                raise MzPeakError(
                    f"the columns {headers[found[0]]!r} and {headers[found[1]]!r} both give the {role}"
                )
            if found and role not in roles:
                unit = parsed[found[0]][1] if role.startswith("time") else ""
                if unit not in _PER_MINUTE:
                    raise MzPeakError(
                        f"the column {headers[found[0]]!r} is neither in minutes nor in seconds"
                    )
                roles[role] = found[0], _PER_MINUTE[unit]
    if "mz" not in roles and not ("adduct" in roles and roles.keys() & {"formula", "mass"}):
        raise MzPeakError(
            "the targets need a column mz, or the columns formula and adduct",
            remedy=f"The columns are: {', '.join(headers)}.",
        )
    return roles


def _target(cells: Mapping[str, str], roles: dict[str, tuple[int, int]], decimal: str | None) -> Target:
    given = {
        role: text
        for role, text in cells.items()
        if text.lower() not in (_MISSING if role != "name" else ("",))
    }
    target: Target = {
        "name": given.get("name"),
        "formula": given.get("formula"),
        "adduct": given.get("adduct"),
    }
    for role in (*NUMBERS, "mass"):
        if role not in given:
            target[role] = None
        elif role == "polarity":
            sign = given[role].lower().replace("\u2212", "-").removesuffix(".0")
            if sign not in _POLARITIES:
                raise MzPeakError(f"the polarity {given[role]!r} is neither positive nor negative")
            target[role] = _POLARITIES[sign]
        else:
            target[role] = (
                number(
                    given[role].removesuffix(role).strip() if role == "ppm" else given[role], role, decimal
                )
                / roles[role][1]
            )
    if target["mz"] is None and not (target["adduct"] and (target["formula"] or target["mass"])):
        raise MzPeakError("it has no m/z" + ", and not both a formula and an adduct" * ("adduct" in roles))
    if target["mz"] is not None and not 0 < target["mz"] < math.inf:
        raise MzPeakError(f"the m/z {given['mz']} is not a positive number")
    if (target["ppm"] or 0) < 0:
        raise MzPeakError(f"the tolerance {given['ppm']} is negative")
    for start, end in (("time_from", "time_to"), ("mobility_from", "mobility_to")):
        if None not in (target[start], target[end]) and target[start] > target[end]:
            raise MzPeakError(f"its {start} is after its {end}")
    return target


def understood(sheet: Sheet, file: str) -> list[Target]:
    """The targets, or an error that names the first row that makes no sense."""
    place, found = None, []
    try:
        roles = _roles(sheet.headers)
        decimal = sheet.decimal_mark([at for role, (at, _) in roles.items() if role in (*NUMBERS, "mass")])
        for place, row in sheet.rows:
            cells = {role: row[at] for role, (at, _) in roles.items()}
            place += f" ({cells['name']})" if cells.get("name") else ""
            found.append((place, _target(cells, roles, decimal)))
        if computed := [(where, target) for where, target in found if target["mz"] is None]:
            place = None
            _compute_mz(computed)
    except MzPeakError as error:
        raise error.within(file, place) from None
    names = Counter(target["name"] for _, target in found if target["name"])
    if repeated := [name for name, count in names.items() if count > 1]:
        warnings.warn(
            f"{file}: several targets are called {repeated[0]!r}; group by target_index to keep them apart",
            stacklevel=2,
        )
    return [
        {
            "name": t["name"]
            or (f"{t['formula']} {t['adduct']}" if t["formula"] and t["adduct"] else repr(t["mz"]))
        }
        | {field: t.get(field) for field in (*_FIELDS, "scan_filter")}
        | {"ion_polarity": {"+": 1, "-": -1}.get((t["adduct"] or "")[-1:])}
        for _, t in found
    ]


def read_targets(path: str) -> list[Target]:
    return understood(read_sheet(os.path.expanduser(path), is_header), path)


def _compute_mz(targets: list[tuple[str, Target]]) -> None:
    """With the macro that users call, so that there is one set of rules."""
    query = "SELECT adduct_mz(a, b) FROM (SELECT unnest($1::VARCHAR[]) AS a, unnest($2::VARCHAR[]) AS b)"
    with duckdb.connect() as con:
        con.execute(scripts.chemistry())

        def compute(some: list[tuple[str, Target]]) -> None:
            columns = [[t["formula"] or repr(t["mass"]) for _, t in some], [t["adduct"] for _, t in some]]
            try:
                for (_, target), (mz,) in zip(some, con.execute(query, columns).fetchall(), strict=True):
                    target["mz"] = mz
            except duckdb.Error as error:
                if len(some) == 1:
                    raise MzPeakError(
                        re.sub(r"(?s).*?string '(.*)' to DOUBLE.*", r"\1", str(error)), place=some[0][0]
                    ) from None
                compute(some[: len(some) // 2])
                compute(some[len(some) // 2 :])

        compute(targets)
