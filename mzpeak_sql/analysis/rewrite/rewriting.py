"""Rewriting ordinary SQL with conditions on m/z so that it reads only those windows, as xic() does.

DuckDB cannot push a condition below UNNEST. So where a query confines `points` or `peaks` to windows,
that one name in its text is replaced by a subquery that reads only those windows:

    FROM points p JOIN t ON within_ppm(p.mz, t.x) WHERE t.keep

    FROM (<points within the windows of t WHERE t.keep>) p JOIN t ON within_ppm(p.mz, t.x) WHERE t.keep

The table of targets, t, is then read twice. If that could give other rows, as with a sample or a stream, it
is put in a materialised CTE first. The conditions stay, so windows may be too wide. A query that is in any
doubt is left alone.

Where there is no window, the name may be replaced in the same way by a subquery that decodes only the spectra of a
joined table, or leaves out m/z or intensity if the query does not use them.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.optimizer.scope import Scope, traverse_scope

from mzpeak_sql.analysis.extraction.fetching import expects_index
from mzpeak_sql.analysis.extraction.sql_functions import MOST_WINDOWS
from mzpeak_sql.analysis.rewrite.conditions import Conditions, Node, intersect_ranges
from mzpeak_sql.analysis.rewrite.joins import JoinCondition, Joins, JoinSource
from mzpeak_sql.analysis.rewrite.lookups import calls_redefined_macro, find_catalog, is_view, read_plan
from mzpeak_sql.analysis.rewrite.needs import find_spectrum_keys, list_needed_columns
from mzpeak_sql.analysis.rewrite.query_text import QueryText, number_placeholders
from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.sql_text import Parameters
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

_VIEWS = ("points", "peaks")
_COLUMNS = ("run", "spectrum_index", "ms_level", "time", "mz", "intensity")
_EVERY_MZ = "[{low: '-inf'::DOUBLE, high: 'inf'::DOUBLE}]"
# A condition made only of these nodes is safe to copy: it gives the same answer each time, and sqlglot writes
# it back with the same meaning.
_REPEATABLE = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null),
    *(exp.Paren, exp.Neg, exp.Not, exp.And, exp.Or),
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Is, exp.In, exp.Between, exp.Like, exp.ILike),
)


def _is_plain_table(node: Node) -> bool:
    """A name, perhaps with a schema and an alias: no function, sample or time travel."""
    parts = {key for key, value in node.args.items() if value}
    return (
        isinstance(node, exp.Table)
        and isinstance(node.this, exp.Identifier)
        and parts <= {"this", "db", "alias"}
    )


def _is_constant_list(node: Node) -> bool:
    values = node.this if isinstance(node, exp.Subquery) else node
    varying = (exp.Func, exp.Column, exp.Placeholder, exp.Parameter, exp.Query, exp.TableSample)
    is_list = isinstance(values, exp.Values) and bool(node.alias) and not node.args.get("sample")
    return is_list and not any(isinstance(part, varying) for part in values.walk())


def _is_filtered_from_outside(scope: Scope) -> bool:
    """Whether DuckDB may push a condition of another SELECT into this one."""
    clauses = ("where", "joins", "having", "qualify")
    others = (
        select for select in scope.expression.root().find_all(exp.Select) if select is not scope.expression
    )
    return not scope.is_root and any(select.args.get(clause) for select in others for clause in clauses)


class _Rewrite:
    def __init__(self, con: duckdb.DuckDBPyConnection, text: str, params: Parameters, tree: Node) -> None:
        self.con, self.text, self.params, self.tree = con, QueryText(text), params, tree
        self.shared = 0  # How many tables of targets have been given a CTE.

    def _list_ctes(self, table: Node) -> list[exp.CTE]:
        """Every CTE of this table's name, in scope or not."""
        named = (cte for cte in self.tree.find_all(exp.CTE) if cte.alias.lower() == table.name.lower())
        return [] if table.args.get("db") else list(named)

    def _is_stored(self, table: exp.Table) -> bool:
        """Whether a name is that of a table or a pandas frame, which give the same rows each time."""
        if self._list_ctes(table) or is_view(self.con, table):
            return False
        (step,) = json.loads(read_plan(self.con, f"FROM {self.text.quote_name(table)}"))
        return step["name"] in ("SEQ_SCAN", "PANDAS_SCAN")

    def _spell_parameter(self, node: Node) -> str | None:
        given, name = self.params, node.name
        if given is None or isinstance(given, Mapping):
            value = (given or {}).get(name)
        elif name.isdigit():
            value = given[int(name) - 1] if 0 < int(name) <= len(given) else None
        else:
            return None
        return f"{quote_literal(repr(float(value)))}::DOUBLE" if isinstance(value, int | float) else None

    def confine_source(self, joins: Joins, points: JoinSource) -> None:
        table = points.node
        if table.name.lower() not in _VIEWS or not _is_plain_table(table) or table.alias_column_names:
            return
        if self._list_ctes(table) or (catalog := find_catalog(self.con, table)) is None:
            return
        names = {*_COLUMNS, *(extra.name.lower() for extra in catalog.arrays["spectrum"].values())}
        query = self._confine_to_windows(joins, points, catalog, names) or self._narrow(
            joins, points, catalog, names
        )
        if query:
            assert isinstance(table, exp.Table)
            self.text.replace_table(table, f"({query})")

    def _narrow(self, joins: Joins, points: JoinSource, catalog: Catalog, names: set[str]) -> str | None:
        """SQL that decodes only the arrays that the SELECT names, of the spectra that it joins to."""
        arrays = list_needed_columns(joins, points, names) - set(_COLUMNS[:4])
        chosen = None
        for target in joins.list_partners(points):
            keys = find_spectrum_keys(joins, points, target, names)
            # With spectrum_index as the only key, DuckDB itself hands the keys to the scan.
            if len(keys) == 2 and (rows := self._share_targets(joins, target, points, names)):
                run, index = (
                    f"{quote_identifier(target.alias)}.{quote_identifier(keys[key])}"
                    for key in ("run", "spectrum_index")
                )
                # As TRY_CAST rounds, 2.4 picks spectrum 2. The query's own condition then drops it.
                chosen = f"(SELECT {run} AS _name, TRY_CAST({index} AS BIGINT) AS _at FROM {rows}) ON _all.run = _name AND _index = _at"
                break
        if not chosen and arrays - {"intensity"}:
            return None
        return definitions.build_narrowed_query(catalog, points.node.name.lower(), arrays, chosen)

    def _confine_to_windows(
        self, joins: Joins, points: JoinSource, catalog: Catalog, names: set[str]
    ) -> str | None:
        conditions = joins.list_conditions_on(points)
        for target in (None, *joins.list_partners(points)):
            analyses = [(self._analyse(joins, c, points, names, target), c.node) for c in conditions]
            ranges = intersect_ranges(analysis.ranges(node) for analysis, node in analyses)
            if not ranges or not all(found.low and found.high for found in ranges):
                continue
            windows = f"[{', '.join(f'{{low: {found.low}, high: {found.high}}}' for found in ranges)}]"
            token = f"_mzpeak_windows({windows})"
            if target is not None:
                if (rows := self._share_targets(joins, target, points, names)) is None:
                    continue
                # A row whose window cannot be computed hides no point, so that the query's own condition decides.
                each = f"SELECT coalesce(TRY({windows}), {_EVERY_MZ}) AS _windows FROM {rows} LIMIT {MOST_WINDOWS + 1}"
                token = f"(SELECT _mzpeak_windows(coalesce(flatten(list(_windows)), [])) FROM ({each}))"
            view = points.node.name.lower()
            zeros = (
                "measured" if any(analysis.excludes_zeros(node) for analysis, node in analyses) else "filled"
            )
            # With an m/z index, a call of the function costs about the same for many spectra as for one, so
            # make few calls.
            few = expects_index(catalog.archives, view)
            request = f"{quote_literal(f'{view} {zeros} ')} || {token}"
            return definitions.build_confined_query(catalog, view, request, few)
        return None

    def _analyse(
        self,
        joins: Joins,
        condition: JoinCondition,
        points: JoinSource,
        names: set[str],
        target: JoinSource | None,
    ) -> Conditions:
        find_owner = partial(joins.find_owner, position=condition.position, points=points, names=names)

        def is_column(node: Node, name: str) -> bool:
            return node.name.lower() == name and find_owner(node) is points

        def spell_leaf(node: Node) -> str | None:
            if isinstance(node, exp.Literal):
                return node.name if node.is_number else quote_literal(node.name)
            if isinstance(node, exp.Placeholder | exp.Parameter):
                return self._spell_parameter(node)
            if target is not None and find_owner(node) is target:
                return f"{quote_identifier(target.alias)}.{quote_identifier(node.name)}"
            return None

        return Conditions(is_column, spell_leaf)

    def _copy_filters(
        self, joins: Joins, target: JoinSource, points: JoinSource, names: set[str]
    ) -> tuple[list[str], bool]:
        """SQL for the conditions on the targets alone, and whether all of them could be copied."""
        filters, is_whole = [], True
        for condition in (c for c in joins.conditions if c.is_filter):
            copy = condition.node.copy()
            columns = list(copy.find_all(exp.Column))
            owners = {joins.find_owner(column, condition.position, points, names) for column in columns}
            if owners == {target} and all(type(part) in _REPEATABLE for part in copy.walk()):
                for column in columns:
                    column.set("table", exp.to_identifier(target.alias, quoted=True))
                filters.append(f"({copy.sql('duckdb', comments=False)})")
            elif owners and owners <= {target, None}:
                is_whole = False
        return filters, is_whole

    def _share_targets(
        self, joins: Joins, target: JoinSource, points: JoinSource, names: set[str]
    ) -> str | None:
        """SQL for exactly the target rows that the join reads; None if a second reading is unsafe."""
        table = target.node
        if _is_constant_list(table):
            return table.sql("duckdb")
        if not isinstance(table, exp.Table) or not _is_plain_table(table) or self.text.is_replaced(table):
            return None
        ctes, defined = self._list_ctes(table), joins.scope.sources.get(table.alias_or_name)
        # In a join of points to points, the targets' windows would cover every m/z.
        if table.name.lower() in _VIEWS and not ctes:
            return None
        filters, is_whole = self._copy_filters(joins, target, points, names)
        alias = table.args["alias"].sql("duckdb") if table.alias else quote_identifier(table.name)
        where = f" WHERE {' AND '.join(filters)}" if filters else ""
        rows = f"FROM {self.text.quote_name(table)} AS {alias}{where}"
        if self._is_stored(table):
            return f"({rows}) AS {quote_identifier(target.alias)}"
        cte = defined.expression.parent if isinstance(defined, Scope) else None
        if ctes:
            if len(ctes) > 1 or cte is not ctes[0] or ctes[0].parent.args.get("recursive"):  # type: ignore[union-attr]
                return None
        elif not isinstance(self.tree, exp.Query):
            return None  # In CREATE TABLE … AS there is no WITH to add to at the start of the text.
        # Computing a CTE or a view in full may fail on rows that DuckDB would have filtered out first.
        if (not is_whole or _is_filtered_from_outside(joins.scope)) and (ctes or is_view(self.con, table)):
            return None
        name, self.shared = f"_mzpeak_targets_{self.shared}", self.shared + 1
        self.text.add_cte(f"{name} AS MATERIALIZED ({rows})", ctes[0] if ctes else None)
        self.text.replace_table(table, name)
        return f"{name} AS {alias}"


