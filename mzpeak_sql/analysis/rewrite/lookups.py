"""Asking the database what the names in a query stand for."""

from __future__ import annotations

import duckdb
from sqlglot import exp

from mzpeak_sql.analysis.rewrite.conditions import ASSUMED_MACROS, Node
from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.instance import get_instance
from mzpeak_sql.engine.sql_text import Parameters, bind_query


def read_plan(con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None) -> str:
    return str(bind_query(con, f"EXPLAIN (FORMAT json) {text}", params).fetchall()[0][1])


def find_catalog(con: duckdb.DuckDBPyConnection, table: Node) -> Catalog | None:
    """The catalog behind `points` or `peaks`, or None if that name is the user's own object."""
    name = table.name.lower()
    listed = "SELECT lower(database_name), lower(schema_name), comment FROM duckdb_{0}s() WHERE lower({0}_name) = $1"
    home = "SELECT lower(current_database()), lower(current_schema()), NULL"
    here, *found = con.execute(
        f"{home} UNION ALL {listed.format('view')} UNION ALL {listed.format('table')}", [name]
    ).fetchall()
    where = (here[0], table.text("db").lower() or here[1])
    if (*where, definitions.load_views()[name].comment) not in found or any(
        row[0] == "temp" for row in found
    ):
        return None
    return get_instance(con).find_schemas(con).get(where)


def is_view(con: duckdb.DuckDBPyConnection, table: Node) -> bool:
    """Whether the name is a view with SQL. DuckDB lists a registered data frame as a view without."""
    query = "FROM duckdb_views() WHERE lower(view_name) = $1 AND sql != ''"
    return bool(con.execute(query, [table.name.lower()]).fetchall())


def calls_redefined_macro(con: duckdb.DuckDBPyConnection, tree: Node) -> bool:
    """Whether the user has a within_ppm or ppm_error of their own. Ours are known by their comments."""
    if not any(call.name.lower() in ASSUMED_MACROS for call in tree.find_all(exp.Anonymous)):
        return False
    ours = {(macro.name, macro.comment) for macro in definitions.load_macros()}
    listed = "SELECT lower(function_name), comment FROM duckdb_functions() WHERE lower(function_name) IN $1"
    return not ours.issuperset(con.execute(listed, [list(ASSUMED_MACROS)]).fetchall())
