"""Handing the user's SQL text to DuckDB."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb

Parameters = Sequence[Any] | Mapping[str, Any] | None
_CALL = compile("_mzpeak_sql(_mzpeak_text, params=_mzpeak_params)", "<sql>", "eval")


def bind_query(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None
) -> duckdb.DuckDBPyRelation:
    """`con.sql` as if the user had called it, because DuckDB looks for data frames in its caller's variables."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "mzpeak_sql",
        "contextlib",
    ):
        frame = frame.f_back
    names = {**frame.f_locals, "_mzpeak_sql": con.sql, "_mzpeak_text": text, "_mzpeak_params": params}
    relation: duckdb.DuckDBPyRelation = eval(_CALL, frame.f_globals, names)
    return relation


def split_statements(con: duckdb.DuckDBPyConnection, text: str) -> list[str]:
    """Each statement, cut at its semicolon.

    A comment after the semicolon would break a relation built on the text.
    """
    found = []
    for statement in con.extract_statements(text):
        data = statement.query.encode()
        ends = (
            [at for at, _ in duckdb.tokenize(statement.query) if data[at : at + 1] == b";"]
            if b";" in data
            else []
        )
        found.append(data[: ends[0]].decode() if ends else statement.query)
    return found
