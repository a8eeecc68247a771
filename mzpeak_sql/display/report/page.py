"""Running the panels' queries, which are in sql/report.sql, and making the page around them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.analysis.extraction.trace_warnings import MixedScansWarning
from mzpeak_sql.api.statements import sql
from mzpeak_sql.display.groups import UNGROUPED, choose_group_column, read_groups
from mzpeak_sql.display.report.figures import ShownRuns, draw_pictures
from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.definitions import SQL_FOLDER
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.progress_bar import watch_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import redact_urls
from mzpeak_sql.support import activity
from mzpeak_sql.support.quoting import escape_html, quote_identifier, quote_literal
from mzpeak_sql.version import __version__

_MOST_ROWS = 2000
_HALF_WIDTH = ("lines", "steps", "bars")
# These statements return only a count of rows, and get no panel.
_CHANGES = ("CREATE", "INSERT", "UPDATE", "DELETE", "COPY")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; max-width: 1080px; margin: 2rem auto; padding: 0 1rem }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 0 2rem }
section { grid-column: span 2; border-top: 1px solid #d9dee4; padding-bottom: 1rem; break-inside: avoid }
@media (min-width: 800px) { section.half { grid-column: span 1 } }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin: 1rem 0 .3rem }
p, summary { color: #5b6773; font-size: .88rem; margin: .2rem 0 .6rem } summary { cursor: pointer; margin: .4rem 0 0 }
img { max-width: 100% } .small img { max-width: 49% } .rows { overflow: auto; max-height: 36rem }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: left; border-bottom: 1px solid #e8ebef; vertical-align: top }
th { position: sticky; top: 0; background: #f3f5f8 } .number { text-align: right } td.number { white-space: nowrap }
.warnings { background: #fff6e0; padding: 0 1rem; overflow-wrap: anywhere }
pre { background: #f3f5f8; padding: .7rem; overflow-x: auto; font-size: .8rem }
"""


def _format_cell(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_format_cell, value))}]"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) >= 1e5 or 0 < abs(value) < 1e-4 else f"{value:.8g}"
    return (
        ""
        if value is None
        else f"{value:,}"
        if type(value) is int and abs(value) >= 1e4
        else escape_html(value)
    )


def _render_table(rows: pa.Table) -> str:
    columns = [column.to_pylist() for column in rows[:_MOST_ROWS].columns]
    is_number = [any(type(value) in (int, float, Decimal) for value in column) for column in columns]
    styles = [' class="number"' * flag for flag in is_number]
    head = "".join(
        f"<th{style}>{escape_html(name)}</th>" for style, name in zip(styles, rows.column_names, strict=True)
    )
    lines = (
        "".join(f"<td{s}>{_format_cell(v)}</td>" for s, v in zip(styles, row, strict=True))
        for row in zip(*columns, strict=True)
    )
    more = f"<p>The first {_MOST_ROWS:,} rows.</p>" * (len(rows) > _MOST_ROWS)
    return f'<div class="rows"><table><tr>{head}</tr>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>{more}'


def _render_panels(con: duckdb.DuckDBPyConnection, script: str, runs: ShownRuns, ours: bool) -> Iterator[str]:
    """Each query is a panel, titled by its comment. Other statements are shown with the query after them."""
    earlier: list[str] = []
    for number, statement in enumerate(sql_text.split_statements(con, script), 1):
        _, comment, query = re.split(r"\A((?:\s*--[^\n]*)*)\s*", statement)
        title, *notes = [line.strip("- \t") for line in comment.strip().split("\n\n")[-1].split("\n")]
        title, _, kind = title.rstrip("]").partition(" [") if ours else (title or f"Query {number}", "", "")
        with activity.report_work(title, watch_progress(con)), translate_errors():
            relation = sql(con, query)
            if relation is None or con.extract_statements(query)[0].type.name in _CHANGES:
                earlier.append(query)
                continue
            rows = (relation if kind else relation.limit(_MOST_ROWS + 1)).to_arrow_table()
        if ours and not len(rows):
            continue
        if kind:
            body = "".join(
                f'<img alt="{escape_html(title)}" src="{source}">'
                for source in draw_pictures(kind, rows, runs)
            )
        else:
            body = _render_table(
                rows.select(
                    [
                        at
                        for at, column in enumerate(rows.columns)
                        if not ours or column.null_count < len(rows)
                    ]
                )
            )
        style = "half" if kind in _HALF_WIDTH else "small" if kind == "target traces" else ""
        note = f"<p>{escape_html(' '.join(notes))}</p>" * bool(notes)
        needed = [text for text in earlier if not ours or f" {text.split()[3]}" in query]
        listing = escape_html(redact_urls(";\n\n".join([*needed, query])))
        shown = f"<details><summary>SQL</summary><pre>{listing}</pre></details>"
        yield f'<section class="{style}"><h2>{escape_html(title)}</h2>{note}{body}{shown}</section>'
        earlier = earlier if ours else []