def _hoist_joins(tree: Node) -> None:
    """In a query that opens with FROM, sqlglot hangs the joins on the first table and not on the SELECT."""
    for clause in list(tree.find_all(exp.From)):
        select = clause.parent
        if isinstance(select, exp.Select) and clause.this.args.get("joins") and not select.args.get("joins"):
            select.set("joins", clause.this.args.pop("joins"))


def rewrite_query(con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None) -> str | None:
    """The query rewritten to read only what it needs; None if it gains nothing or is not understood."""
    try:
        text = number_placeholders(text)
        tree = sqlglot.parse_one(text, "duckdb")
        if not isinstance(tree, exp.Query) and not (isinstance(tree, exp.Create) and tree.kind == "TABLE"):
            return None
        _hoist_joins(tree)
        rewrite = _Rewrite(con, text, params, tree)
        for joins in filter(None, map(Joins.read, traverse_scope(tree))):
            for source in joins.sources:
                rewrite.confine_source(joins, source)
        if rewrite.text.is_edited and calls_redefined_macro(con, tree):
            return None
        # With a materialised CTE, DuckDB drops IE_JOIN, its range join for two large tables, and compares all
        # pairs of rows.
        if rewrite.shared and '"IE_JOIN"' in read_plan(con, text, params):
            return None
    except (sqlglot.errors.SqlglotError, RecursionError, KeyError, duckdb.ProgrammingError):
        return None
    return rewrite.text.apply_edits() if rewrite.text.is_edited else None
