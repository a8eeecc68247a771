"""Pictures of query results, on matplotlib.

Each function takes a relation, a data frame or an Arrow table, draws on `ax` or a new figure, and returns the axes.
"""

from __future__ import annotations

from typing import Any

import duckdb
import numpy as np

from mzpeak_sql.engine.failures import translated
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.errors import MzPeakError, missing_extra
from mzpeak_sql.quoting import identifier
from mzpeak_sql.ragged import Floats

try:
    from matplotlib.axes import Axes
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import FuncFormatter, MaxNLocator
except ImportError:
    raise missing_extra("matplotlib", "plot") from None

__all__ = ["chromatogram", "heatmap", "ion_image", "mirror", "spectrum"]

# Okabe and Ito's colours, which stay apart for colour-blind readers, and some more.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#333333",
    "#882255",
    "#999933",
    "#888888",
)
_LABEL_ROOM = {"center": (-0.05, 0.05), "left": (-0.004, 0.1), "right": (-0.1, 0.004)}  # Shares of the width.
_MZ, _TIME, _INTENSITY = "m/z (Th)", "Time (min)", "Intensity (counts)"


def styled(ax: Axes | None, x: str, y: str, size: tuple[float, float] = (8, 3.6)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    return ax


def legend(ax: Axes, labels: list[str], handles: list[Any]) -> None:
    """Beside the axes, with names from files shown as they are."""
    shown = [label if len(label) <= 44 else f"{label[:43]}…" for label in labels[:12]]
    title = f"{len(shown)} of {len(labels)}" if len(labels) > len(shown) else None
    box = ax.legend(
        handles[:12],
        [""] * len(shown),
        frameon=False,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        title=title,
    )
    for text, label in zip(box.get_texts(), shown, strict=True):
        text.set(text=label, parse_math=False)


def _relation(data: Any, *needed: str) -> duckdb.DuckDBPyRelation:
    """With lists unnested, so that a row of spectrum_arrays does as well as rows of points."""
    relation = as_relation(None, data, "the data")
    if missing := [name for name in needed if name not in relation.columns]:
        raise MzPeakError(
            f"the data lacks the column {' and '.join(missing)}",
            remedy=f"It has {', '.join(relation.columns)}.",
        )
    lists = [
        name
        for name, kind in zip(relation.columns, relation.types, strict=True)
        if kind.id == "list" and name in needed
    ]
    return (
        relation.project(f"* REPLACE ({', '.join(f'unnest({name}) AS {name}' for name in lists)})")
        if lists
        else relation
    )


def _columns(relation: duckdb.DuckDBPyRelation, *names: str, label: str = "''") -> dict[str, Any]:
    known = " AND ".join(f"isfinite({name}::DOUBLE)" for name in names)
    with translated():
        chosen = relation.filter(known).project(
            ", ".join([*(f"{name}::DOUBLE AS {name}" for name in names), f"{label} AS label"])
        )
        return {name: np.asarray(values) for name, values in chosen.fetchnumpy().items()}


def _label(relation: duckdb.DuckDBPyRelation, *names: str) -> str:
    present = [f"coalesce({identifier(name)}::VARCHAR, '')" for name in names if name in relation.columns]
    return f"concat_ws(chr(31), {', '.join(present)})" if present else "''"


def _one(data: Any, what: str, names: tuple[str, ...], apart: tuple[str, ...]) -> list[Floats]:
    relation = _relation(data, *names)
    found = _columns(relation, *names, label=_label(relation, *apart))
    if len(kinds := set(found["label"])) > 1:
        raise MzPeakError(
            f"the data holds {len(kinds)} {what}", remedy=f"Choose one by {' and '.join(apart)}."
        )
    order = np.argsort(found[names[0]], kind="stable")
    return [found[name][order] for name in names]


def _peaks(
    ax: Axes, mz: Floats, height: Floats, top: int, profile: bool | None, colour: str, span: float
) -> Any:
    """Draw, and label the tallest peaks that have room for a label."""
    if profile is None:  # A profile has zeros between its peaks, or points on a grid.
        steps = np.diff(mz)
        profile = len(mz) > 8 and bool(
            (height == 0).mean() > 0.05 or np.median(np.abs(np.diff(steps))) < 0.05 * np.median(steps)
        )
    drawn = (
        ax.plot(mz, height, color=colour, linewidth=0.9)[0]
        if profile
        else ax.vlines(mz, 0, height, color=colour, linewidth=1.1)
    )
    size = np.abs(height)
    tallest = size.max(initial=0)
    free = np.where(size >= 0.02 * tallest, size, 0)
    if profile:  # Only an apex is a peak.
        free[(np.diff(size, prepend=0) < 0) | (np.diff(size, append=0) > 0)] = 0
    while top > 0 and free.any():
        at = free.argmax()
        distance = (mz - mz[at]) / (span or 1)
        free[
            (np.abs(distance) <= 0.004) | ((np.abs(distance) <= 0.1) & (size > size[at] - 0.06 * tallest))
        ] = 0
        taller = distance[size > size[at]]
        # A label goes beside its peak if a taller one would run through it.
        for align, (left, right) in _LABEL_ROOM.items():
            if not ((taller >= left) & (taller <= right)).any():
                rise, edge = (3, "bottom") if height[at] > 0 else (-3, "top")
                ax.annotate(
                    f"{mz[at]:.4f}",
                    (mz[at], height[at]),
                    (0, rise),
                    textcoords="offset points",
                    ha=align,
                    va=edge,
                    fontsize="small",
                )
                top -= 1
                break
    return drawn


def spectrum(data: Any, *, top: int = 5, profile: bool | None = None, ax: Axes | None = None) -> Axes:
    """One spectrum from `mz` and `intensity`, with its `top` peaks labelled.

    It is drawn as a line if `profile`, and otherwise as sticks. By default the points decide.
    """
    mz, intensity = _one(data, "spectra", ("mz", "intensity"), ("run", "spectrum_index"))
    ax = styled(ax, _MZ, _INTENSITY)
    _peaks(ax, mz, intensity, top, profile, COLOURS[0], np.ptp(mz) if len(mz) else 0)
    ax.set_ylim(min(0, intensity.min(initial=0)), 1.12 * intensity.max(initial=0) or 1)
    return ax


def mirror(
    upper: Any,
    lower: Any,
    *,
    labels: tuple[str, str] = ("query", "reference"),
    top: int = 4,
    ax: Axes | None = None,
) -> Axes:
    """Two spectra head to tail, each as a percentage of its base peak."""
    spectra = [
        _one(data, "spectra", ("mz", "intensity"), ("run", "spectrum_index")) for data in (upper, lower)
    ]
    ax, every = (
        styled(ax, _MZ, "Intensity (% of base peak)", (8, 4.4)),
        np.concatenate([mz for mz, _ in spectra]),
    )
    drawn = [
        _peaks(
            ax,
            mz,
            sign * intensity / (intensity.max(initial=0) or 1),
            top,
            None,
            colour,
            np.ptp(every) if len(every) else 0,
        )
        for (mz, intensity), sign, colour in zip(spectra, (100, -100), COLOURS, strict=False)
    ]
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylim=(-116, 116), yticks=range(-100, 101, 50))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    legend(ax, list(labels), drawn)
    return ax


