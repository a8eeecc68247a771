"""A heat map of a run, and an ion image."""

from __future__ import annotations

import re
import warnings
from typing import Any

import duckdb
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from mzpeak_sql.display.plots.axes import INTENSITY_LABEL, MZ_LABEL, TIME_LABEL, prepare_axes
from mzpeak_sql.display.plots.columns import build_label, check_columns, fetch_columns
from mzpeak_sql.display.plots.lookups import find_pixel_size
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.errors import MzPeakError


def heatmap(data: Any, *, bins: tuple[int, int] = (300, 200), ax: Axes | None = None) -> Axes:
    """m/z by time, from `time`, `mz` and `intensity`, coloured by the highest intensity in each bin.

    SQL does the binning, into `bins` along time and m/z, so a whole run never enters Python.
    """
    relation = check_columns(data, "time", "mz", "intensity").filter("intensity > 0 AND time IS NOT NULL")
    ax = prepare_axes(ax, TIME_LABEL, MZ_LABEL, (8, 4.6))
    with translate_errors():
        ((start, end, low, high, times),) = relation.aggregate(
            "min(time), max(time), min(mz), max(mz), count(DISTINCT time)"
        ).fetchall()
        if not times:
            return ax
        # At most one time bin for two spectra, so that no bin is blank merely because no spectrum falls in
        # it.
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
    ax.figure.colorbar(image, ax=ax, label=INTENSITY_LABEL)
    return ax


def _describe_ion(data: Any) -> str:
    """The m/z of an image, which its rows do not hold. It is known if the query is a plain call of the macro."""
    query = data.sql_query() if isinstance(data, duckdb.DuckDBPyRelation) else ""
    call = r"(?:SELECT \* )?FROM ion_image\((?:mz ?:= ?)?([\d.]+)(?:,[^()]*)?\)(?: WHERE .*)?"
    match = re.fullmatch(call, " ".join(query.split()), re.IGNORECASE)
    return f"m/z {match[1]}" if match else ""


def _add_scale_bar(ax: Axes, pixels: float, pixel_width: float) -> None:
    """A bar of a round length, at most a third of the image's width. It stands below, and hides no pixel."""
    most = pixels * pixel_width / 3
    power = 10.0 ** np.floor(np.log10(most))
    length = max((step * power for step in (2, 5) if step * power <= most * 1.0001), default=power)
    text = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar = AnchoredSizeBar(
        ax.get_xaxis_transform(),
        length / pixel_width,
        text,
        "upper right",
        pad=0,
        borderpad=0,
        frameon=False,
        size_vertical=0.012,
        bbox_to_anchor=(1, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-22, units="points"),
    )
    ax.add_artist(bar)
    ax.set_xlabel(ax.get_xlabel(), loc="left")


def ion_image(
    data: Any, *, ax: Axes | None = None, title: str | None = None, pixel_size: float | None = None
) -> Axes:
    """An image from `pixel_x`, `pixel_y` and `intensity`, with the first row at the top.

    The title is by default the run, and the m/z if `data` is the relation FROM ion_image(mz). There is a scale bar
    if `pixel_size` (µm) is given, or the run is connected and states it.
    """
    if pixel_size is not None and not 0 < pixel_size < np.inf:
        raise MzPeakError(f"pixel_size must be above 0, not {pixel_size}")
    names = ("pixel_x", "pixel_y", "intensity")
    relation = check_columns(data, *names)
    found = fetch_columns(
        relation, *names, run=build_label(relation, "run"), z=build_label(relation, "pixel_z")
    )
    if (count := len(set(zip(found["run"], found["z"], strict=True)))) > 1:
        raise MzPeakError(f"the data holds {count} images", remedy="Choose one by run and pixel_z.")
    (x, y, intensity), run = (found[name] for name in names), next(iter(found["run"]), "")
    size = [pixel_size] * 2 if pixel_size else find_pixel_size(run)
    if not pixel_size and size == [1, 1]:
        warnings.warn(
            f"{run}: there is no scale bar, since some programs write a pixel size of 1 when they know none. "
            "Give pixel_size in µm.",
            stacklevel=2,
        )
        size = None
    ax = prepare_axes(ax, "x (pixels)", "y (pixels)", (5.6, 4.4))
    default = ", ".join(filter(None, (_describe_ion(data), run)))
    if title is not None or not ax.get_title():
        ax.set_title(default if title is None else title, fontsize="medium", parse_math=False)
    if len(x):
        rows, columns = (y - y.min()).astype(int), (x - x.min()).astype(int)
        grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        grid[rows, columns] = 0
        np.add.at(grid, (rows, columns), intensity)
        image = ax.imshow(
            grid,
            "viridis",
            interpolation="nearest",
            aspect=size[1] / size[0] if size else "equal",
            extent=(x.min() - 0.5, x.max() + 0.5, y.max() + 0.5, y.min() - 0.5),
        )
        ax.figure.colorbar(image, ax=ax, label=INTENSITY_LABEL)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        if size:
            _add_scale_bar(ax, grid.shape[1], size[0])
    return ax
