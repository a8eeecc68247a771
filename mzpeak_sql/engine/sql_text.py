"""Splitting SQL text into statements."""

from __future__ import annotations

import duckdb


def split(con: duckdb.DuckDBPyConnection, text: str) -> list[str]:
    """Each statement without its semicolon, after which a comment would break a relation built on it."""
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
