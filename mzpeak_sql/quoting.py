"""The one place where text from users and files is made safe for another language."""

from __future__ import annotations

import html


def literal(text: str) -> str:
    """`text` as a SQL string."""
    return "'" + text.replace("'", "''").replace("\0", "\ufffd") + "'"


def identifier(name: str) -> str:
    """`name` as a SQL identifier."""
    return '"' + name.replace('"', '""').replace("\0", "\ufffd") + '"'


def dot_argument(text: str) -> str:
    """`text` as an argument of one of the DuckDB shell's dot commands."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def markup(text: object) -> str:
    """`text` as HTML."""
    return html.escape(str(text))


def csv_cell(expression: str) -> str:
    """SQL that turns a VARCHAR expression into a CSV cell.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers do not.
    """
    inert = (
        f"CASE WHEN regexp_matches({expression}, '^[=+@\\t\\r-].') "
        f"AND TRY_CAST({expression} AS DOUBLE) IS NULL THEN '''' || {expression} ELSE {expression} END"
    )
    return (
        f"""CASE WHEN {expression} = '' OR regexp_matches({expression}, '[",;\\r\\n\\t]') """
        f"""THEN '"' || replace({inert}, '"', '""') || '"' ELSE {inert} END"""
    )


def terminal_cell(expression: str) -> str:
    """SQL that does to a VARCHAR expression about what `printable` does."""
    return rf"regexp_replace(replace({expression}, chr(10), '\n'), '[\x00-\x1f\x7f-\x9f]', chr(65533), 'g')"


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a terminal shows and does not obey them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
