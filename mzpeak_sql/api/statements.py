"""`sql`: running statements, with the m/z rewrite, `COPY` to archives, and errors as MzPeakError."""

from __future__ import annotations

import re
from contextlib import suppress

import duckdb

from mzpeak_sql.analysis.extraction.mz_index import find_index
from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.duckdb_errors import translate_errors, wrap_relation
from mzpeak_sql.engine.filesystem import PROTOCOL
from mzpeak_sql.engine.instance import get_instance
from mzpeak_sql.engine.sql_text import Parameters, bind_query
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import redact_urls

_FEW_POINTS = 2_000_000  # So many are read in less time than sqlglot takes to load.


def sql(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None
) -> duckdb.DuckDBPyRelation | None:
    """Run SQL and return the last statement's relation, or None if it gives no rows.

    Beyond what `con.sql` does, conditions on `mz` read only their windows, and `COPY (query) TO 'x.mzpeak'`
    writes an archive. `params` fill the placeholders of the last statement. Reading the relation raises `MzPeakError`.
    """
    with translate_errors():
        return wrap_relation(_run_statement(con, run_all_but_last(con, text), params))


def run_all_but_last(con: duckdb.DuckDBPyConnection, text: str) -> str:
    """Run every statement but the last, and return the text of the last."""
    statements = sql_text.split_statements(con, text)
    if not statements:
        raise MzPeakError("there is no SQL statement to run")
    for earlier in statements[:-1]:
        if (result := _run_statement(con, earlier, None)) is not None:
            result.fetchall()
    return statements[-1]


def _run_statement(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters
) -> duckdb.DuckDBPyRelation | None:
    if re.search(r"\bcopy\b.*\bto\b", text, re.IGNORECASE | re.DOTALL):
        from mzpeak_sql.api.from_results.copy_statement import parse_copy

        if isinstance(copy := parse_copy(con, text, params), str):
            text = copy
        else:
            from mzpeak_sql.api.from_results.writing import write_results

            query = bind_query(con, copy.query, params) if params else copy.query
            write_results(con, copy.path, {"": query, **copy.inputs}, copy.options)
            return None
    return plan_statement(con, text, params)[0]


def _may_gain_from_rewrite(con: duckdb.DuckDBPyConnection, lower: str) -> bool:
    """A first look at a statement in lower case, which spares most the loading of sqlglot."""
    if re.search(r"\bmz\b", lower) and re.search(r"(?s)\b(points|peaks)\b.*\b(where|on)\b", lower):
        return True
    if not re.search(r"\b(points|peaks)\b", lower) or not con.filesystem_is_registered(PROTOCOL):
        return False
    sizes = (catalog.estimate_rows("spectrum_signal") for catalog in get_instance(con).catalogs())
    return max(sizes, default=0) > _FEW_POINTS


def plan_statement(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None
) -> tuple[duckdb.DuckDBPyRelation | None, str]:
    """A statement's relation and its SQL, which is rewritten to read only what it needs where possible."""
    if _may_gain_from_rewrite(con, text.lower()):
        from mzpeak_sql.analysis.rewrite.rewriting import rewrite_query

        if faster := rewrite_query(con, text, params):
            # If the rewritten SQL does not bind, either the rewrite misread the query or the query is wrong.
            # The user's own SQL then works, or gives the better error message.
            with suppress(
                duckdb.BinderException,
                duckdb.CatalogException,
                duckdb.ParserException,
                duckdb.ConversionException,
            ):
                return bind_query(con, faster, params), faster
    return bind_query(con, text, params), text


def explain_statement(con: duckdb.DuckDBPyConnection, text: str) -> str:
    """The SQL that `sql` runs for the last statement, and DuckDB's plan for it."""
    last = run_all_but_last(con, text)
    if con.extract_statements(last)[0].type != duckdb.StatementType.SELECT:
        raise MzPeakError("only a query can be explained")
    ran = plan_statement(con, last)[1]
    verdict = "Not rewritten." if ran == last else "Rewritten to read only what the query asks for."
    archives = [archive for catalog in get_instance(con).catalogs(con) for archive in catalog.archives]
    indexed = f"{sum(find_index(archive) is not None for archive in archives)} of {len(archives)} runs have an m/z index."
    plans = "".join(plan for _, plan in con.sql(f"EXPLAIN {ran}").fetchall())
    return f"-- {verdict} {indexed}\n{redact_urls(ran.strip())}\n\n{plans}"
