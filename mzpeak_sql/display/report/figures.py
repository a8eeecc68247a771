"""How a panel's rows become a picture."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import plot
from mzpeak_sql.chemistry import terms
from mzpeak_sql.display.colours import COLOURS
from mzpeak_sql.display.plots.axes import add_legend, prepare_axes

_WIDE, _NARROW = (9.6, 3.0), (4.7, 2.9)
_MOST_TARGETS = 24


def _make_axes(size: tuple[float, float]) -> Any:
    from matplotlib.figure import Figure

    width, height = size
    return Figure(size).add_axes((0.8 / width, 0.5 / height, 1 - 1 / width, 1 - 0.95 / height))


def _render_svg(ax: Any) -> str:
    """The figure as a data URL of an SVG image. A browser runs no script in such an image."""
    from matplotlib import rc_context

    data = io.BytesIO()
    # The axis labels get fixed places. Otherwise matplotlib lays the ticks out several times to measure them,
    # which takes most of a report's time.
    if not ax.images:
        ax.xaxis.set_label_coords(0.5, -0.3 / (ax.figure.get_figheight() - 0.95))
        ax.yaxis.set_label_coords(-0.55 / (ax.figure.get_figwidth() - 1), 0.5)
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(
            data,
            format="svg",
            bbox_inches="tight" if ax.get_legend() or ax.images else None,
            metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
        )
    text = data.getvalue()
    return "data:image/svg+xml;base64," + base64.b64encode(text[text.index(b"<svg") :]).decode()


def _group_rows(rows: pa.Table, column: str) -> Iterator[tuple[Any, pa.Table]]:
    for value in pc.unique(rows[column]).to_pylist():
        yield value, rows.filter(pc.is_in(rows[column], pa.array([value], rows[column].type)))


def draw_traces(rows: pa.Table) -> Iterator[Any]:
    yield plot.chromatogram(rows, by="run", ax=_make_axes(_WIDE))


def draw_stored_traces(rows: pa.Table) -> Iterator[Any]:
    """Only traces of one kind and unit share an axis."""
    for kind, of_kind in _group_rows(rows, "type"):
        for unit, some in _group_rows(of_kind, "unit"):
            ax = plot.chromatogram(some, ax=_make_axes(_WIDE))
            ax.set_title(kind or some["id"][0].as_py(), loc="right", y=1, fontsize="medium", parse_math=False)
            if unit != terms.COUNTS:
                ax.set_ylabel(f"Value ({terms.NAMES.get(unit, unit) or 'no unit'})", parse_math=False)
            yield ax


def draw_target_traces(rows: pa.Table) -> Iterator[Any]:
    for _, (name, some) in zip(range(_MOST_TARGETS), _group_rows(rows, "name"), strict=False):
        ax = plot.chromatogram(some, by="run", ax=_make_axes(_NARROW))
        ax.set_title(name, loc="right", y=1, fontsize="medium", parse_math=False)
        yield ax


def draw_ion_images(rows: pa.Table) -> Iterator[Any]:
    for run, some in _group_rows(rows, "run"):
        ax = plot.ion_image(some, ax=_make_axes((4.7, 3.6)))
        ax.set_title(run, loc="left", fontsize="medium", parse_math=False)
        yield ax


def draw_distribution(rows: pa.Table, style: str = "default") -> Iterator[Any]:
    """Plot rows of three columns: series, value and count. The last two columns' names label the axes."""
    series, x, y = rows.column_names
    ax, drawn = prepare_axes(_make_axes(_NARROW), x, y), list[Any]()
    groups = list(_group_rows(rows, series))
    places = {
        value: at
        for at, value in enumerate(sorted(set(rows[x].to_pylist()), key=lambda v: (len(str(v)), str(v))))
    }
    for number, (_, some) in enumerate(groups):
        colour, values, counts = COLOURS[number % len(COLOURS)], some[x].to_pylist(), some[y].to_pylist()
        if style == "bars":
            width = 0.7 / len(groups)
            drawn.append(
                ax.bar(
                    np.array([places[v] for v in values]) + (number + 0.5) * width - 0.35,
                    counts,
                    width,
                    color=colour,
                )
            )
        else:
            marker = "." if len(values) < 30 and style == "default" else ""
            drawn += ax.plot(values, counts, color=colour, linewidth=1.1, marker=marker, drawstyle=style)
    if style == "bars":
        ax.set_xticks(range(len(places)), list(map(str, places)))
        ax.set_xlim(-0.9, len(places) - 0.1)
    ax.set_ylim(0, 1.08 * max(rows[y].to_pylist()) or 1)
    if len(groups) > 1:
        add_legend(ax, [str(name) for name, _ in groups], drawn)
    yield ax


DRAWERS: dict[str, Callable[[pa.Table], Iterator[Any]]] = {
    "traces": draw_traces,
    "stored traces": draw_stored_traces,
    "target traces": draw_target_traces,
    "image": draw_ion_images,
    "lines": draw_distribution,
    "steps": lambda rows: draw_distribution(rows, "steps-mid"),
    "bars": lambda rows: draw_distribution(rows, "bars"),
}


def draw_pictures(kind: str, rows: pa.Table) -> list[str]:
    return [_render_svg(ax) for ax in DRAWERS[kind](rows)]
