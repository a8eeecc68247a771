"""The table of Python-backed SQL functions. Its entries are plain data, so any host can install them.

A Python connection is one host, through `create_missing`. Another host iterates over the table.

DuckDB keeps only a bare pointer to a callable, and drops its reference when the connection that created the function
closes. The function itself stays in the database, for every other connection and cursor. So a table must live as long
as its database, and no other module may call `create_function`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
from duckdb.func import FunctionNullHandling, PythonUDFType
from duckdb.sqltypes import DuckDBPyType

_parsed_types: dict[str, DuckDBPyType] = {}  # Parsing them is much of the time of creating a function.


@dataclass(frozen=True)
class Function:
    """A Python-backed SQL function.

    A scalar one takes and returns Python values, and is called for NULL arguments too, which come as None.
    A vectorised one takes an Arrow array for each argument, and returns one of the same length. It is not given
    the rows that have a NULL argument: their result is NULL.
    """

    name: str  # As SQL calls it, such as _mzpeak_signal.
    call: Callable[..., Any]
    arguments: tuple[str, ...]  # The types, as SQL text.
    returns: str  # The type, as SQL text.
    vectorised: bool


class FunctionTable:
    def __init__(self) -> None:
        self._functions: dict[str, Function] = {}
        self._created: set[str] = set()

    def __iter__(self) -> Iterator[Function]:
        return iter(self._functions.values())

    def add(
        self,
        name: str,
        call: Callable[..., Any],
        arguments: Sequence[str],
        returns: str,
        vectorised: bool = False,
    ) -> None:
        """Add the function `_mzpeak_<name>`.

        An existing one is never replaced: the database may point to its callable.
        """
        self._functions.setdefault(
            name, Function(f"_mzpeak_{name}", call, tuple(arguments), returns, vectorised)
        )

    def create_missing(self, con: duckdb.DuckDBPyConnection) -> None:
        """Create the functions on a cursor of their own, so that no ROLLBACK on `con` removes them."""
        with con.cursor() as cursor:
            for name, function in self._functions.items():
                if name not in self._created:
                    _create_function(cursor, function)
                    self._created.add(name)

    def are_visible(self, con: duckdb.DuckDBPyConnection) -> bool:
        """Whether `con` sees all the functions.

        A transaction does not see those created after its first query.
        """
        listed = con.execute("SELECT function_name FROM duckdb_functions() WHERE function_name ^@ '_mzpeak_'")
        return {name for (name,) in listed.fetchall()} >= {each.name for each in self}


def _create_function(con: duckdb.DuckDBPyConnection, function: Function) -> None:
    for text in {*function.arguments, function.returns} - _parsed_types.keys():
        _parsed_types[text] = con.sqltype(text)
    arguments: list[Any] = [_parsed_types[text] for text in function.arguments]
    signature = function.name, function.call, arguments, _parsed_types[function.returns]
    if function.vectorised:
        con.create_function(*signature, type=PythonUDFType.ARROW)
    else:
        con.create_function(*signature, null_handling=FunctionNullHandling.SPECIAL)
