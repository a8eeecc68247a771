"""Giving ordinary conditions on m/z the plans of the macros.

DuckDB cannot push a condition below UNNEST. So where a query confines `points` or `peaks` to windows,
that one name in its text is replaced by a subquery that reads only those windows. All else stays as it
was typed, the condition included.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import duckdb
import sqlglot
from sqlglot import exp

from mzpeak_sql.engine import scripts
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.instance import instance_of
from mzpeak_sql.engine.sql_text import Parameters
from mzpeak_sql.extraction.conditions import Conditions, Node
from mzpeak_sql.extraction.index_file import index_of
from mzpeak_sql.quoting import identifier, literal

_VIEWS = ("points", "peaks")
_COLUMNS = ("run", "spectrum_index", "ms_level", "time", "mz", "intensity")
_PLAIN_TABLE = {"this", "db", "alias"}


@dataclass
class _Rewrite:
    con: duckdb.DuckDBPyConnection
    text: str
    params: Parameters
    tree: Node
    edits: list[tuple[int, int, str]] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)  # Tables of targets, which must be read only once.

    def _span(self, table: exp.Table) -> tuple[int, int]:
        return table.parts[0].meta["start"], table.parts[-1].meta["end"] + 1

    def _replace(self, table: exp.Table, source: str) -> None:
        self.edits.append(
            (*self._span(table), source + ("" if table.alias else f" AS {identifier(table.name)}"))
        )

    def _is_cte(self, table: exp.Table) -> bool:
        return not table.db and any(
            cte.alias.lower() == table.name.lower() for cte in self.tree.find_all(exp.CTE)
        )

    def _catalog(self, table: exp.Table) -> Catalog | None:
        """The runs behind a name, if it is our view and not something that the user put in its place."""
        name = table.name.lower()
        listed = "SELECT lower(database_name), lower(schema_name), comment FROM duckdb_{0}s() WHERE lower({0}_name) = $1"
        home = "SELECT lower(current_database()), lower(current_schema()), NULL"
        here, *found = self.con.execute(
            f"{home} UNION ALL {listed.format('view')} UNION ALL {listed.format('table')}", [name]
        ).fetchall()
        where = (here[0], table.db.lower() or here[1])
        if (*where, scripts.views()[name].comment) not in found or any(row[0] == "temp" for row in found):
            return None
        return instance_of(self.con).find_schemas(self.con).get(where)

    def _parameter(self, node: Node) -> str | None:
        given, name = self.params, node.name
        if given is None or isinstance(given, Mapping):
            value = (given or {}).get(name)
        elif name.isdigit():
            value = given[int(name) - 1] if 0 < int(name) <= len(given) else None
        else:
            return None
        return f"{literal(repr(float(value)))}::DOUBLE" if isinstance(value, int | float) else None

    def table(self, select: exp.Select, table: exp.Table) -> None:
        joins: list[exp.Join] = select.args.get("joins") or []
        own_join = table.parent if isinstance(table.parent, exp.Join) else None
        renames = table.args.get("alias") and table.args["alias"].args.get("columns")
        if (
            {key for key, value in table.args.items() if value} - _PLAIN_TABLE
            or renames
            or self._is_cte(table)
        ):
            return
        if select.args.get("sample") or any(_is_unusual(join) for join in joins):
            return
        conditions = [join.args.get("on") for join in joins if _is_inner(join) or join is own_join]
        if own_join is not None and not _is_inner(own_join):
            conditions = [own_join.args.get("on")]  # What it lets through, a later condition cannot undo.
        elif where := select.args.get("where"):
            conditions.append(where.this)
        if not any(conditions) or (catalog := self._catalog(table)) is None:
            return
        sources = [select.args["from_"].this, *(join.this for join in joins if _is_inner(join))]
        others = [source for source in sources if source is not table]
        for target in (None, *others):
            if self._confine(table, catalog, [node for node in conditions if node], target, len(joins) == 1):
                return

    def _confine(
        self, table: exp.Table, catalog: Catalog, nodes: list[Node], target: Node | None, alone: bool
    ) -> bool:
        columns = {*_COLUMNS, *(extra.name.lower() for extra in catalog.arrays["spectrum"].values())}
        is_semi = isinstance(table.parent, exp.Join) and table.parent.kind == "SEMI"

        def is_column(node: Node, name: str) -> bool:
            owners = (table.alias_or_name.lower(), *([] if is_semi else [""]))
            return (
                type(node) is exp.Column
                and node.name.lower() == name
                and node.table.lower() in owners
                and not node.db
            )

        def leaf(node: Node) -> str | None:
            if isinstance(node, exp.Literal):
                return node.name if node.is_number else literal(node.name)
            if isinstance(node, exp.Placeholder | exp.Parameter):
                return self._parameter(node)
            if target is None or type(node) is not exp.Column or node.db:
                return None
            named = (
                node.table.lower() == target.alias_or_name.lower()
                if node.table
                else alone and node.name.lower() not in columns
            )
            return f"{identifier(target.alias_or_name)}.{identifier(node.name)}" if named else None

        analysis, condition = Conditions(is_column, leaf), exp.and_(*nodes)
        ranges = analysis.ranges(condition)
        if not ranges or not all(found.low and found.high for found in ranges):
            return False
        windows = f"[{', '.join(f'{{low: {found.low}, high: {found.high}}}' for found in ranges)}]"
        if target is not None:
            if (source := self._once(target)) is None:
                return False
            windows = f"(SELECT flatten(list({windows})) FROM {source})"
        view = table.name.lower()
        zeros = "measured" if analysis.excludes_zeros(condition) else "filled"
        # With an index a call costs little whatever it covers, so calls should be few.
        few = view == "points" and len(catalog.archives) < 64 and all(map(index_of, catalog.archives))
        request = f"{literal(f'{view} {zeros} ')} || _mzpeak_windows({windows})"
        self._replace(table, f"({scripts.view_within(catalog, view, request, few)})")
        return True

    def _once(self, target: Node) -> str | None:
        """SQL that reads the same rows as the join does, even from a stream or a random sample."""
        values = target.this if isinstance(target, exp.Subquery) else target
        if isinstance(values, exp.Values):
            constant = not any(
                isinstance(n, exp.Func | exp.Column | exp.Placeholder | exp.Query) for n in values.walk()
            )
            return target.sql("duckdb") if constant and target.alias else None
        if not isinstance(target, exp.Table) or not isinstance(target.this, exp.Identifier):
            return None
        if {key for key, value in target.args.items() if value} - _PLAIN_TABLE:
            return None
        start, stop = self._span(target)
        alias = target.args["alias"].sql("duckdb") if target.alias else identifier(target.name)
        if self._is_cte(target):  # DuckDB materialises one that is named twice, unless told not to.
            plain = all(cte.args.get("materialized") is not False for cte in self.tree.find_all(exp.CTE))
            return f"{self.text[start:stop]} AS {alias}" if plain else None
        if not isinstance(self.tree, exp.Query) or any(edit[0] == start for edit in self.edits):
            return None
        name = f"_mzpeak_targets_{len(self.shared)}"
        self.shared.append(f"{name} AS MATERIALIZED (FROM {self.text[start:stop]})")
        self._replace(target, name)
        return f"{name} AS {alias}"

    def result(self) -> str:
        text = self.text
        for start, stop, new in sorted(self.edits, reverse=True):
            text = text[:start] + new + text[stop:]
        if not self.shared:
            return text
        opening = re.match(r"(?is)(\s|--[^\n]*|/\*.*?\*/)*+WITH(\s+RECURSIVE)?\b", text)
        shared = ", ".join(self.shared)
        return f"{opening[0]} {shared},{text[opening.end() :]}" if opening else f"WITH {shared}\n{text}"


def _is_inner(join: exp.Join) -> bool:
    return not join.side and join.kind in ("", "INNER", "CROSS", "SEMI")


def _is_unusual(join: exp.Join) -> bool:
    """A join in which leaving points out could add rows, or in which `mz` is not the points' own."""
    shares_mz = any(column.name.lower() in ("mz", "intensity") for column in join.args.get("using") or ())
    return (
        bool(join.method)
        or shares_mz
        or join.side in ("RIGHT", "FULL")
        or join.kind not in ("", "INNER", "CROSS", "SEMI", "OUTER")
    )


