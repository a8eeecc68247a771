"""How a panel's rows become a picture."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import plot
from mzpeak_sql.chemistry import terms
from mzpeak_sql.display.colours import COLOURS, DASHES
from mzpeak_sql.display.plots.axes import INTENSITY_LABEL, TIME_LABEL, add_legend, prepare_axes
from mzpeak_sql.display.plots.traces import draw_lines, fetch_traces
from mzpeak_sql.display.review.packing import choose_window

_WIDE, _NARROW = (9.6, 3.0), (4.7, 2.9)


@dataclass(frozen=True)
class ShownRuns:
    """The runs in the pictures. Each keeps its colour in every panel, even where others have no data."""

    names: list[str]
    groups: Mapping[str, str]  # The group of each run, or nothing if there is no sample sheet.

    def number_colours(self, runs: list[str]) -> list[int]:
        """The colours of these runs' groups, or else their own."""
        order = list(dict.fromkeys(self.groups.values() or self.names))
        return [order.index(self.groups.get(run, run)) for run in runs]

    def add_group(self, run: str) -> str:
        return f"{run} ({self.groups[run]})" if run in self.groups else run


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


def _choose_styles(colours: list[int], kinds: list[str], runs: ShownRuns) -> list[int]:
    """A line's colour tells its run or group, and its dashes the kind of scan.

    With one run, or more kinds than dashes, each pair of them gets a colour instead.
    """
    order = list(dict.fromkeys(filter(None, kinds)))
    if len(runs.names) == 1 or len(order) > len(DASHES):
        pairs = list(dict.fromkeys(zip(colours, kinds, strict=True)))
        return [pairs.index(pair) for pair in zip(colours, kinds, strict=True)]
    return [
        colour % len(COLOURS) + len(COLOURS) * (order.index(kind) if kind else 0)
        for colour, kind in zip(colours, kinds, strict=True)
    ]


def draw_traces(rows: pa.Table, runs: ShownRuns) -> Iterator[Any]:
    found, traces = fetch_traces(rows, ["run"], False)
    _, names, kinds = map(list, zip(*traces, strict=True))
    ax = prepare_axes(_make_axes(_WIDE), TIME_LABEL, INTENSITY_LABEL)
    styles = _choose_styles(runs.number_colours(names), kinds, runs)
    lines = draw_lines(ax, found, list(traces.values()), styles)
    is_named = len(runs.names) > 1 or bool(runs.groups)
    labels = (
        ", ".join(filter(None, (runs.groups.get(run, run) * is_named, kind)))
        for run, kind in zip(names, kinds, strict=True)
    )
    legend = dict(zip(labels, lines, strict=True))
    if any(legend):
        add_legend(ax, list(legend), list(legend.values()))
    yield ax


def draw_stored_traces(rows: pa.Table, runs: ShownRuns) -> Iterator[Any]:
    """Only traces of one kind and unit share an axis."""
    for kind, of_kind in _group_rows(rows, "type"):
        for unit, some in _group_rows(of_kind, "unit"):
            ax = plot.chromatogram(some, ax=_make_axes(_WIDE))
            ax.set_title(kind or some["id"][0].as_py(), loc="right", y=1, fontsize="medium", parse_math=False)
            if unit != terms.COUNTS:
                ax.set_ylabel(f"Value ({terms.NAMES.get(unit, unit) or 'no unit'})", parse_math=False)
            yield ax


