"""Colours, axes and legends."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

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
MZ_LABEL, TIME_LABEL, INTENSITY_LABEL = "m/z (Th)", "Time (min)", "Intensity (counts)"


def prepare_axes(ax: Axes | None, x: str, y: str, size: tuple[float, float] = (8, 3.6)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    return ax


def add_legend(ax: Axes, labels: list[str], handles: list[Any]) -> None:
    """Put a legend beside the axes. Labels come from files, so a $ in one is not read as mathematics."""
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
