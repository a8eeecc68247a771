"""`COPY (query) TO 'x.mzpeak' (FORMAT mzpeak, …)`, which DuckDB itself does not know."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import duckdb
from sqlglot import Dialect
from sqlglot.errors import TokenError
from sqlglot.tokenizer_core import Token, TokenType

from mzpeak_sql.engine.sql_text import Parameters
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import resolve_path
from mzpeak_sql.formats import registry, suffixes
from mzpeak_sql.formats.mzpeak.write.options import CHOICES, Options, parse_switch
from mzpeak_sql.support.quoting import quote_literal

_SWITCHES = ("overwrite", "centroid")
_ROLES = ("spectra", "points", "chromatograms")
# The names from which DuckDB's COPY picks a fitting format by itself.
_DUCKDB_SUFFIXES = ("csv", "txt", "json", "jsonl", "ndjson", "parquet", "xlsx")
_HAS_EXCEL = "FROM duckdb_extensions() WHERE extension_name = 'excel' AND (installed OR loaded)"
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE)


@dataclass(frozen=True)
class CopyStatement:
    query: str
    path: str
    inputs: dict[str, str]  # Further queries, under "spectra", "points" or "chromatograms".
    options: Options


def _split_tokens(tokens: list[Token], separator: str) -> list[list[Token]]:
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


def _split_target(tokens: list[Token]) -> tuple[list[Token], list[Token]]:
    """What follows TO, as the target and its options. The target is a string, a parameter, a name or `(expression)`."""
    depth = 0
    for at, token in enumerate(tokens):
        follows_mark = tokens[at - 1].token_type in (TokenType.DOT, TokenType.PARAMETER)
        if at and not depth and not follows_mark and token.token_type != TokenType.DOT:
            return tokens[:at], tokens[at:]
        depth += (token.token_type in _OPENING) - (token.token_type in _CLOSING)
    return tokens, []


def _evaluate_target(
    con: duckdb.DuckDBPyConnection, text: str, tokens: list[Token], target: list[Token], params: Parameters
) -> str:
    """The path that DuckDB would write to, or "" if the statement is faulty, which DuckDB will then say."""
    if target[0].token_type not in (TokenType.L_PAREN, TokenType.PLACEHOLDER, TokenType.PARAMETER):
        return "".join(token.text for token in target)
    values = params if isinstance(params, Mapping) else dict(enumerate(params or (), 1))
    given = {str(name).lower(): quote_literal(str(value)) for name, value in values.items()}
    marks = [token.start for token in tokens if token.token_type == TokenType.PLACEHOLDER]
    expression, position, remaining = "SELECT ", target[0].start, iter(target)
    for token in remaining:
        if token.token_type in (TokenType.PLACEHOLDER, TokenType.PARAMETER):
            last = token if token.start in marks else next(remaining, token)
            name = str(marks.index(token.start) + 1) if token.start in marks else last.text.lower()
            expression += text[position : token.start] + given.get(name, "NULL")
            position = last.end + 1
    try:
        return str(con.sql(expression + text[position : target[-1].end + 1]).fetchall()[0][0] or "")
    except duckdb.Error:
        return ""


def _is_written_by_hand(path: str, form: str | None, given: dict[str, str]) -> bool:
    """Whether the query itself builds the file's bytes or lines, as of an MSP file, for DuckDB to store."""
    has_no_header = given.get("header", "").lower() in ("false", "0")
    named = registry.find_format(path)
    if named and named.is_lines and has_no_header and (form == "csv" or not (form or named.is_written)):
        return True
    return form == "blob"