def draw_target_traces(rows: pa.Table, runs: ShownRuns) -> Iterator[Any]:
    """Each target around its peaks, which are shaded, with a dashed line at its expected time."""
    for name, some in _group_rows(rows, "name"):
        ax, peaks, legend = (
            prepare_axes(_make_axes(_NARROW), TIME_LABEL, INTENSITY_LABEL),
            some.to_pylist(),
            {},
        )
        found = [peak for peak in peaks if peak["start_time"] is not None]
        starts, ends = zip(
            *(choose_window(p["start_time"], p["end_time"], p["expected_time"], 0.6) for p in found or peaks),
            strict=True,
        )
        for peak, number in zip(peaks, runs.number_colours(some["run"].to_pylist()), strict=True):
            time, height = np.array(peak["times"] or []), np.array(peak["intensities"] or [])
            shown, colour = (time >= min(starts)) & (time <= max(ends)), COLOURS[number % len(COLOURS)]
            (line,) = ax.plot(time[shown], height[shown], color=colour, linewidth=1.1)
            legend[runs.groups.get(peak["run"], peak["run"])] = line
            if peak["start_time"] is not None:
                inside = (time >= peak["start_time"]) & (time <= peak["end_time"])
                ax.fill_between(
                    time[inside], height[inside], color=colour, alpha=0.3 / len(peaks) ** 0.5, linewidth=0
                )
        if peaks[0]["expected_time"] is not None:
            ax.axvline(peaks[0]["expected_time"], color="#333333", linestyle="--", linewidth=0.8)
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", nbins=5)
        ax.set_title(
            name + " (not found)" * (not found), loc="right", y=1, fontsize="medium", parse_math=False
        )
        if len(runs.names) > 1:
            add_legend(ax, list(legend), list(legend.values()))
        yield ax


def draw_ion_images(rows: pa.Table, runs: ShownRuns) -> Iterator[Any]:
    for run, some in _group_rows(rows, "run"):
        yield plot.ion_image(some, ax=_make_axes((4.7, 3.6)), title=runs.add_group(run))


def draw_distribution(rows: pa.Table, runs: ShownRuns, style: str = "default") -> Iterator[Any]:
    """Plot rows of a run, perhaps a kind of scan, a value and a count. The last two columns' names label the axes."""
    *_, x, y = rows.column_names
    ax, drawn = prepare_axes(_make_axes(_NARROW), x, y), list[Any]()
    lines = {
        (run, kind): some
        for run, of_run in _group_rows(rows, "run")
        for kind, some in (_group_rows(of_run, "kind") if "kind" in rows.column_names else [("", of_run)])
    }
    styles = _choose_styles([runs.names.index(run) for run, _ in lines], [kind for _, kind in lines], runs)
    is_one_run = len(runs.names) == 1
    places = {
        value: at
        for at, value in enumerate(sorted(set(rows[x].to_pylist()), key=lambda v: (len(str(v)), str(v))))
    }
    for number, some in enumerate(lines.values()):
        dashes, shade = divmod(styles[number], len(COLOURS))
        colour, values, counts = COLOURS[shade], some[x].to_pylist(), some[y].to_pylist()
        if style == "bars":
            width = 0.7 / len(lines)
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
            drawn += ax.plot(
                values,
                counts,
                color=colour,
                linewidth=1.1,
                marker=marker,
                drawstyle=style,
                linestyle=DASHES[dashes % len(DASHES)],
            )
    if style == "bars":
        ax.set_xticks(range(len(places)), list(map(str, places)))
        ax.set_xlim(-0.9, len(places) - 0.1)
    ax.set_ylim(0, 1.08 * max(rows[y].to_pylist()) or 1)
    if len(lines) > 1 or not is_one_run:
        labels = [
            ", ".join(filter(None, (runs.add_group(run) * (not is_one_run), kind))) for run, kind in lines
        ]
        add_legend(ax, labels, drawn)
    yield ax


DRAWERS: dict[str, Callable[[pa.Table, ShownRuns], Iterator[Any]]] = {
    "traces": draw_traces,
    "stored traces": draw_stored_traces,
    "target traces": draw_target_traces,
    "image": draw_ion_images,
    "lines": draw_distribution,
    "steps": lambda rows, runs: draw_distribution(rows, runs, "steps-mid"),
    "bars": lambda rows, runs: draw_distribution(rows, runs, "bars"),
}


def draw_pictures(kind: str, rows: pa.Table, runs: ShownRuns) -> list[str]:
    return [_render_svg(ax) for ax in DRAWERS[kind](rows, runs)]
