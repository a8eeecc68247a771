"""A spectrum, and two head to tail."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from mzpeak_sql.chemistry.peptides import Fragment, list_fragments
from mzpeak_sql.display.colours import COLOURS
from mzpeak_sql.display.plots.axes import INTENSITY_LABEL, MZ_LABEL, add_legend, prepare_axes
from mzpeak_sql.display.plots.columns import fetch_one_item
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats

# The room that a label needs to the left and right of its peak, by alignment, as shares of the m/z range.
_LABEL_ROOM = {"center": (-0.05, 0.05), "left": (-0.004, 0.1), "right": (-0.1, 0.004)}
_UNMATCHED = "#b4b9bf"
_ION_COLOURS = dict(zip("bycza", COLOURS, strict=False))
_RAISED = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")


def _is_profile(mz: Floats, height: Floats) -> bool:
    """Guess whether points are a profile, which has zeros between its peaks or evenly spaced m/z."""
    steps = np.diff(mz)
    return len(mz) > 8 and bool(
        (height == 0).mean() > 0.05 or np.median(np.abs(np.diff(steps))) < 0.05 * np.median(steps)
    )


def _draw_peaks(
    ax: Axes, mz: Floats, height: Floats, top: int, profile: bool | None, colour: str, span: float
) -> Any:
    """Draw, and label the tallest peaks that have room for a label."""
    if profile is None:
        profile = _is_profile(mz, height)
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


def _name_ion(fragment: Fragment) -> str:
    """Such as y7, or y7²⁺ for a higher charge."""
    charge = f"{abs(fragment.charge)}{'+' if fragment.charge > 0 else '-'}"
    return fragment.ion + charge.translate(_RAISED) * (abs(fragment.charge) > 1)


def _label_fragments(
    ax: Axes, mz: Floats, height: Floats, fragments: list[Fragment], tolerance: float
) -> int:
    """Colour and name the tallest peak within `tolerance` of each fragment. Returns how many ions have one."""
    ions: dict[int, list[Fragment]] = {}
    for fragment in fragments:
        near = np.flatnonzero((np.abs(mz - fragment.mz) <= tolerance) & (height > 0))
        if len(near):
            ions.setdefault(int(near[height[near].argmax()]), []).append(fragment)
    # Labels stand upright, the tallest peak's first. One that would cover another is raised above it.
    taken: list[tuple[float, float, float]] = []
    for at in sorted(ions, key=lambda at: -height[at]):
        text = ", ".join(map(_name_ion, ions[at]))
        colour, base, room = _ION_COLOURS[text[0]], height[at], (0.03 + 0.026 * len(text)) * height.max()
        for place, low, high in sorted(taken, key=lambda label: label[1]):
            if abs(place - mz[at]) < 0.016 * np.ptp(mz) and low < base + room and base < high:
                base = high
        taken.append((mz[at], base, base + room))
        ax.plot([mz[at]] * 2, [0, height[at]], color=colour, linewidth=1.3, solid_capstyle="butt")
        if base > height[at]:
            ax.plot([mz[at]] * 2, [height[at], base], ":", color=colour, linewidth=0.4)
        style: dict[str, Any] = {
            "ha": "center",
            "va": "bottom",
            "rotation": 90,
            "fontsize": "small",
            "color": colour,
        }
        ax.annotate(text, (mz[at], base), (0, 2), textcoords="offset points", **style)
    ax.set_ylim(top=max([ax.get_ylim()[1], *(1.04 * high for *_, high in taken)]))
    return sum(map(len, ions.values()))


def spectrum(
    data: Any,
    *,
    top: int = 5,
    profile: bool | None = None,
    ax: Axes | None = None,
    peptide: str | None = None,
    charge: int = 1,
    tolerance: float = 0.02,
    ions: str = "by",
) -> Axes:
    """One spectrum from `mz` and `intensity`, with its `top` peaks labelled.

    It is drawn as a line if `profile`, and otherwise as sticks. By default the points decide. With a `peptide` in
    ProForma, the labels are instead its b and y ions of up to this `charge` that have a peak within `tolerance` (Th).
    `ions` chooses among the series a, b, c, y and z, as in "cz" for ETD.
    """
    mz, intensity = fetch_one_item(data, "spectra", ("mz", "intensity"), ("run", "spectrum_index"))
    ax = prepare_axes(ax, MZ_LABEL, INTENSITY_LABEL)
    top, colour = (top, COLOURS[0]) if peptide is None else (0, _UNMATCHED)
    _draw_peaks(ax, mz, intensity, top, profile, colour, np.ptp(mz) if len(mz) else 0)
    ax.set_ylim(min(0, intensity.min(initial=0)), 1.12 * intensity.max(initial=0) or 1)
    if peptide is not None:
        count = _label_fragments(ax, mz, intensity, list_fragments(peptide, charge, ions), tolerance)
        title = f"{peptide}: {count} ion{'s' * (count != 1)} within {tolerance:g} Th"
        ax.set_title(title, loc="right", fontsize="small", parse_math=False)
    return ax


def _match_peaks(upper: list[Floats], lower: list[Floats], tolerance: float) -> tuple[Bools, Bools]:
    """Which peaks of each spectrum pair up, as in greedy_cosine(): the largest products of intensities first."""
    begins = np.searchsorted(lower[0], upper[0] - tolerance)
    counts = np.searchsorted(lower[0], upper[0] + tolerance, "right") - begins
    above, below = np.repeat(np.arange(len(counts)), counts), ragged.expand_ranges(begins, counts)
    products = upper[1][above] * lower[1][below]
    matched = np.zeros(len(upper[0]), np.bool_), np.zeros(len(lower[0]), np.bool_)
    for pair in np.argsort(-products, kind="stable")[: np.count_nonzero(products > 0)].tolist():
        if not (matched[0][above[pair]] or matched[1][below[pair]]):
            matched[0][above[pair]] = matched[1][below[pair]] = True
    return matched


def mirror(
    upper: Any,
    lower: Any,
    *,
    labels: tuple[str, str] = ("query", "reference"),
    top: int = 4,
    ax: Axes | None = None,
    tolerance: float | None = 0.02,
) -> Axes:
    """Two spectra head to tail, each as a percentage of its base peak.

    Centroids that match within `tolerance` (Th) keep their colour and get a dot; the others are grey.
    With None, or for a profile, nothing is marked.
    """
    spectra = [
        fetch_one_item(data, "spectra", ("mz", "intensity"), ("run", "spectrum_index"))
        for data in (upper, lower)
    ]
    ax = prepare_axes(ax, MZ_LABEL, "Intensity (% of base peak)", (8, 4.4))
    every = np.concatenate([mz for mz, _ in spectra])
    matches = None
    if tolerance is not None and not any(_is_profile(mz, intensity) for mz, intensity in spectra):
        matches = _match_peaks(spectra[0], spectra[1], tolerance)
    for side, (mz, intensity) in enumerate(spectra):
        height, colour = (100, -100)[side] * intensity / (intensity.max(initial=0) or 1), COLOURS[side]
        drawn = _draw_peaks(ax, mz, height, top, None, colour, np.ptp(every) if len(every) else 0)
        if matches:
            drawn.set_color(np.where(matches[side], colour, _UNMATCHED).tolist())
            ax.plot(mz[matches[side]], height[matches[side]], "o", color=colour, markersize=3.5, zorder=3)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(ylim=(-116, 116), yticks=range(-100, 101, 50))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    if matches:
        count = int(matches[0].sum())
        title = f"{count} peak{'s' * (count != 1)} matched within {tolerance:g} Th; the others are grey"
        ax.set_title(title, loc="right", fontsize="small")
    add_legend(ax, list(labels), [Line2D([], [], color=colour) for colour in COLOURS[:2]])
    return ax
