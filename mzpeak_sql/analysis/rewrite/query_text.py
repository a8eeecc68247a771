"""A query's text, edited at the places that sqlglot found. What is not edited stays as it was typed."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import sqlglot
from sqlglot import TokenType, exp

from mzpeak_sql.support.quoting import quote_identifier

_OPENING_WITH = re.compile(r"(?is)(\s|--[^\n]*|/\*.*?\*/)*+WITH(\s+RECURSIVE)?\b")


@dataclass
class QueryText:
    text: str
    _edits: list[tuple[int, int, str]] = field(default_factory=list)
    _first_ctes: list[str] = field(default_factory=list)

    @property
    def is_edited(self) -> bool:
        return bool(self._edits)

    @staticmethod
    def _locate_name(table: exp.Table) -> tuple[int, int]:
        return table.parts[0].meta["start"], table.parts[-1].meta["end"] + 1

    def quote_name(self, table: exp.Table) -> str:
        return self.text[slice(*self._locate_name(table))]

    def is_replaced(self, table: exp.Table) -> bool:
        return any(edit[:2] == self._locate_name(table) for edit in self._edits)

    def replace_table(self, table: exp.Table, source: str) -> None:
        """Put the SQL `source` in place of a table's name, which stays as the alias if there is no other."""
        alias = "" if table.alias else f" AS {quote_identifier(table.name)}"
        self._edits.append((*self._locate_name(table), source + alias))

    def add_cte(self, definition: str, after: exp.CTE | None) -> None:
        """Add a CTE right after the CTE `after`, so that it can read that one. With None it goes first."""
        if after is None:
            self._first_ctes.append(definition)
            return
        start, depth, in_body = after.args["alias"].this.meta["start"], 0, False
        for token in sqlglot.tokenize(self.text, "duckdb"):
            if token.start >= start:
                depth += {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1}.get(token.token_type, 0)
                in_body |= depth == 0 and token.token_type == TokenType.ALIAS
                if in_body and depth == 0 and token.token_type == TokenType.R_PAREN:
                    self._edits.append((token.end + 1, token.end + 1, f", {definition}"))
                    return

    def apply_edits(self) -> str:
        text = self.text
        for start, stop, new in sorted(self._edits, reverse=True):
            text = text[:start] + new + text[stop:]
        if not self._first_ctes:
            return text
        opening, ctes = _OPENING_WITH.match(text), ", ".join(self._first_ctes)
        return f"{opening[0]} {ctes},{text[opening.end() :]}" if opening else f"WITH {ctes}\n{text}"


def number_placeholders(text: str) -> str:
    """Replace each ? with $1, $2, …, so that the syntax tree shows which parameter a placeholder stands for."""
    tokens = sqlglot.tokenize(text, "duckdb")
    marks = [token.start for token in tokens if token.token_type.name in ("PLACEHOLDER", "QDCOLON")]
    for number, at in reversed(list(enumerate(marks, 1))):
        text = f"{text[:at]}${number}{' ' * text[at + 1 : at + 2].isalnum()}{text[at + 1 :]}"
    return text
