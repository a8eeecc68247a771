"""The functions behind isotopologues(), peptide_mz() and fragments(), and quantify()'s isotopologues."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from mzpeak_sql.analysis.targets.isotopologues import expand_isotopologues
from mzpeak_sql.analysis.targets.target_lists import TIMED_FIELDS, TIMED_TYPE
from mzpeak_sql.chemistry.isotopes import list_isotopologues
from mzpeak_sql.chemistry.peptides import compute_peptide_mz, list_fragments
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.instance import Instance

_FRAGMENTS = pa.list_(pa.struct({"ion": pa.string(), "charge": pa.int32(), "mz": pa.float64()}))
_ISOTOPOLOGUES = pa.list_(pa.struct({"name": pa.string(), "mz": pa.float64(), "abundance": pa.float64()}))
_TARGETS = pa.list_(
    pa.struct(
        {name: pa.string() if kind == "VARCHAR" else pa.float64() for name, kind in TIMED_FIELDS.items()}
    )
)


def _call_by_row(function: Callable[..., Any], kind: pa.DataType, *columns: pa.Array) -> pa.Array:
    with relay_errors():
        rows = zip(*(column.to_pylist() for column in columns), strict=True)
        return pa.array([function(*row) for row in rows], kind)


def _list_isotopologues(formula: str, adduct: str, label: str, ppm: float) -> Any:
    """No label comes as '', because a row with a NULL argument never gets here."""
    return list_isotopologues(formula, adduct, label or None, ppm)


def add_functions(instance: Instance) -> None:
    instance.functions.add(
        "expand_isotopologues",
        lambda lists, kinds, ppms, tolerances: _call_by_row(
            expand_isotopologues, _TARGETS, lists, kinds, ppms, tolerances
        ),
        [TIMED_TYPE, "VARCHAR", "DOUBLE", "DOUBLE"],
        TIMED_TYPE,
        vectorised=True,
    )
    instance.functions.add(
        "peptide_mz",
        lambda peptides, charges: _call_by_row(compute_peptide_mz, pa.float64(), peptides, charges),
        ["VARCHAR", "DOUBLE"],
        "DOUBLE",
        vectorised=True,
    )
    instance.functions.add(
        "fragments",
        lambda peptides, charges, ions: _call_by_row(list_fragments, _FRAGMENTS, peptides, charges, ions),
        ["VARCHAR", "DOUBLE", "VARCHAR"],
        "STRUCT(ion VARCHAR, charge INTEGER, mz DOUBLE)[]",
        vectorised=True,
    )
    instance.functions.add(
        "isotopologues",
        lambda formulas, adducts, labels, ppms: _call_by_row(
            _list_isotopologues, _ISOTOPOLOGUES, formulas, adducts, labels, ppms
        ),
        ["VARCHAR", "VARCHAR", "VARCHAR", "DOUBLE"],
        "STRUCT(name VARCHAR, mz DOUBLE, abundance DOUBLE)[]",
        vectorised=True,
    )
