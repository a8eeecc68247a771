"""The function behind the macro quantify()."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction.visibility import TARGETS_TYPE, Targets
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.support import ragged

if TYPE_CHECKING:
    from mzpeak_sql.analysis.quantify.results import Quantity

NUMBERS = ("apex_time", "start_time", "end_time", "height", "area", "background", "ppm_error")
_REQUEST_TYPE = (
    f"STRUCT(targets {TARGETS_TYPE}, names VARCHAR[], times DOUBLE[], time_tolerances DOUBLE[], "
    "options STRUCT(shows BOOLEAN, threads BIGINT, query BIGINT))"
)
_RESULT_TYPE = (
    "STRUCT(target_index BIGINT, name VARCHAR, mz DOUBLE, precursor_mz DOUBLE, expected_time DOUBLE, "
    f"{', '.join(f'{name} DOUBLE' for name in NUMBERS)}, points BIGINT, flag VARCHAR, times DOUBLE[], intensities DOUBLE[])[]"
)


def _pack_rows(targets: Targets, names: pa.Array, expected: pa.Array, found: list[Quantity]) -> pa.Array:
    """One value of _RESULT_TYPE."""
    numbers = np.array([quantity.numbers for quantity in found]).reshape(-1, len(NUMBERS))
    offsets = ragged.make_offsets([len(quantity.shown[0]) for quantity in found])
    columns = {
        "target_index": ragged.to_arrow(np.arange(len(found))),
        "name": names,
        **{name: ragged.to_arrow(targets[name], ~np.isnan(targets[name])) for name in ("mz", "precursor_mz")},
        "expected_time": expected,
        **{
            name: ragged.to_arrow(values, ~np.isnan(values))
            for name, values in zip(NUMBERS, numbers.T, strict=True)
        },
        "points": ragged.to_arrow(np.array([quantity.points for quantity in found], np.int64)),
        "flag": pa.array(["; ".join(quantity.flags) or None for quantity in found], pa.string()),
    }
    for at, name in enumerate(("times", "intensities")):
        values = np.concatenate([np.zeros(0), *(quantity.shown[at] for quantity in found)])
        columns[name] = ragged.make_lists(offsets, ragged.to_arrow(values))
    rows = pa.StructArray.from_arrays(list(columns.values()), list(columns))
    return ragged.make_lists(np.array([0, len(found)]), rows)


def add_functions(instance: Instance) -> None:
    def quantify_vector(keys: pa.Array, requests: pa.Array) -> pa.Array:
        rows, (*lists, options) = [], ragged.make_contiguous(requests).flatten()
        with relay_errors():
            from mzpeak_sql.analysis.quantify import results  # It loads Numba.

            for at, (key, chosen) in enumerate(zip(keys.to_pylist(), options.to_pylist(), strict=True)):
                catalog, archive = instance.run(key)
                archive.check_unchanged()
                given, names, expected, tolerances = (ragged.unlist(each[at : at + 1])[1] for each in lists)
                targets = Targets(given)
                times = (ragged.fill_nulls(each, np.nan) for each in (expected, tolerances))
                found = results.quantify_run(
                    archive,
                    targets,
                    results.plan_searches(targets, *times),
                    names.to_pylist(),
                    shows=chosen["shows"],
                    threads=chosen["threads"],
                    query=(catalog.number, chosen["query"]),
                )
                rows.append(_pack_rows(targets, names, expected, found))
        return ragged.join_arrays(rows)

    instance.functions.add(
        "quantify", quantify_vector, ["BIGINT", _REQUEST_TYPE], _RESULT_TYPE, vectorised=True
    )
