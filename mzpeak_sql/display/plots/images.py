"""A heat map of a run, and an ion image."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from mzpeak_sql.display.plots.axes import INTENSITY_LABEL, MZ_LABEL, TIME_LABEL, prepare_axes
from mzpeak_sql.display.plots.columns import check_columns, fetch_one_item
from mzpeak_sql.engine.duckdb_errors import translate_errors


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


def ion_image(data: Any, *, ax: Axes | None = None) -> Axes:
    """An image from `pixel_x`, `pixel_y` and `intensity`, with the first row at the top."""
    x, y, intensity = fetch_one_item(data, "images", ("pixel_x", "pixel_y", "intensity"), ("run", "pixel_z"))
    ax = prepare_axes(ax, "x (pixels)", "y (pixels)", (5.6, 4.4))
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
        ax.figure.colorbar(image, ax=ax, label=INTENSITY_LABEL)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    return ax