def _numbered(text: str) -> str:
    """With $1, $2, … for each ?, so that a placeholder can be told from the syntax tree."""
    marks = [
        token.start
        for token in sqlglot.tokenize(text, "duckdb")
        if token.token_type.name in ("PLACEHOLDER", "QDCOLON")
    ]
    for number, at in reversed(list(enumerate(marks, 1))):
        text = f"{text[:at]}${number}{' ' * text[at + 1 : at + 2].isalnum()}{text[at + 1 :]}"
    return text


def rewritten(con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None) -> str | None:
    """None if there is nothing to gain, or if the SQL is not understood."""
    try:
        text = _numbered(text)
        tree = sqlglot.parse_one(text, "duckdb")
        creates_table = isinstance(tree, exp.Create) and tree.kind == "TABLE"
        if not isinstance(tree, exp.Query) and not creates_table:
            return None
        for clause in list(
            tree.find_all(exp.From)
        ):  # In a query that opens with FROM, joins hang on the table.
            if (
                isinstance(clause.parent, exp.Select)
                and clause.this.args.get("joins")
                and not clause.parent.args.get("joins")
            ):
                clause.parent.set("joins", clause.this.args.pop("joins"))
        rewrite = _Rewrite(con, text, params, tree)
        for table in tree.find_all(exp.Table):
            select = table.parent and table.parent.parent
            is_source = isinstance(table.parent, exp.From | exp.Join) and isinstance(
                table.this, exp.Identifier
            )
            if is_source and isinstance(select, exp.Select) and table.name.lower() in _VIEWS:
                rewrite.table(select, table)
    except (sqlglot.errors.SqlglotError, RecursionError, KeyError):
        return None
    return rewrite.result() if rewrite.edits else None
