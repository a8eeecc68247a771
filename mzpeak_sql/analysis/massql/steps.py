"""A statement that is built as a chain of named steps, each a common table expression.

Templates are written in this package. Whatever comes from a query enters them as a sqlglot node, never as text.
"""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

import sqlglot
from sqlglot import exp

from mzpeak_sql.analysis.massql.syntax import Expression, Operation

_OPERATIONS = {"+": exp.Add, "-": exp.Sub, "*": exp.Mul, "/": exp.Div}
_EXACT_DIGITS = (
    15  # DuckDB reads 1.5 as a DECIMAL, and one with more digits may not become the nearest DOUBLE.
)


def convert_expression(value: Expression) -> exp.Expr:
    """Arithmetic as SQL, in which X is the column x."""
    if isinstance(value, Operation):
        left, right = convert_expression(value.left), convert_expression(value.right)
        return exp.paren(_OPERATIONS[value.sign](this=left, expression=right), copy=False)
    if isinstance(value, str):
        return exp.column("x")
    digits = repr(value)
    return exp.Literal.number(f"{digits}e0" if len(digits) > _EXACT_DIGITS and "e" not in digits else digits)


@lru_cache(maxsize=512)
def _parse_template(template: str) -> exp.Expr:
    return sqlglot.parse_one(template, dialect="duckdb")


def fill_template(template: str, **parts: exp.Expr) -> exp.Expr:
    """Parse SQL, and put the `parts` in place of `$name`."""
    tree = _parse_template(template).copy()
    for placeholder in list(tree.find_all(exp.Placeholder)):
        placeholder.replace(parts[placeholder.name].copy())
    return tree


class Steps:
    def __init__(self) -> None:
        self._steps: dict[str, tuple[str, dict[str, exp.Expr]]] = {}
        self._uses = Counter[str]()

    def add(self, name: str, template: str, **parts: exp.Expr) -> str:
        """Add a step, and return its name, which is numbered if it was taken."""
        self._uses[name] += 1
        name += f"_{self._uses[name]}" * (self._uses[name] > 1)
        self._steps[name] = template, parts
        return name

    def write_statement(self, last: str) -> str:
        """The SQL for the rows of the step `last`, with only the steps that it needs."""
        needed, built = {last}, {}
        for name, (template, parts) in reversed(self._steps.items()):
            if name in needed:
                built[name] = fill_template(template, **parts)
                needed |= {table.name for table in built[name].find_all(exp.Table)}
        statement = built.pop(last)
        used = [
            exp.CTE(this=step, alias=exp.TableAlias(this=exp.to_identifier(name)))
            for name, step in reversed(built.items())
        ]
        statement.set("with_", exp.With(expressions=used))
        return statement.sql(
            "duckdb", pretty=True, copy=False, normalize_functions="lower", max_text_width=110
        )
