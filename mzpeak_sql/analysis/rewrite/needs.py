"""What one SELECT needs of `points` or `peaks`: which of its columns, and which of its spectra."""

from __future__ import annotations

from collections.abc import Collection

from sqlglot import exp

from mzpeak_sql.analysis.rewrite.joins import Joins, JoinSource

_SPECTRUM_KEYS = ("spectrum_index", "run")
# These reach columns without naming them. sqlglot keeps the text of a Command unparsed.
_WILDCARDS = (exp.Columns, exp.PositionalColumn, exp.Pivot, exp.Command)


def _may_be_value(name: exp.Identifier) -> bool:
    """False for `points` and each `p` in `SELECT p.time FROM points p`. True for `p` in `hash(p)` or `p.hash()`."""
    is_qualifier = isinstance(name.parent, exp.Column) and name.arg_key == "table"
    return not is_qualifier and not isinstance(name.parent, exp.Table | exp.TableAlias)


def list_needed_columns(joins: Joins, points: JoinSource, names: Collection[str]) -> set[str]:
    """Those of `names`, the columns of `points`, that the SELECT may read.

    Any use of a name counts, whichever table it belongs to. A star other than count(*), or the table's own name as a
    value, needs every column.
    """
    select = joins.scope.expression
    used = set()
    for node in select.walk(prune=lambda node: node is select.args.get("with_")):
        is_star = isinstance(node, exp.Star) and not isinstance(node.parent, exp.Count)
        # A subquery's bare star stands for its own tables' columns.
        is_star = is_star and (node.parent_select is select or isinstance(node.parent, exp.Column))
        is_row = (
            isinstance(node, exp.Identifier) and node.name.lower() == points.alias and _may_be_value(node)
        )
        is_natural = isinstance(node, exp.Join) and node.method
        if is_star or is_row or is_natural or isinstance(node, _WILDCARDS):
            return set(names)
        if isinstance(node, exp.Identifier):
            used.add(node.name.lower())
    return used.intersection(names) if select.expressions else set(names)


def find_spectrum_keys(
    joins: Joins, points: JoinSource, target: JoinSource, names: Collection[str]
) -> dict[str, str]:
    """For `run` and `spectrum_index`, the column of `target` that they must equal, if the join says so."""
    keys = {}
    # With more sources before it, a name in USING could belong to any of them.
    if {points.position, target.position} == {0, 1} and (join := joins.sources[1].join):
        keys = {column.name.lower(): column.name for column in join.args.get("using") or ()}
    for condition in joins.list_conditions_on(points):
        if not isinstance(node := condition.node.unnest(), exp.EQ):
            continue
        for own, other in ((node.this, node.expression), (node.expression, node.this)):
            owners = [joins.find_owner(side, condition.position, points, names) for side in (own, other)]
            if owners == [points, target]:
                keys[own.name.lower()] = other.name
    return {key: keys[key] for key in _SPECTRUM_KEYS if key in keys}
