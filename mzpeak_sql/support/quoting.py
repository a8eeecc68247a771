"""The one place where text from users and files is made safe for another language."""

from __future__ import annotations

import html
import re


def quote_literal(text: str) -> str:
    """`text` as a SQL string."""
    return "'" + text.replace("'", "''").replace("\0", "\ufffd") + "'"


def quote_identifier(name: str) -> str:
    """`name` as a SQL identifier."""
    return '"' + name.replace('"', '""').replace("\0", "\ufffd") + '"'


def quote_dot_argument(text: str) -> str:
    """`text` as an argument of one of the DuckDB shell's dot commands."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def escape_html(text: object) -> str:
    """`text` as HTML."""
    return html.escape(str(text))


def escape_script_json(text: str) -> str:
    """JSON for the inside of an HTML script element, which a "</script>" in one of its strings would end."""
    return text.replace("<", "\\u003c")


def quote_csv_cell(expression: str, separator: str = ",") -> str:
    """SQL that turns a VARCHAR expression into a cell of a CSV file or, with a tab, of a TSV file.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers do not.
    """
    marks = "" if separator == "\t" else ",;"
    inert = (
        f"CASE WHEN regexp_matches({expression}, '^[=+@\\t\\r-].') "
        f"AND TRY_CAST({expression} AS DOUBLE) IS NULL THEN '''' || {expression} ELSE {expression} END"
    )
    return (
        f"""CASE WHEN {expression} = '' OR regexp_matches({expression}, '["{marks}\\r\\n\\t]') """
        f"""THEN '"' || replace({inert}, '"', '""') || '"' ELSE {inert} END"""
    )


def escape_workbook_text(text: str) -> str:
    """`text` for a cell of an .xlsx file, which spells a character that XML cannot hold as _x001B_.

    Text that already looks like such a code gets its underscore spelled out, so that it stays as it is.
    """
    unsafe = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
    return re.sub(unsafe, lambda match: f"_x{ord(match[0]):04X}_", text)


def escape_terminal_cell(expression: str) -> str:
    """SQL that does to a VARCHAR expression about what `escape_controls` does."""
    return rf"regexp_replace(replace({expression}, chr(10), '\n'), '[\x00-\x1f\x7f-\x9f]', chr(65533), 'g')"


def escape_controls(text: str) -> str:
    """`text` with control characters spelled out, so that a terminal shows and does not obey them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
