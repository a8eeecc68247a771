"""Handing the user's SQL text to DuckDB."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import duckdb

Parameters = Sequence[Any] | Mapping[str, Any] | None
_CALL = compile("_mzpeak_sql(_mzpeak_text, params=_mzpeak_params)", "<sql>", "eval")
_PASSED_OVER = ("mzpeak_sql", "contextlib")
_variables: ContextVar[dict[str, Any] | None] = ContextVar("variables", default=None)


@contextmanager
def use_variables(variables: dict[str, Any]) -> Iterator[None]:
    """Let queries in this block find data frames among `variables`, and not among the caller's."""
    token = _variables.set(variables)
    try:
        yield
    finally:
        _variables.reset(token)


def _find_variables() -> tuple[dict[str, Any], Mapping[str, Any]]:
    """The global and local variables of the nearest caller outside this package."""
    if (given := _variables.get()) is not None:
        return given, {}
    frame = inspect.currentframe()
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame = frame.f_back
    return frame.f_globals, frame.f_locals


def bind_query(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None
) -> duckdb.DuckDBPyRelation:
    """`con.sql` as if the user had called it, so that `FROM targets` finds their data frame `targets`.

    DuckDB looks only among its direct caller's variables, and `eval` is the one way to give it a caller with the
    user's. What is evaluated is the constant `_CALL`, never the user's text. The setting `python_scan_all_frames`
    would change the user's connection, and let our variables hide theirs. tests/test_assumptions.py pins this.
    """
    global_names, local_names = _find_variables()
    names = {**local_names, "_mzpeak_sql": con.sql, "_mzpeak_text": text, "_mzpeak_params": params}
    relation: duckdb.DuckDBPyRelation = eval(_CALL, global_names, names)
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
