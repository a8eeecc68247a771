"""The SQL that defines a catalog's views and macros, made from the files in sql/.

A view's file opens with a comment that describes it, and each column's line ends in a comment that
describes the column; both become DuckDB comments. In a macro file, the comment above each macro does.
`{name}` stands for a table of engine/tables.py, or for a part that `build_view_query` names. In a macro, `main.`
stands for the schema: it is no placeholder, because the same files must run as they are in the stock shell.
`{catalog}` is the catalog's number, for a function that needs the runs while a query is bound.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.filesystem import build_scan_sql
from mzpeak_sql.engine.signal_functions import SIGNAL_VIEWS
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import redact_urls
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

_HERE = Path(__file__).parent
# A wheel holds the files here; a checkout has them at its root.
SQL_FOLDER = _HERE / "sql_files" if (_HERE / "sql_files").is_dir() else _HERE.parent.parent / "sql"
# DuckDB checks a macro as it is made, so each file may call only those before it.
_SCALARS = ("macros/parameters", "macros/measures", "macros/chemistry", "macros/windows")
_DECODE_CENTROIDS = "_mzpeak_signal(_run, _index, 'centroids')"
_RUN_COMMENT = "The source's file name without its extensions."


@dataclass(frozen=True)
class View:
    comment: str
    query: str
    columns: dict[str, str]

    def comments(self, on: str, kind: str = "VIEW", further: dict[str, str] | None = None) -> Iterator[str]:
        yield f"COMMENT ON {kind} {on} IS {quote_literal(self.comment)}"
        for column, comment in (self.columns | (further or {})).items():
            yield f"COMMENT ON COLUMN {on}.{quote_identifier(column)} IS {quote_literal(comment)}"


@dataclass(frozen=True)
class Macro:
    name: str
    is_table: bool
    comment: str
    definition: str  # From the parameter list on.

    @property
    def signature(self) -> str:
        return self.name + self.definition[: self.definition.index(") AS") + 1]


def fill_placeholders(template: str, find_sql: Callable[[str], str]) -> str:
    """Put SQL in place of each `{name}`. That SQL is not searched again, so it may hold a user's braces."""
    return re.sub(r"\{(\w+)\}", lambda match: find_sql(match[1]), template)


def _read_first_paragraph(comment_lines: str) -> str:
    """The first paragraph of a comment. Later ones are notes for whoever edits the file."""
    return " ".join(re.sub(r"(?m)^-- ?", "", comment_lines).split("\n\n")[0].split())


@cache
def load_views(folder: str = "views") -> dict[str, View]:
    found = {}
    for path in sorted((SQL_FOLDER / folder).glob("*.sql")):
        text = path.read_text("utf-8")
        head, query = text[: text.index("\nSELECT")], text[text.index("\nSELECT") :]
        columns = {"run": _RUN_COMMENT} if "    run," in query else {}
        columns |= re.findall(r'(?m)(\w+)"?,\s+-- (.+)$', query)
        found[path.stem] = View(_read_first_paragraph(head), re.sub(r"\s+-- .*", "", query), columns)
    return found


def _parse_macros(text: str) -> dict[str, Macro]:
    pattern = re.compile(r"(?ms)((?:^--[^\n]*\n)*)^CREATE OR REPLACE MACRO (\w+)(\(.*?);$")
    return {
        name: Macro(name, " AS TABLE" in body, _read_first_paragraph(comment), body)
        for comment, name, body in pattern.findall(text)
    }


def _join_files(*names: str) -> str:
    return "\n".join((SQL_FOLDER / f"{name}.sql").read_text("utf-8") for name in names)


def build_standalone_script() -> str:
    """The one script for the stock shell: the plain decoder, the macros, and the views."""
    decoder = (f"plain/{name}" for name in ("header", "metadata", "signal", "reading"))
    return _join_files(
        *decoder, *_SCALARS, "portable/extraction", "macros/targets", "macros/traces", "plain/views"
    )


@cache
def load_macros(portable: bool = False) -> list[Macro]:
    """In an order in which they can be made. The `portable` ones call no Python."""
    files: tuple[str, ...]
    if portable:
        files = ("portable/scan_notes", "portable/extraction", "macros/targets", "macros/traces")
    else:
        files = ("python/traces", "macros/traces", "python/reading", "python/library", "python/chemistry")
        files += ("python/quantify", "python/massql")
    return list(_parse_macros(_join_files(*_SCALARS, *files)).values())


def _list_further_columns(catalog: Catalog, view: str) -> Iterator[tuple[str, str, str]]:
    """The name, SQL and comment of each column that this catalog adds to a view."""
    if view in SIGNAL_VIEWS:
        entity = SIGNAL_VIEWS[view]
        for array, extra in catalog.arrays[entity.name].items():
            lists = _build_array_lists(catalog, view, array)
            values = lists if view == "spectrum_arrays" else f"unnest({lists})"
            yield extra.name, _refuse_undecodable(catalog, view, array, values), extra.comment
    elif view == "sample_sheet":
        yield from (
            (name, quote_identifier(name), "From the sample sheet.")
            for name in catalog.study[view].column_names[1:]
        )
    elif view in catalog.extras:
        yield from (
            (name, quote_identifier(name), comment) for name, _, comment in catalog.list_extra_columns(view)
        )


