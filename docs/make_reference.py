"""Print docs/reference.md from the product's own comments, docstrings and help. A test keeps the two equal."""

from __future__ import annotations

import inspect
import tempfile
from collections.abc import Iterator
from typing import Any

import click
import duckdb

import mzpeak_sql
from mzpeak_sql import library
from mzpeak_sql.cli.group import commands
from mzpeak_sql.engine import definitions


def every_view() -> duckdb.DuckDBPyConnection:
    con = mzpeak_sql.connect()
    with tempfile.TemporaryDirectory() as folder:
        library.write(f"{folder}/empty.json", [])
        library.register(con, f"{folder}/empty.json")
    return con


def _views() -> Iterator[str]:
    con = every_view()
    for name, view in (definitions.load_views() | definitions.load_views("library")).items():
        yield f"### {name}\n\n{view.comment}\n\n| Column | Type | Meaning |\n|---|---|---|"
        query = "SELECT column_name, data_type, comment FROM duckdb_columns() WHERE table_name = ? AND NOT internal"
        for column, kind, comment in con.execute(query, [name]).fetchall():
            yield f"| `{column}` | {'list of structs' if 'STRUCT' in kind else kind} | {comment} |"
        yield ""


def _macros() -> Iterator[str]:
    yield "| Macro | Kind | Gives |\n|---|---|---|"
    for macro in definitions.load_macros():
        if not macro.name.startswith("_"):
            yield f"| `{macro.signature}` | {'table' if macro.is_table else 'value'} | {macro.comment} |"
    yield ""


def all_commands(
    command: click.Command = commands, parent: click.Context | None = None
) -> Iterator[click.Context]:
    context = click.Context(
        command,
        parent,
        command.name,
        terminal_width=110,
        max_content_width=110,
        help_option_names=["-h", "--help"],
    )
    if isinstance(command, click.Group):
        for inner in command.commands.values():
            yield from all_commands(inner, context)
    else:
        yield context


def all_functions(owner: Any = mzpeak_sql, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in sorted(dir(owner) if owner is mzpeak_sql else owner.__all__):
        found = getattr(owner, name)
        if inspect.ismodule(found):
            yield from all_functions(found, f"{name}.")
        elif callable(found):
            yield prefix + name, found


def _functions() -> Iterator[str]:
    for name, function in all_functions():
        signature = inspect.signature(function)
        bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
        shown = signature.replace(parameters=bare, return_annotation=signature.empty)
        yield f"### {name}\n\n`{name}{shown}`\n\n{inspect.getdoc(function)}\n"


def reference() -> str:
    helps = (f"### {c.command_path}\n\n```text\n{c.get_help()}\n```\n" for c in all_commands())
    parts = {"Views": _views(), "Macros": _macros(), "Commands": helps, "Python": _functions()}
    opening = "# Reference\n\nMade by `python docs/make_reference.py > docs/reference.md`. Names that start with `_` are not public.\n"
    opening += (
        "Other pages explain [Yogimass libraries](libraries.md#yogimass-libraries), [null marking](writing.md#options)\n"
        "and [Thin Waist](formats.md#your-own-reader).\n"
    )
    return "\n".join(
        [opening, *(line for title, lines in parts.items() for line in (f"## {title}\n", *lines))]
    )


if __name__ == "__main__":
    print(reference(), end="")
