"""Writing the review page: page.html, with the style, the scripts and a block of data for each compound."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from string import Template
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.display.colours import COLOURS
from mzpeak_sql.display.groups import UNGROUPED, read_groups
from mzpeak_sql.files.urls import redact_urls
from mzpeak_sql.support.quoting import escape_html, escape_script_json
from mzpeak_sql.version import __version__

_FOLDER = Path(__file__).parent
# After the first three, the order is that of FIELDS in page.js.
_PEAKS = """
SELECT target_index, label, mz, run, area, height, apex_time, start_time, end_time, expected_time,
    round(100 * background / nullif(area, 0)), ppm_error, flag, trace
FROM peaks JOIN targets USING (target_index) WHERE target_index BETWEEN $1 AND $2 ORDER BY target_index
"""
_ROWS_AT_A_TIME = 20_000


def _describe_study(runs: Sequence[str], sheet: pa.Table | None, column: str | None) -> dict[str, Any]:
    """The runs and their groups. Without groups, a few runs get a colour each, and many share one."""
    if sheet is not None and column is not None:
        groups = read_groups(sheet, column)
    else:
        groups = {run: run if len(runs) <= len(COLOURS) else "all runs" for run in runs}
    groups = {run: group for run, group in groups.items() if run in runs}
    groups |= {run: UNGROUPED for run in runs if run not in groups}
    names = list(dict.fromkeys(groups.values()))
    # Past the palette, hues are a golden angle apart.
    colours = [*COLOURS, *(f"hsl({at * 137.5 % 360} 60% 45%)" for at in range(len(names)))]
    return {
        "column": column,
        "groups": [{"name": name, "colour": colour} for name, colour in zip(names, colours, strict=False)],
        "runs": [{"name": run, "group": names.index(groups[run])} for run in runs],
    }


def _render_block(attribute: str, data: str) -> str:
    return f'<script type="application/json" {attribute}>{escape_script_json(data)}</script>\n'


def _format_number(value: float | None, digits: int = 6) -> str:
    return "null" if value is None or value - value != 0 else f"{value:.{digits}g}"  # JSON has no NaN.


def _render_compounds(con: duckdb.DuckDBPyConnection, runs: Sequence[str]) -> Iterator[str]:
    numbers, step = {run: str(at) for at, run in enumerate(runs)}, max(_ROWS_AT_A_TIME // len(runs), 1)
    targets = [index for (index,) in con.execute("SELECT target_index FROM targets ORDER BY ALL").fetchall()]
    for at in range(0, len(targets), step):
        rows = con.execute(_PEAKS, [targets[at], targets[at : at + step][-1]]).fetchall()
        for _, group in groupby(rows, lambda row: row[0]):
            some = list(group)
            peaks = ",".join(
                f"[{numbers[run]},{','.join(map(_format_number, values))},{_format_number(ppm, 3)},{json.dumps(flag)},{trace}]"
                for _, _, _, run, *values, ppm, flag, trace in some
            )
            head = f'"name":{json.dumps(some[0][1])},"mz":{_format_number(some[0][2], 10)}'
            yield _render_block('class="compound"', f'{{{head},"peaks":[{peaks}]}}')


def _render_notes(notes: Mapping[str, Sequence[str]]) -> str:
    return "".join(
        f'<section class="warnings"><h2>{title}</h2><ul>'
        + "".join(f"<li>{escape_html(redact_urls(item))}</li>" for item in items)
        + "</ul></section>"
        for title, items in notes.items()
        if items
    )


def render_review(
    con: duckdb.DuckDBPyConnection,
    runs: Sequence[str],
    sheet: pa.Table | None,
    column: str | None,
    query: str,
    notes: Mapping[str, Sequence[str]],
) -> Iterator[str]:
    """The page in pieces, from the tables `peaks` and `targets` on `con`. `notes` are lists under their titles."""
    template, style, *scripts = (
        (_FOLDER / name).read_text("utf-8") for name in ("page.html", "page.css", "drawing.js", "page.js")
    )
    script = "".join(scripts)
    ((count,),) = con.execute("SELECT count(*) FROM targets").fetchall()
    values = {
        "title": f"{count:,} target{'s' * (count != 1)} in {len(runs):,} run{'s' * (len(runs) != 1)}",
        "version": __version__,
        "query": escape_html(redact_urls(query)),
        "notes": _render_notes(notes),
        "style": style,
        "script": script,
        # The browser runs only the script that has this hash.
        "hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    before, after = (Template(part).substitute(values) for part in template.split("$data"))
    yield before + _render_block('id="study"', json.dumps(_describe_study(runs, sheet, column)))
    yield from _render_compounds(con, runs)
    yield after
