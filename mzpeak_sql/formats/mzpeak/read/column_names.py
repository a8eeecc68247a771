"""What a metadata column means, from its name and the index's column mapping.

In memory every column of a term has the name `inflect` gives it, and its unit stands in a sibling
column that ends in `_unit`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache

from mzpeak_sql.chemistry import terms

UNIT = "_unit"
_INFLECTED = re.compile(r"(?:opt_)?([A-Z][A-Z0-9]+)[_:]([A-Z]?\d{4,})(?:_(.*))?", re.DOTALL)
_UNIT_SUFFIX = re.compile(r"(.+)_unit_([A-Z][A-Z0-9]+)[_:]([A-Z]?\d{4,})", re.DOTALL)

# Columns that the specification defines itself, under the names used in memory.
STRUCTURAL = frozenset(
    {
        "index",
        "id",
        "time",
        "source_index",
        "scan_index",
        "product_index",
        "selected_ion_index",
        "precursor_index",
        "precursor_id",
        "spectrum_reference",
        "data_processing_id",
        "instrument_configuration_id",
        "ion_mobility_value",
        "ion_mobility_type",
        "parameters",
        "auxiliary_arrays",
        "number_of_auxiliary_arrays",
        "mz_delta_model",
        "scan_windows",
        "isolation_window",
        "activation",
    }
)
_RENAMED = {
    "data_processing_ref": "data_processing_id",
    "instrument_configuration_ref": "instrument_configuration_id",
    "ion_mobility": "ion_mobility_value",
    "spectrum_index": "source_index",
    "median_delta": "mz_delta_model",
}
_SPACING_TERMS = ("MS:1003820", "MS:1003821")
_SPACING_NAMES = ("coordinate_spacing_model", "polynomial_delta_coordinate_interpolation")
# Names that stand for a term only inside one group.
_IN_GROUP = {
    ("isolation_window", "target"): terms.ISOLATION_TARGET,
    ("isolation_window", "isolation_window_target"): terms.ISOLATION_TARGET,
    ("isolation_window", "lower_bound"): terms.ISOLATION_LOWER,
    ("isolation_window", "upper_bound"): terms.ISOLATION_UPPER,
    ("isolation_window", "lower_offset"): terms.ISOLATION_LOWER,
    ("isolation_window", "upper_offset"): terms.ISOLATION_UPPER,
    ("scan_windows", "lower_limit"): terms.WINDOW_LOWER,
    ("scan_windows", "upper_limit"): terms.WINDOW_UPPER,
    ("selected_ion", "intensity"): terms.PEAK_INTENSITY,
    ("spectrum", "polarity"): terms.POLARITY,
    ("chromatogram", "polarity"): terms.POLARITY,
}


def make_column_name(name: str) -> str:
    """A term's name as a column name: "base peak m/z" gives base_peak_mz."""
    return re.sub(r"[\W_]+", "_", name.replace("m/z", "mz")).strip("_")


# Names that stand for a term anywhere. Units and arrays are never columns.
PLAIN_NAMES = {
    make_column_name(name): accession
    for accession, name in terms.NAMES.items()
    if " " in name and not accession.startswith("UO:") and accession not in terms.ARRAY_COLUMNS
}


@cache
def inflect(accession: str, label: str | None = None) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", make_column_name(terms.NAMES.get(accession) or label or "")).strip(
        "_"
    )
    return f"{accession.replace(':', '_')}_{name or 'value'}"


@dataclass(frozen=True)
class Meaning:
    name: str  # The column's name in a Facet.
    accession: str | None
    label: str  # The term's name; for other columns, the column's own.
    unit: str | None = None


def can_inflect(accession: str) -> bool:
    return _INFLECTED.fullmatch(accession) is not None and "_" not in accession


@cache
def parse_meaning(
    name: str, group: str = "", mapped: tuple[str | None, str | None, str | None] | None = None
) -> Meaning:
    """What the column `name` of `group` holds. `mapped` is the index's accession, name and unit for it.

    An accession in the name, or a standard name, outranks the mapping, which real files get wrong. A writer
    chooses the names that start with `opt_` freely, so there the mapping decides.
    """
    accession, label, unit = mapped or (None, None, None)
    if suffixed := _UNIT_SUFFIX.fullmatch(name):
        name, unit = suffixed[1], f"{suffixed[2]}:{suffixed[3]}"
    name = _RENAMED.get(name, name)
    if name in STRUCTURAL:
        return Meaning(name, None, name, unit)
    bare = name.removeprefix("opt_")
    if inflected := _INFLECTED.fullmatch(name):
        accession, label = f"{inflected[1]}:{inflected[2]}", (inflected[3] or "").replace("_", " ")
    elif mapped is None or bare == name:
        accession = _IN_GROUP.get((group, bare)) or PLAIN_NAMES.get(bare) or accession
    if accession is None or not can_inflect(accession):
        return Meaning(name, None, name, unit)
    label = terms.NAMES.get(accession) or label or bare
    return Meaning(inflect(accession, label), accession, label, unit)


def is_spacing_model(found: Meaning) -> bool:
    """Whether a column has one of the current specification's names for `mz_delta_model`."""
    return found.accession in _SPACING_TERMS or found.name.removeprefix("opt_") in _SPACING_NAMES


def name_extra(found: Meaning, stated: str | None) -> Meaning:
    """Name an `opt_` column that stands for no term: as its mapping states, or else without the prefix."""
    name = stated or found.name.removeprefix("opt_")
    if parse_meaning(name) != Meaning(name, None, name) or name in STRUCTURAL or name.endswith(UNIT):
        name = (
            f"{make_column_name(name)} (user)"  # Or `parse_meaning` would later take the name for a term's.
        )
    return Meaning(name, None, name, found.unit)
