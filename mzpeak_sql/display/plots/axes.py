"""Axes and legends."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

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


def make_grid(count: int, x: str, y: str, wide: bool) -> list[Axes]:
    """The axes of a new figure, which share their labels. `wide` ones leave room for a legend each."""
    from matplotlib import pyplot

    across = min(count, 2 if wide else 4)
    down = -(-count // across)
    width, height = (5.8, 2.8) if wide else (2.9, 1.9)
    figure = pyplot.figure(figsize=(width * across + 1, height * down + 0.5), layout="constrained")
    figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    axes = [prepare_axes(figure.add_subplot(down, across, at + 1), "", "") for at in range(count)]
    for ax in axes:
        ax.locator_params(nbins=4)
    return axes


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def add_legend(owner: Any, labels: list[str], handles: list[Any], **style: Any) -> None:
    """Put a legend beside axes or a figure. Labels come from files, so a $ in one is not read as mathematics."""
    shown = [shorten(label, 44) for label in labels[:12]]
    title = f"{len(shown)} of {len(labels)}" if len(labels) > len(shown) else None
    style = {"fontsize": "small", "loc": "upper left", "bbox_to_anchor": (1, 1)} | style
    box = owner.legend(handles[:12], [""] * len(shown), frameon=False, title=title, **style)
    for text, label in zip(box.get_texts(), shown, strict=True):
        text.set(text=label, parse_math=False)
