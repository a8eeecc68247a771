"""The SQL that defines a catalog's views and macros, made from the files in sql/.

A view's file opens with a comment that describes it, and each column's line ends in a comment that
describes the column; both become DuckDB comments. In a macro file, the comment above each macro does.
`{name}` stands for a table of engine/tables.py, and `{schema}` for the schema.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.filesystem import scan
from mzpeak_sql.engine.signal_functions import SIGNAL_VIEWS
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.quoting import identifier, literal

_HERE = Path(__file__).parent
# A wheel holds the files here; a checkout has them at its root.
SQL_FOLDER = _HERE / "sql_files" if (_HERE / "sql_files").is_dir() else _HERE.parent.parent / "sql"
# In the order of their creation: a macro may call those before it.
_MACRO_FILES = ("parameters", "numbers", "chemistry", "reading", "spectra", "extraction")
_RUN_COMMENT = "The source's file name without its extensions."


@dataclass(frozen=True)
class View:
    comment: str
    query: str
    columns: dict[str, str]


@dataclass(frozen=True)
class Macro:
    file: str
    name: str
    is_table: bool
    comment: str
    definition: str  # From the parameter list on.


def _prose(comment_lines: str) -> str:
    """The first paragraph of a comment. Later ones are notes for whoever edits the file."""
    return " ".join(re.sub(r"(?m)^-- ?", "", comment_lines).split("\n\n")[0].split())


@cache
def views() -> dict[str, View]:
    found = {}
    for path in sorted((SQL_FOLDER / "views").glob("*.sql")):
        text = path.read_text("utf-8")
        head, query = text[: text.index("\nSELECT")], text[text.index("\nSELECT") :]
        columns = {"run": _RUN_COMMENT, **dict(re.findall(r'(?m)(\w+)"?,\s+-- (.+)$', query))}
        found[path.stem] = View(_prose(head), re.sub(r"\s+-- .*", "", query), columns)
    return found


@cache
def macros() -> list[Macro]:
    pattern = re.compile(r"(?ms)((?:^--[^\n]*\n)*)^CREATE MACRO (\w+)(\(.*?);$")
    return [
        Macro(path.stem, name, " AS TABLE" in definition, _prose(comment), definition)
        for path in (SQL_FOLDER / "macros" / f"{file}.sql" for file in _MACRO_FILES)
        for comment, name, definition in pattern.findall(path.read_text("utf-8"))
    ]


def _further_columns(catalog: Catalog, view: str) -> Iterator[tuple[str, str, str]]:
    """The name, SQL and comment of each column that this catalog adds to a view."""
    if view in SIGNAL_VIEWS:
        entity = SIGNAL_VIEWS[view]
        for array, extra in catalog.arrays[entity.name].items():
            lists = _array_lists(catalog, view, array)
            yield extra.name, lists if view == "spectrum_arrays" else f"unnest({lists})", extra.comment
    elif view in catalog.extras:
        yield from ((name, identifier(name), comment) for name, _, comment in catalog.extra_columns(view))


def _array_lists(catalog: Catalog, view: str, array: str) -> str:
    for slot, names in catalog.arrays_by_slot(SIGNAL_VIEWS[view]).items():
        if array in names:
            return f"signal.{slot}[{names.index(array) + 1}]"
    return "NULL"


def view_query(catalog: Catalog, view: str) -> str:
    if view not in views():
        raise MzPeakError(f"there is no view {view!r}", remedy=f"The views are {', '.join(views())}.")

    def expand(match: re.Match[str]) -> str:
        if match[1] == "further":
            return "".join(
                f"{sql} AS {identifier(name)}, " for name, sql, _ in _further_columns(catalog, view)
            )
        if match[1] == "ion_mobility":
            return _array_lists(catalog, "spectrum_arrays", "ion_mobility")
        return scan(catalog, match[1])

    return re.sub(r"\{(\w+)\}", expand, views()[view].query)


def view_within(catalog: Catalog, view: str, request: str, few_calls: bool) -> str:
    """The query of `points` or `peaks`, confined to the windows that the SQL `request` names."""
    query = view_query(catalog, view).replace(
        f"_mzpeak_signal(_run, _index, '{view}')", f"_mzpeak_within(_run, _index, {request})"
    )
    return query.replace("/*/spectrum_signal'", "/*/indexed_signal'") if few_calls else query


def _create(macro: Macro, prefix: str, catalog: Catalog | None = None) -> str:
    body = re.sub(
        r"\{(\w+)\}",
        lambda m: scan(catalog, m[1]) if catalog and m[1] != "schema" else prefix,
        macro.definition,
    )
    return f"CREATE OR REPLACE MACRO {prefix}.{macro.name}{body}"


def chemistry() -> str:
    """Statements that create the macros for formulas and adducts, which need no run."""
    return ";".join(_create(macro, "main") for macro in macros() if macro.file == "chemistry")


def definitions(catalog: Catalog, schema: str) -> str:
    """Statements that create or replace every view and macro in `schema`."""
    prefix = identifier(schema)
    statements = []
    for name, view in views().items():
        statements.append(f"CREATE OR REPLACE VIEW {prefix}.{name} AS {view_query(catalog, name)}")
        statements.append(f"COMMENT ON VIEW {prefix}.{name} IS {literal(view.comment)}")
        comments = view.columns | {column: comment for column, _, comment in _further_columns(catalog, name)}
        statements += [
            f"COMMENT ON COLUMN {prefix}.{name}.{identifier(column)} IS {literal(comment)}"
            for column, comment in comments.items()
        ]
    for macro in macros():
        statements.append(_create(macro, prefix, catalog))
        kind = "MACRO TABLE" if macro.is_table else "MACRO"
        statements.append(f"COMMENT ON {kind} {prefix}.{macro.name} IS {literal(macro.comment)}")
    return ";\n".join(statements)
