"""From a relation, a data frame or an Arrow table to the arrays that are drawn."""

from __future__ import annotations

from typing import Any

import duckdb
import numpy as np

from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support.quoting import quote_identifier
from mzpeak_sql.support.ragged import Floats


def check_columns(data: Any, *needed: str) -> duckdb.DuckDBPyRelation:
    """`data` as a relation that has the `needed` columns.

    Lists are unnested, so that one row of spectrum_arrays can be drawn like many rows of points.
    """
    relation = as_relation(None, data, "the data")
    if missing := [name for name in needed if name not in relation.columns]:
        raise MzPeakError(
            f"the data lacks the column {' and '.join(missing)}",
            remedy=f"It has {', '.join(relation.columns)}.",
        )
    lists = [
        name
        for name, kind in zip(relation.columns, relation.types, strict=True)
        if kind.id == "list" and name in needed
    ]
    return (
        relation.project(f"* REPLACE ({', '.join(f'unnest({name}) AS {name}' for name in lists)})")
        if lists
        else relation
    )


def fetch_columns(relation: duckdb.DuckDBPyRelation, *names: str, **others: str) -> dict[str, Any]:
    """Columns as NumPy arrays, from the rows where all of `names` are finite.

    `others` maps more names to SQL.
    """
    known = " AND ".join(f"isfinite({name}::DOUBLE)" for name in names)
    with translate_errors():
        chosen = relation.filter(known).project(
            ", ".join(
                [
                    *(f"{name}::DOUBLE AS {name}" for name in names),
                    *(f"{sql} AS {name}" for name, sql in others.items()),
                ]
            )
        )
        return {name: np.asarray(values) for name, values in chosen.fetchnumpy().items()}


def build_label(relation: duckdb.DuckDBPyRelation, *names: str) -> str:
    present = [
        f"coalesce({quote_identifier(name)}::VARCHAR, '')" for name in names if name in relation.columns
    ]
    return f"concat_ws(chr(31), {', '.join(present)})" if present else "''"


def fetch_one_item(data: Any, what: str, names: tuple[str, ...], apart: tuple[str, ...]) -> list[Floats]:
    relation = check_columns(data, *names)
    found = fetch_columns(relation, *names, label=build_label(relation, *apart))
    if len(kinds := set(found["label"])) > 1:
        raise MzPeakError(
            f"the data holds {len(kinds)} {what}", remedy=f"Choose one by {' and '.join(apart)}."
        )
    order = np.argsort(found[names[0]], kind="stable")
    return [found[name][order] for name in names]
