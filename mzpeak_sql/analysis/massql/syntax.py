"""A parsed MassQL query."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mzpeak_sql.errors import MzPeakError

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
THRESHOLDS = ("INTENSITYVALUE", "INTENSITYPERCENT", "INTENSITYTICPERCENT")
_DEFAULT_TOLERANCE = 0.1  # Th.


@dataclass(frozen=True)
class Operation:
    """Arithmetic that has a variable in it. The parser works out all other arithmetic."""

    sign: str
    left: Expression
    right: Expression
    depth: int


Expression = float | str | Operation  # A string is the variable X or Y.


def has_variable(expression: object, name: str) -> bool:
    if isinstance(expression, Operation):
        return has_variable(expression.left, name) or has_variable(expression.right, name)
    return expression == name


def evaluate_expression(expression: Expression, x: Any, y: Any = None) -> Any:
    """The value for arrays of X and Y. A division by zero gives a value that matches nothing."""
    if isinstance(expression, Operation):
        sides = (evaluate_expression(side, x, y) for side in (expression.left, expression.right))
        with np.errstate(all="ignore"):
            return OPERATORS[expression.sign](*sides)
    return {"X": x, "Y": y}[expression] if isinstance(expression, str) else expression


@dataclass(frozen=True)
class Qualifier:
    comparison: str  # =, < or >.
    values: tuple[Expression, ...]  # None for a flag, two for a range.
    start: int
    is_repeated: bool = False  # Whether it has replaced an earlier one of the same name.


@dataclass(frozen=True)
class Condition:
    name: str  # In capitals, such as MS2PROD. X=range() is XRANGE, and X=massdefect() is XDEFECT.
    values: tuple[
        Expression, ...
    ]  # An OR list, or the two ends of a range. Empty for ANY and for a subquery.
    subquery: Query | None
    qualifiers: Mapping[str, Qualifier]
    start: int  # The position in the query's text.
    text: str  # As it was written.

    @property
    def level(self) -> int | None:
        """The MS level of a condition on m/z. Others have none."""
        return int(self.name[2]) if self.name.startswith("MS") else None

    @property
    def is_on_precursor(self) -> bool:
        return self.name.endswith("PREC")

    @property
    def is_loss(self) -> bool:
        return self.name.endswith("NL")

    @property
    def is_any(self) -> bool:
        return not self.values and self.subquery is None

    @property
    def is_excluded(self) -> bool:
        return "EXCLUDED" in self.qualifiers

    @property
    def sets_y(self) -> bool:
        match = self.qualifiers.get("INTENSITYMATCH")
        return "INTENSITYMATCHREFERENCE" in self.qualifiers and match is not None and match.values == ("Y",)

    @property
    def matches_y(self) -> bool:
        return "INTENSITYMATCH" in self.qualifiers and "INTENSITYMATCHPERCENT" in self.qualifiers

    @property
    def has_x(self) -> bool:
        match = self.qualifiers["INTENSITYMATCH"].values if self.matches_y else ()
        return any(has_variable(value, "X") for value in (*self.values, *match))

    @property
    def can_anchor_x(self) -> bool:
        """Whether a spectrum passes only for values of X that one of its own peaks points to."""
        is_own = not self.is_excluded and "OTHERSCAN" not in self.qualifiers
        return self.level is not None and is_own and any(has_variable(value, "X") for value in self.values)

    def get_numbers(self, qualifier: str) -> tuple[float, ...]:
        """A qualifier's numbers, or none if it is not given."""
        given = self.qualifiers.get(qualifier)
        return tuple(value for value in given.values if isinstance(value, float)) if given else ()

    def compute_window(self, mz: Any) -> tuple[Any, Any]:
        """The ends of the window around an m/z or a loss. They are outside it."""
        if ppm := self.get_numbers("TOLERANCEPPM"):
            half = abs(ppm[0] * mz / 1e6)
        else:
            half = (self.get_numbers("TOLERANCEMZ") or (_DEFAULT_TOLERANCE,))[0]
        with np.errstate(all="ignore"):
            return mz - half, mz + half


@dataclass(frozen=True)
class Query:
    function: str | None  # In lower case. None gives the peaks themselves.
    level: int
    bin_width: Expression | None  # The TOLERANCE of scanrangesum.
    where: tuple[Condition, ...]
    filters: tuple[Condition, ...]
    start: int


def make_error(text: str, position: int, cause: str, remedy: str | None = None) -> MzPeakError:
    before = text[:position]
    line, column = before.count("\n") + 1, position - before.rfind("\n")
    return MzPeakError(cause, place=f"MassQL, line {line}, column {column}", remedy=remedy)
