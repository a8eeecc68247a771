"""`COPY (query) TO 'x.mzpeak' (FORMAT mzpeak, …)`, which DuckDB itself does not know."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sqlglot import Dialect
from sqlglot.errors import TokenError
from sqlglot.tokenizer_core import Token, TokenType

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.locate import is_archive_name, is_mgf_name
from mzpeak_sql.writer.options import CHOICES, Options

_ROLES = ("spectra", "points", "chromatograms")
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE)


@dataclass(frozen=True)
class Copy:
    query: str
    path: str
    inputs: dict[str, str]  # Further queries, by role.
    options: Options


def _split(tokens: list[Token], separator: str) -> list[list[Token]]:
    """The stretches between the separators that stand outside all brackets."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.token_type in _OPENING) - (token.token_type in _CLOSING)
        quoted = token.token_type in (TokenType.STRING, TokenType.IDENTIFIER)
        if not depth and not quoted and token.text.upper() == separator:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def parse_copy(text: str) -> Copy | None:
    """None for any other statement. Queries are cut from the text and reach DuckDB as they were typed."""
    try:
        tokens = _split(Dialect.get_or_raise("duckdb").tokenize(text), ";")[0]
    except TokenError:
        return None
    parts = _split(tokens[1:], "TO")
    if not tokens or tokens[0].token_type != TokenType.COPY or len(parts) != 2 or not all(parts):
        return None
    source, (target, *rest) = parts

    def typed(stretch: list[Token]) -> str:
        if stretch[0].token_type == TokenType.L_PAREN and stretch[-1].token_type == TokenType.R_PAREN:
            return text[stretch[0].end + 1 : stretch[-1].start]
        return stretch[0].text if len(stretch) == 1 else text[stretch[0].start : stretch[-1].end + 1]

    rest = rest[1:] if rest and rest[0].text.upper() == "WITH" else rest
    given = {
        name.text.lower(): typed(value)
        if (value := [t for t in more if t.token_type != TokenType.EQ])
        else "true"
        for name, *more in filter(None, _split(rest[1:-1], ","))
    }
    named = "mgf" if is_mgf_name(target.text) else "mzpeak" if is_archive_name(target.text) else ""
    if (form := given.pop("format", named).lower()) not in ("mzpeak", "mgf"):
        return None
    if (form == "mgf") != (named == "mgf"):
        raise MzPeakError("FORMAT mgf and a name that ends in .mgf go together", target.text)
    if target.token_type != TokenType.STRING:
        raise MzPeakError("COPY to an archive needs its path as a string in single quotes")
    options: dict[str, Any] = {name: given.pop(name).lower() for name in CHOICES if name in given}
    overwrite = given.pop("overwrite", "false").lower()
    if overwrite not in ("true", "false", "1", "0"):
        raise MzPeakError(f"overwrite must be true or false, not {overwrite!r}")
    for name in given:
        if name not in _ROLES:
            known = ", ".join((*CHOICES, "overwrite", *_ROLES))
            raise MzPeakError(f"COPY to an archive has no option {name}", remedy=f"Its options are {known}.")
    query = (
        typed(source)
        if source[0].token_type == TokenType.L_PAREN
        else f"FROM {text[source[0].start : source[-1].end + 1]}"
    )
    return Copy(query, target.text, given, Options(**options, overwrite=overwrite in ("true", "1")))
