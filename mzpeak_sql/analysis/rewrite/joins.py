"""The FROM clause of one SELECT: its sources, its conditions, and which source a column in a condition belongs to."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from sqlglot import exp
from sqlglot.optimizer.scope import Scope

from mzpeak_sql.analysis.rewrite.conditions import Node

_PLAIN_JOINS = ("", "INNER", "CROSS", "SEMI", "OUTER")


@dataclass(frozen=True, eq=False)
class JoinSource:
    node: Node
    position: int  # 0 for the one after FROM.
    join: exp.Join | None

    @property
    def alias(self) -> str:
        return self.node.alias_or_name.lower()

    @property
    def is_optional(self) -> bool:
        """Whether it is LEFT JOINed, so that a row of the result may have none of its rows."""
        return self.join is not None and bool(self.join.side)

    def is_visible_at(self, position: int) -> bool:
        """Whether the clause at `position` can use this source's columns.

        An ON sees the sources up to its own. A SEMI JOIN's source is seen by its own ON alone.
        """
        is_semi = self.join is not None and self.join.kind == "SEMI"
        return position == self.position if is_semi else position >= self.position


@dataclass(frozen=True)
class JoinCondition:
    """One part of an ON or WHERE that is joined to the others by AND."""

    node: Node
    position: int  # The position of the source whose ON holds it; for WHERE, one past the last source.
    is_filter: bool  # False in the ON of a LEFT JOIN, where it only decides which rows are matched.


@dataclass(frozen=True)
class Joins:
    scope: Scope
    sources: list[JoinSource]
    conditions: list[JoinCondition]

    @classmethod
    def read(cls, scope: Scope) -> Joins | None:
        """The joins of a SELECT, or None if they are unsafe to rewrite.

        That is so where leaving points out could add rows, as in an ANTI or FULL JOIN, or where names are
        ambiguous.
        """
        select = scope.expression
        if not isinstance(select, exp.Select) or not select.args.get("from_") or select.args.get("sample"):
            return None
        joins: list[exp.Join] = select.args.get("joins") or []
        sources = [JoinSource(select.args["from_"].this, 0, None)]
        sources += [JoinSource(join.this, at, join) for at, join in enumerate(joins, 1)]
        aliases = [source.alias for source in sources if source.alias]
        is_nested = any(s.node.args.get("joins") or s.node.args.get("pivots") for s in sources)
        if is_nested or len(set(aliases)) < len(aliases) or any(map(_is_unusual, joins)):
            return None
        where = select.args.get("where")
        clauses = [(join.args.get("on"), at, not join.side) for at, join in enumerate(joins, 1)]
        clauses.append((where and where.this, len(sources), True))
        conditions = [
            JoinCondition(part, position, is_filter)
            for clause, position, is_filter in clauses
            if clause
            for part in (clause.unnest().flatten() if isinstance(clause.unnest(), exp.And) else [clause])
        ]
        return cls(scope, sources, conditions)

    def list_partners(self, source: JoinSource) -> list[JoinSource]:
        """The other sources of which each row of the result has a row."""
        return [other for other in self.sources if other is not source and not other.is_optional]

    def list_conditions_on(self, source: JoinSource) -> list[JoinCondition]:
        """The conditions that a row of this source must meet to have any effect on the result.

        For a LEFT JOIN that is its ON alone. WHERE may ask for the NULLs that stand in for a missing row.
        """
        if source.is_optional:
            return [c for c in self.conditions if c.position == source.position]
        return [c for c in self.conditions if c.is_filter]

    def find_owner(
        self, column: Node, position: int, points: JoinSource, names: Collection[str]
    ) -> JoinSource | None:
        """The source of a column in the condition at `position`, or None if in doubt.

        `names` are the columns of `points`. Those of other sources are not known, so a bare name that is not one
        of them is taken for the only other source in sight. If that is wrong, the rewritten query does not bind.
        """
        if type(column) is not exp.Column or column.db:
            return None
        visible = [source for source in self.sources if source.is_visible_at(position)]
        if column.table:
            return next((source for source in visible if source.alias == column.table.lower()), None)
        if points in visible and column.name.lower() in names:
            return points
        others = [source for source in visible if source is not points]
        return others[0] if len(others) == 1 else None


def _is_unusual(join: exp.Join) -> bool:
    shares_mz = any(column.name.lower() in ("mz", "intensity") for column in join.args.get("using") or ())
    is_outer = join.side in ("RIGHT", "FULL") or (join.side and join.kind == "SEMI")
    return (
        bool(join.method or shares_mz or is_outer or join.args.get("pivots")) or join.kind not in _PLAIN_JOINS
    )