def render_page(
    con: duckdb.DuckDBPyConnection,
    targets: str | None,
    ppm: float,
    own: Mapping[str, str],
    group: str | None = None,
) -> str:
    with translate_errors():
        runs = [run for (run,) in con.sql("SELECT run FROM runs").fetchall()]
        sheet = con.sql("FROM sample_sheet").to_arrow_table()
    groups, shown = {}, "SELECT run FROM runs ORDER BY run LIMIT 10"
    if (column := choose_group_column(sheet, group)) is not None:
        groups = read_groups(sheet, column)
        groups |= {run: UNGROUPED for run in runs if run not in groups}
        shown = (
            "SELECT run FROM runs LEFT JOIN (SELECT DISTINCT ON (run) * FROM sample_sheet) s USING (run) "
            f"ORDER BY row_number() OVER (PARTITION BY s.{quote_identifier(column)} ORDER BY run), run LIMIT 10"
        )
    with translate_errors():
        drawn = ShownRuns(sorted(run for (run,) in con.sql(shown).fetchall()), groups)
    # Without ./ quantify() would take a bare file name for the name of a table.
    path = targets if targets is None or re.search(r"[/\\.]", targets) else f"./{targets}"
    values = {"targets": quote_literal(path or ""), "ppm": f"{ppm:g}", "shown": shown}
    general, for_targets = (
        re.sub(r"\{(targets|ppm|shown)\}", lambda match: values[match[1]], part)
        for part in (SQL_FOLDER / "report.sql").read_text("utf-8").split("-- == With targets ==")
    )
    with translate_errors(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", MixedScansWarning)  # The panels show each kind of scan by itself.
        # Expected of a run without MS1 spectra, which just gets no such panel.
        warnings.filterwarnings("ignore", ".*the query gives no rows")
        sections = list(_render_panels(con, general, drawn, ours=True))
        if targets is not None:
            warnings.filterwarnings("always", ".*the query gives no rows")
            sections += _render_panels(con, for_targets, drawn, ours=True)
        con.execute("DROP TABLE IF EXISTS temp.found_peaks")
    if notes := list(dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))):
        items = "".join(f"<li>{escape_html(note)}</li>" for note in notes)
        sections.insert(0, f'<section class="warnings"><h2>Warnings</h2><ul>{items}</ul></section>')
    for note in notes:
        warnings.warn(note, stacklevel=2)
    for path, script in own.items():
        try:
            with translate_errors():
                sections += _render_panels(con, script, drawn, ours=False)
        except MzPeakError as error:
            raise error.within(path) from None
    title = escape_html(" and ".join(runs) if len(runs) < 3 else f"{len(runs):,} runs")
    note = f" Pictures show {'10 runs, from each group in turn' if groups else 'the first 10 runs'}." * (
        len(runs) > 10
    )
    note += f" Groups are from the sample sheet's column {escape_html(column)}." * bool(groups)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title><style>{_STYLE}</style></head>
<body><h1>{title}</h1><p>Made by mzpeak-sql {__version__}.{note}</p>
<main>{"".join(sections)}</main></body></html>
"""
