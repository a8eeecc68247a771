"""The cell magic `%%mzsql`, which runs SQL in IPython and Jupyter."""

from __future__ import annotations

import argparse
from typing import Any

import duckdb

from mzpeak_sql.api.statements import sql
from mzpeak_sql.engine.sql_text import use_variables
from mzpeak_sql.errors import MzPeakError


def install(shell: Any) -> None:
    parser = argparse.ArgumentParser("%%mzsql", add_help=False, exit_on_error=False)
    parser.add_argument("name", nargs="?")
    parser.add_argument("-c", "--connection", default="con")

    def mzsql(line: str, cell: str) -> Any:
        """Run SQL and show a data frame: `%%mzsql [variable to keep it in] [-c connection, by default con]`."""
        given, unknown = parser.parse_known_args(line.split())
        con = shell.user_ns.get(given.connection)
        if unknown or not isinstance(con, duckdb.DuckDBPyConnection):
            cause = (
                f"%%mzsql does not take {unknown[0]}"
                if unknown
                else f"the variable {given.connection} is not a connection"
            )
            raise MzPeakError(cause, remedy=mzsql.__doc__)
        with use_variables(shell.user_ns):
            relation = sql(con, cell)
        frame = None if relation is None else relation.df()
        if given.name:
            shell.user_ns[given.name] = frame
        return frame

    shell.register_magic_function(mzsql, "cell")