def _refuse_undecodable(catalog: Catalog, view: str, array: str, values: str) -> str:
    """Where only some runs can decode an array, a query that asks the others for it fails, and gets no NULL."""
    refusals = catalog.refusals.get((SIGNAL_VIEWS[view], array), {})
    cases = "".join(
        f"WHEN {key} THEN error({quote_literal(redact_urls(text))}) " for key, text in refusals.items()
    )
    return f"coalesce({values}, CASE _run {cases}END)" if cases else values


def _build_array_lists(catalog: Catalog, view: str, array: str) -> str:
    for slot, names in catalog.sort_arrays_into_slots(SIGNAL_VIEWS[view]).items():
        if array in names:
            return f"signal.{slot}[{names.index(array) + 1}]"
    return "NULL"


def build_view_query(catalog: Catalog, view: str, parts: Mapping[str, str] | None = None) -> str:
    """A view's SQL for one catalog. `parts` gives other SQL for some of its placeholders."""
    if view not in load_views():
        raise MzPeakError(f"there is no view {view!r}", remedy=f"The views are {', '.join(load_views())}.")

    def find_sql(placeholder: str) -> str:
        if parts and placeholder in parts:
            return parts[placeholder]
        if placeholder == "further":
            return "".join(
                f"{sql} AS {quote_identifier(name)}, "
                for name, sql, _ in _list_further_columns(catalog, view)
            )
        if placeholder == "ion_mobility":
            return _build_array_lists(catalog, "spectrum_arrays", "ion_mobility")
        if placeholder == "decode":
            return f"_mzpeak_signal(_run, _index, {quote_literal(view)})"
        return build_scan_sql(catalog, placeholder)

    return fill_placeholders(load_views()[view].query, find_sql)


def build_confined_query(catalog: Catalog, view: str, request: str, few_calls: bool) -> str:
    """The SQL of `points` or `peaks`, reading only some m/z windows.

    `request` is SQL for `decode_signal_within`'s request.
    """
    parts = {"decode": f"_mzpeak_within(_run, _index, {request})"}
    if few_calls:
        parts["spectrum_signal"] = build_scan_sql(catalog, "indexed_signal")
    return build_view_query(catalog, view, parts)


def build_narrowed_query(catalog: Catalog, view: str, arrays: Collection[str], chosen: str | None) -> str:
    """The SQL of `points` or `peaks`, with at least the `arrays` among its columns.

    `chosen` is the right side and condition of a SEMI JOIN to `_all`, which picks the spectra to decode.
    """
    spectra, index = build_scan_sql(catalog, "spectrum_signal"), "_index"
    if chosen:
        # DuckDB gathers a join's sparse output into full vectors, unless it has a list. So a list keeps each call
        # to one row group, which limits the memory.
        spectra = (
            f"(SELECT _all.* FROM (SELECT *, [_index] AS _boxed FROM {spectra}) AS _all SEMI JOIN {chosen})"
        )
        index = "_boxed[1]"
    arguments = f"_run, {index}, {quote_literal(view)}"
    if set(arrays) - {"intensity"}:
        return build_view_query(
            catalog, view, {"spectrum_signal": spectra, "decode": f"_mzpeak_signal({arguments})"}
        )
    values = (
        f"unnest(_mzpeak_intensities({arguments})) AS intensity"
        if arrays or view == "peaks"
        else f"unnest(range(_mzpeak_count({arguments}))) AS _point"
    )
    return f"SELECT run, _index AS spectrum_index, ms_level, time, {values} FROM {spectra}"


def _build_macro_source(catalog: Catalog, name: str) -> str:
    """The SQL for a macro's `FROM {name}`: a table, or the view `peaks` with profiles picked."""
    if name == "centroids":
        return f"({build_view_query(catalog, 'peaks', {'decode': _DECODE_CENTROIDS})})"
    return build_scan_sql(catalog, name)


def define_macros(
    found: Iterable[Macro], schema: str = "main", catalog: Catalog | None = None
) -> Iterator[str]:
    prefix = quote_identifier(schema)
    for macro in found:
        body = re.sub(
            r"\bmain\.|\{schema\}",
            lambda match: f"{prefix}." if match[0] == "main." else quote_literal(schema),
            macro.definition.replace("{catalog}", str(catalog.number if catalog else "NULL")),
        )
        yield f"CREATE OR REPLACE {'TEMP ' * (schema == 'temp')}MACRO {prefix}.{macro.name}" + (
            re.sub(r"FROM \{(\w+)\}", lambda match: f"FROM {_build_macro_source(catalog, match[1])}", body)
            if catalog
            else body
        )
        yield f"COMMENT ON MACRO{' TABLE' * macro.is_table} {prefix}.{macro.name} IS {quote_literal(macro.comment)}"


def build_view_comments(catalog: Catalog, view: str, on: str, kind: str = "VIEW") -> Iterator[str]:
    """Statements that give the object `on` the comments of a view and its columns."""
    return load_views()[view].comments(
        on, kind, {column: comment for column, _, comment in _list_further_columns(catalog, view)}
    )


def define_objects(catalog: Catalog, schema: str, leaving: Collection[str] = ()) -> str:
    """Statements that create or replace every view and macro in `schema`, but for the names in `leaving`."""
    statements = []
    for name in (name for name in load_views() if name not in leaving):
        qualified = f"{quote_identifier(schema)}.{name}"
        statements += [
            f"CREATE OR REPLACE {'TEMP ' * (schema == 'temp')}VIEW {qualified} AS {build_view_query(catalog, name)}",
            *build_view_comments(catalog, name, qualified),
        ]
    wanted = (macro for macro in load_macros() if macro.name not in leaving)
    return ";\n".join([*statements, *define_macros(wanted, schema, catalog)])
