"""Chromatograms, with a line for each kind of scan."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mzpeak_sql.analysis.extraction import scan_kinds
from mzpeak_sql.analysis.extraction.trace_warnings import MixedScansWarning
from mzpeak_sql.analysis.extraction.visibility import Spectra
from mzpeak_sql.display.plots.axes import COLOURS, INTENSITY_LABEL, TIME_LABEL, add_legend, prepare_axes
from mzpeak_sql.display.plots.columns import build_label, check_columns, fetch_columns
from mzpeak_sql.engine.instance import list_open_runs
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

_SEPARATOR = "\x1f"  # Between the parts of a label.
_ASPECTS = (*scan_kinds.MODES, scan_kinds.ISOLATION, scan_kinds.SCAN_RANGE)
_MOST_RUNS_TRIED = 16  # For a trace that does not name its run.


def _find_rows(archive: Archive, time: Floats, index: Ints | None) -> Ints | None:
    """The rows of the spectra behind a trace, or None unless this run has them all at the same times."""
    spectra = Spectra.read(archive)
    if index is None:
        at, found = ragged.find_keys(spectra.time[spectra.by_time], time)  # type: ignore[arg-type]
        rows = spectra.by_time[at] if found.all() else None
        return rows if rows is not None and len(np.unique(spectra.level[rows])) == 1 else None
    rows, found = ragged.find_keys(spectra.index, index)
    return rows if found.all() and (spectra.time[rows] == time).all() else None


def _label_kinds(archives: list[Archive], time: Floats, index: Ints | None) -> list[str] | None:
    """A label for each point's kind of scan, or None if no open run matches the trace.

    The rows of xic() and tic() do not hold the kind, so it is looked up in the runs.
    """
    for archive in archives[:_MOST_RUNS_TRIED]:
        try:
            archive.check_unchanged()
            if (rows := _find_rows(archive, time, index)) is not None:
                return list(scan_kinds.label_kinds(archive, rows, _ASPECTS).to_pylist())
        except MzPeakError:
            continue  # Not a run that this trace can have come from.
    return None


def _split_positions(labels: list[str]) -> dict[str, Ints]:
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)
    order = np.argsort(codes, kind="stable")
    return dict(zip(numbers, np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), strict=False))


def chromatogram(data: Any, *, by: str | list[str] | None = None, ax: Axes | None = None) -> Axes:
    """Traces from `time` and `intensity`, overlaid. Rows of one trace that have the same time are summed.

    There is one for each value of the columns `by`: by default run, name, id and chromatogram_index. While the run is
    connected, its polarities, analyzers, FAIMS voltages, isolation windows and scan ranges each get a line too.
    """
    chosen = [by] if isinstance(by, str) else by
    relation = check_columns(data, "time", "intensity", *(chosen or ()))
    names = ("run", "name", "id", *["chromatogram_index"] * ("id" not in relation.columns))
    texts = {
        "label": build_label(relation, *(names if chosen is None else chosen)),
        "run": build_label(relation, "run"),
    }
    if "spectrum_index" in relation.columns:
        texts["spectrum_index"] = "coalesce(TRY_CAST(spectrum_index AS BIGINT), -1)"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = fetch_columns(relation, "time", "intensity", **texts)
    open_runs = [] if "chromatogram_index" in relation.columns else list_open_runs()
    traces: dict[tuple[str, ...], Ints] = {}
    is_told_apart = True
    for label, rows in _split_positions(found["label"].tolist()).items():
        archives = [archive for run, archive in open_runs if found["run"][rows[0]] in (run, "")]
        index = found["spectrum_index"][rows] if "spectrum_index" in found else None
        kinds = _label_kinds(archives, found["time"][rows], index)
        is_told_apart &= kinds is not None
        for kind, some in _split_positions(kinds or [""] * len(rows)).items():
            traces[(*label.split(_SEPARATOR), kind)] = rows[some]
    for warning in caught:
        if not (is_told_apart and warning.category is MixedScansWarning):
            warnings.warn(warning.message, stacklevel=2)

    ax, lines = prepare_axes(ax, TIME_LABEL, INTENSITY_LABEL), []
    for number, rows in enumerate(traces.values()):
        times, place = np.unique(found["time"][rows], return_inverse=True)
        summed = np.bincount(place, found["intensity"][rows])
        colour, marker = COLOURS[number % len(COLOURS)], "." if len(times) == 1 else ""
        lines += ax.plot(times, summed, linewidth=1.1, color=colour, marker=marker)
    if len(traces) > 1:
        varying = [at for at, values in enumerate(zip(*traces, strict=False)) if len(set(values)) > 1]
        add_legend(ax, [", ".join(filter(None, (parts[at] for at in varying))) for parts in traces], lines)
    ax.margins(x=0)
    ax.set_ylim(bottom=None if (found["intensity"] < 0).any() else 0)
    return ax