def _add_tab_separator(text: str, target: list[Token], options: list[Token]) -> str:
    """Add a tab DELIMITER to a COPY, since DuckDB would put commas in a .tsv file.

    Its older syntax has no brackets.
    """
    tab = "DELIMITER '\t'"
    if not options:
        at, added = target[-1].end + 1, f" ({tab})"
    elif options[0].token_type == TokenType.L_PAREN:
        at, added = options[0].end + 1, f"{tab}, "
    elif any(token.text.upper() in ("DELIMITER", "DELIMITERS") for token in options):
        return text
    else:
        at, added = options[0].start, f"{tab} "
    return text[:at] + added + text[at:]


def parse_copy(con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None) -> CopyStatement | str:
    """A `CopyStatement` if the statement writes spectra, and otherwise the SQL for DuckDB to run.

    A format that contradicts the file's name is an error.

    Queries are cut from the text and reach DuckDB as they were typed.
    """
    try:
        tokens = _split_tokens(Dialect.get_or_raise("duckdb").tokenize(text), ";")[0]
    except TokenError:
        return text
    parts = _split_tokens(tokens[1:], "TO")
    if not tokens or tokens[0].token_type != TokenType.COPY or len(parts) != 2 or not all(parts):
        return text
    source, (target, rest) = parts[0], _split_target(parts[1])
    if source[0].token_type == TokenType.FROM:  # COPY FROM DATABASE a TO b
        return text

    def get_source_text(stretch: list[Token]) -> str:
        if stretch[0].token_type == TokenType.L_PAREN and stretch[-1].token_type == TokenType.R_PAREN:
            return text[stretch[0].end + 1 : stretch[-1].start]
        return stretch[0].text if len(stretch) == 1 else text[stretch[0].start : stretch[-1].end + 1]

    rest = rest[1:] if rest and rest[0].text.upper() == "WITH" else rest
    given = {
        name.text.lower(): get_source_text(value)
        if (value := [t for t in more if t.token_type != TokenType.EQ])
        else "true"
        for name, *more in filter(None, _split_tokens(rest[1:-1], ","))
    }
    path = _evaluate_target(con, text, tokens, target, params)
    form = given.pop("format").lower() if "format" in given else None
    if _is_written_by_hand(path, form, given):
        return text
    asked = next(iter(registry.list_by_suffix(form or "")), None)
    if asked and not asked.is_written:
        raise suffixes.make_format_error(asked, path)
    if registry.find_format(path) is None and asked is None:
        suffix = registry.split_suffix(path)[0]
        has_separator = bool(given.keys() & {"delimiter", "delim", "sep", "separator"})
        if suffixes.ROW_SUFFIXES.get(suffix) == "tsv" and form in (None, "csv") and not has_separator:
            return _add_tab_separator(text, target, rest)
        if suffix == "xlsx" and not con.sql(_HAS_EXCEL).fetchall():
            remedy = "Use `mzpeak-sql query -o x.xlsx`, or a data frame's to_excel()."
            raise MzPeakError("COPY to a workbook needs DuckDB's excel extension", path, remedy=remedy)
        if not rest and suffix not in _DUCKDB_SUFFIXES:
            suffixes.warn_of_unknown_suffix(path, "CSV")
        return text
    suffixes.check_spectra_name(resolve_path(path), given.get("container", "").lower(), form)
    if target[0].token_type != TokenType.STRING:
        raise MzPeakError(
            f"COPY to {registry.join_names(registry.list_written())} needs its path as a string in single quotes",
            path or None,
        )
    options: dict[str, Any] = {name: given.pop(name).lower() for name in CHOICES if name in given}
    options |= {name: parse_switch(name, given.pop(name)) for name in _SWITCHES if name in given}
    for name in given:
        if name not in _ROLES:
            known = ", ".join((*CHOICES, *_SWITCHES, *_ROLES))
            raise MzPeakError(f"COPY to an archive has no option {name}", remedy=f"Its options are {known}.")
    query = (
        get_source_text(source)
        if source[0].token_type == TokenType.L_PAREN
        else f"FROM {text[source[0].start : source[-1].end + 1]}"
    )
    return CopyStatement(query, path, given, Options(**options))