def chromatogram(data: Any, *, by: str | list[str] | None = None, ax: Axes | None = None) -> Axes:
    """Traces from `time` and `intensity`, overlaid.

    There is one for each value of the columns `by`: by default run, name, id and chromatogram_index.
    """
    chosen = [by] if isinstance(by, str) else by
    relation = _relation(data, "time", "intensity", *(chosen or ()))
    names = ("run", "name", "id", *["chromatogram_index"] * ("id" not in relation.columns))
    found = _columns(
        relation, "time", "intensity", label=_label(relation, *(names if chosen is None else chosen))
    )
    numbers: dict[str, int] = {}
    trace = np.array([numbers.setdefault(label, len(numbers)) for label in found["label"]], np.int64)
    order = np.lexsort((found["time"], trace))
    ax, lines = styled(ax, _TIME, _INTENSITY), []
    for number, rows in enumerate(np.split(order, np.flatnonzero(np.diff(trace[order])) + 1)):
        lines += ax.plot(
            found["time"][rows], found["intensity"][rows], color=COLOURS[number % len(COLOURS)], linewidth=1.1
        )
    if len(numbers) > 1:
        parts = [label.split("\x1f") for label in numbers]
        varying = [at for at, values in enumerate(zip(*parts, strict=False)) if len(set(values)) > 1]
        legend(ax, [", ".join(part[at] for at in varying) for part in parts], lines)
    ax.margins(x=0)
    ax.set_ylim(bottom=None if (found["intensity"] < 0).any() else 0)
    return ax


def heatmap(data: Any, *, bins: tuple[int, int] = (300, 200), ax: Axes | None = None) -> Axes:
    """m/z by time, from `time`, `mz` and `intensity`, coloured by the highest intensity in each bin.

    SQL does the binning, into `bins` along time and m/z, so a whole run never enters Python.
    """
    relation = _relation(data, "time", "mz", "intensity").filter("intensity > 0 AND time IS NOT NULL")
    ax = styled(ax, _TIME, _MZ, (8, 4.6))
    with translated():
        ((start, end, low, high, times),) = relation.aggregate(
            "min(time), max(time), min(mz), max(mz), count(DISTINCT time)"
        ).fetchall()
        if not times:
            return ax
        # With several spectra to a bin, none is empty for want of a spectrum.
        across, up = max(min(bins[0], times // 2), 1), bins[1]
        end, high = max(end, start + 1e-3), max(high, low + 1e-3)
        cell = "least(floor(({} - {}) / {} * {}), {} - 1)::INTEGER"
        x, y = (
            cell.format("time", start, end - start, across, across),
            cell.format("mz", low, high - low, up, up),
        )
        cells = relation.aggregate(
            f"greatest({x}, 0) AS x, greatest({y}, 0) AS y, max(intensity)::DOUBLE AS top", "ALL"
        ).fetchnumpy()
    grid = np.full((up, across), np.nan)
    grid[cells["y"], cells["x"]] = cells["top"]
    scale = LogNorm(float(np.nanpercentile(grid, 5)), float(np.nanmax(grid)))
    image = ax.imshow(
        grid,
        "magma_r",
        scale,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=(start, end, low, high),
    )
    ax.figure.colorbar(image, ax=ax, label=_INTENSITY)
    return ax


def ion_image(data: Any, *, ax: Axes | None = None) -> Axes:
    """An image from `pixel_x`, `pixel_y` and `intensity`, with the first row at the top."""
    x, y, intensity = _one(data, "images", ("pixel_x", "pixel_y", "intensity"), ("run", "pixel_z"))
    ax = styled(ax, "x (pixels)", "y (pixels)", (5.6, 4.4))
    if len(x):
        rows, columns = (y - y.min()).astype(int), (x - x.min()).astype(int)
        grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        grid[rows, columns] = 0
        np.add.at(grid, (rows, columns), intensity)
        image = ax.imshow(
            grid,
            "viridis",
            interpolation="nearest",
            extent=(x.min() - 0.5, x.max() + 0.5, y.max() + 0.5, y.min() - 0.5),
        )
        ax.figure.colorbar(image, ax=ax, label=_INTENSITY)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    return ax
