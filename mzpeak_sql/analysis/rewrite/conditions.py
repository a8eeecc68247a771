"""Finding the m/z windows that a SQL condition allows: `abs(mz - 200) < 0.01` gives 199.99 to 200.01.

The windows may be too wide, because the condition stays in the query. They must never be too narrow.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

from sqlglot import exp

Node = exp.Expr
# The macros whose meaning the analysis assumes.
ASSUMED_MACROS = ("within_ppm", "ppm_error")
_INFINITY = "'inf'::DOUBLE"


@dataclass(frozen=True)
class MzRange:
    """A range of m/z, with each end as a SQL expression. None is no limit."""

    low: str | None
    high: str | None

    def intersect_with(self, other: MzRange) -> MzRange:
        def pick_tighter(function: str, one: str | None, two: str | None) -> str | None:
            return f"{function}({one}, {two})" if one and two else one or two

        return MzRange(
            pick_tighter("greatest", self.low, other.low), pick_tighter("least", self.high, other.high)
        )


def _count_characters(ranges: list[MzRange]) -> int:
    return sum(len(found.low or "") + len(found.high or "") for found in ranges)


def _is_open(ranges: list[MzRange]) -> bool:
    return not all(found.low and found.high for found in ranges)


def intersect_ranges(parts: Iterable[list[MzRange] | None]) -> list[MzRange] | None:
    """The ranges of conditions that are joined by AND.

    Each `(mz < a OR mz > b)` doubles the ranges, so a condition is left out once their SQL would grow too long.
    That only widens the windows. The conditions that narrow most for their length are taken first.
    """
    ordered = sorted(filter(None, parts), key=lambda part: (len(part) > 1 and _is_open(part), len(part)))
    if not ordered:
        return None
    found, most = ordered[0], 2000 + 3 * sum(map(_count_characters, ordered))
    for part in ordered[1:]:
        if len(part) * _count_characters(found) + len(found) * _count_characters(part) <= most:
            found = [one.intersect_with(other) for one, other in product(found, part)]
        elif _is_open(found) and not _is_open(part):
            found = part
    return found


class Conditions:
    """Reads m/z ranges out of the conditions on one table.

    `is_column(node, name)` says whether a node is that table's column. `leaf(node)` gives SQL for a value
    that a range may use, such as a literal or a target's column, and None for any other.
    """

    def __init__(self, is_column: Callable[[Node, str], bool], leaf: Callable[[Node], str | None]) -> None:
        self._is_column, self._leaf = is_column, leaf

    def value(self, node: Node) -> str | None:
        """SQL for the expression as a DOUBLE; None unless it is arithmetic independent of the table."""
        return f"({text})::DOUBLE" if (text := self._spell_arithmetic(node)) else None

    def _spell_arithmetic(self, node: Node) -> str | None:
        """SQL for the expression in the query's own types, so that it rounds as the query does."""
        node = node.unnest()
        signs: dict[type, str] = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/"}
        parts = [
            self._spell_arithmetic(child)
            for child in node.iter_expressions()
            if not isinstance(child, exp.DataType)
        ]
        if type(node) in signs:
            left, right = self._spell_arithmetic(node.this), self._spell_arithmetic(node.expression)
            return left and right and f"({left} {signs[type(node)]} {right})"
        if isinstance(node, exp.Neg | exp.Abs) and parts[0]:
            return f"(-({parts[0]}))" if isinstance(node, exp.Neg) else f"abs({parts[0]})"
        if type(node) is exp.Cast and node.to.is_type("double", "float") and parts[0]:
            return f"({parts[0]})::{node.to.sql('duckdb')}"
        if (
            isinstance(node, exp.Anonymous)
            and node.name.lower() in ("adduct_mz", "formula_mass")
            and all(parts)
        ):
            return f"{node.name}({', '.join(map(str, parts))})"
        return self._leaf(node)

    def _is_mz(self, node: Node) -> bool:
        return self._is_column(node.unnest(), "mz")

    def ranges(self, node: Node) -> list[MzRange] | None:
        """Ranges that together hold every m/z for which the condition can be true; None if it says nothing."""
        node = node.unnest()
        if isinstance(node, exp.And):
            return intersect_ranges(map(self.ranges, node.flatten()))
        if isinstance(node, exp.Or):
            parts = [self.ranges(part) for part in node.flatten()]
            return [found for part in parts for found in part or ()] if all(parts) else None
        single = self._find_range(node)
        return [single] if single and (single.low or single.high) else None

    def _find_range(self, node: Node) -> MzRange | None:
        if isinstance(node, exp.Between) and not node.args.get("symmetric"):
            low, high = self.value(node.args["low"]), self.value(node.args["high"])
            if self._is_mz(node.this):
                return MzRange(low, high)
            if self.value(node.this):  # x BETWEEN mz - t AND mz + t
                sides = (
                    self._solve_at_most(node.args["low"], node.this),
                    self._solve_at_most(node.this, node.args["high"]),
                )
                return sides[0].intersect_with(sides[1]) if sides[0] and sides[1] else None
            return (
                self._solve_distance(node.this, f"greatest(abs({low}), abs({high}))")
                if low and high
                else None
            )
        if isinstance(node, exp.LT | exp.LTE):
            return self._solve_at_most(node.this, node.expression)
        if isinstance(node, exp.GT | exp.GTE):
            return self._solve_at_most(node.expression, node.this)
        if isinstance(node, exp.EQ):
            others = (
                other
                for one, other in ((node.this, node.expression), (node.expression, node.this))
                if self._is_mz(one)
            )
            return next((MzRange(self.value(other), self.value(other)) for other in others), None)
        if isinstance(node, exp.Anonymous) and node.name.lower() == "within_ppm":
            arguments = list(node.expressions)
            if (
                len(arguments) == 3
                and isinstance(arguments[2], exp.PropertyEQ | exp.Kwarg)
                and arguments[2].name.lower() == "ppm"
            ):
                arguments[2] = arguments[2].expression
            ppm = self.value(arguments[2]) if len(arguments) == 3 else "10" if len(arguments) == 2 else None
            return self._solve_ppm(arguments[0], arguments[1], ppm) if ppm else None
        return None

    def _solve_at_most(self, small: Node, large: Node) -> MzRange | None:
        for side, other, is_high in ((small.unnest(), large, True), (large.unnest(), small, False)):
            limit = self.value(other)
            if (
                limit
                and isinstance(side, exp.Add | exp.Sub)
                and self._is_mz(side.this)
                and (shift := self.value(side.expression))
            ):
                side, limit = side.this, f"({limit} {'-' if isinstance(side, exp.Add) else '+'} {shift})"
            if limit and self._is_mz(side):
                return MzRange(None, limit) if is_high else MzRange(limit, None)
        limit = self.value(large)
        return self._solve_distance(small, limit, signed=True) if limit else None

    def _solve_distance(self, node: Node, limit: str, signed: bool = False) -> MzRange | None:
        """The range in which `node`, a distance such as abs(mz - 200), is at most `limit`.

        `signed` says that no abs() has been met yet. A signed distance is bounded on one side only, and gives
        None.
        """
        node = node.unnest()
        if isinstance(node, exp.Abs):
            return self._solve_distance(node.this, limit)
        if isinstance(node, exp.Mul | exp.Div):
            for distance, other in ((node.this, node.expression), (node.expression, node.this))[
                : 1 + isinstance(node, exp.Mul)
            ]:
                if factor := self.value(other):
                    scaled = f"{limit} {'/' if isinstance(node, exp.Mul) else '*'} {factor}"
                    return self._solve_distance(distance, f"if({factor} > 0, {scaled}, {_INFINITY})", signed)
        if signed:
            return None
        if isinstance(node, exp.Sub):
            for one, other in ((node.this, node.expression), (node.expression, node.this)):
                if self._is_mz(one) and (centre := self.value(other)):
                    return MzRange(f"({centre} - {limit})", f"({centre} + {limit})")
        if (
            isinstance(node, exp.Anonymous)
            and node.name.lower() == "ppm_error"
            and len(node.expressions) == 2
        ):
            return self._solve_ppm(node.expressions[0], node.expressions[1], limit)
        return None

    def _solve_ppm(self, observed: Node, expected: Node, ppm: str) -> MzRange | None:
        if self._is_mz(observed) and (centre := self.value(expected)):
            reach = f"abs({centre} * {ppm} / 1e6)"
        elif self._is_mz(expected) and (centre := self.value(observed)):
            reach = f"if(abs({ppm}) < 1e5, abs({centre} * {ppm} / (1e6 - abs({ppm}))), {_INFINITY})"
        else:
            return None
        return MzRange(f"({centre} - {reach})", f"({centre} + {reach})")

    def excludes_zeros(self, node: Node) -> bool:
        """Whether no point of intensity 0 can pass, so that null-marked points need not be filled."""
        node = node.unnest()
        if isinstance(node, exp.And):
            return any(map(self.excludes_zeros, node.flatten()))
        if not isinstance(node, exp.GT | exp.GTE) or not self._is_column(node.this.unnest(), "intensity"):
            return False
        least = node.expression
        return bool(
            least.is_number
            and (float(least.to_py()) > 0 or (isinstance(node, exp.GT) and least.to_py() == 0))
        )
