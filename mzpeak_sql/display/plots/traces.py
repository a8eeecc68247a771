"""Chromatograms, with a line for each kind of scan, and panels for many targets."""

from __future__ import annotations

import warnings
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mzpeak_sql.analysis.extraction import scan_kinds
from mzpeak_sql.analysis.extraction.trace_warnings import MixedScansWarning
from mzpeak_sql.analysis.extraction.visibility import Spectra
from mzpeak_sql.display.colours import COLOURS, DASHES
from mzpeak_sql.display.plots.axes import (
    INTENSITY_LABEL,
    TIME_LABEL,
    add_legend,
    make_grid,
    prepare_axes,
    shorten,
)
from mzpeak_sql.display.plots.columns import build_label, check_columns, fetch_columns
from mzpeak_sql.display.plots.lookups import find_transitions
from mzpeak_sql.engine.instance import list_open_runs
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

_SEPARATOR = "\x1f"  # Between the parts of a label.
_ASPECTS = (*scan_kinds.MODES, scan_kinds.ISOLATION, scan_kinds.SCAN_RANGE)
_MOST_RUNS_TRIED = 16  # For a trace that does not name its run.
_MOST_PANELS = 100

Traces = dict[tuple[str, ...], Ints]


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


def _name_transitions(found: dict[str, Any], key: str) -> tuple[list[str], list[str]]:
    """For each row of stored traces its name, such as 481.9 → 417.2, and its precursor's.

    A trace that is no transition is called by its id. Transitions of one run that would read alike get their `key`.
    """
    traces = list(zip(found["run"].tolist(), found["trace"].tolist(), strict=True))
    if "q1" in found:
        given = zip(found["trace"].tolist(), found["q1"].tolist(), found["q3"].tolist(), strict=True)
        facts = dict(zip(traces, given, strict=True))
    else:
        known = {run: find_transitions(run, key) for run in set(found["run"].tolist())}
        facts = {(run, trace): known[run].get(trace, (trace, 0, 0)) for run, trace in set(traces)}
    arrows = {trace: f"{round(q1, 2)} → {q3:.1f}" for trace, (_, q1, q3) in facts.items() if q1 and q3}
    counts = Counter((run, arrow) for (run, _), arrow in arrows.items())
    names = {trace: name or trace[1] for trace, (name, _, _) in facts.items()} | {
        (run, trace): arrow + f" ({trace})" * (counts[run, arrow] > 1)
        for (run, trace), arrow in arrows.items()
    }
    precursors = {trace: f"Precursor {facts[trace][1]:.7g}" for trace in arrows}
    return [names[trace] for trace in traces], [precursors.get(trace, "Other traces") for trace in traces]


def fetch_traces(data: Any, by: list[str] | None, panels: str | bool | None) -> tuple[dict[str, Any], Traces]:
    """The columns, and the rows of each trace. A trace's key is its panel, followed by the parts of its label."""
    column = [panels] if isinstance(panels, str) else []
    relation = check_columns(data, "time", "intensity", *(by or ()), *column)
    key = next((name for name in ("id", "chromatogram_index") if name in relation.columns), None)
    texts = {
        "label": build_label(relation, *(("run", "name") if by is None else by)),
        "run": build_label(relation, "run"),
        "panel": "''" if panels is False else build_label(relation, *(column or ["name"])),
    }
    if key and by is None:
        texts["trace"] = build_label(relation, key)
        if {"precursor_mz", "product_mz"} <= set(relation.columns):
            texts |= {"q1": "coalesce(precursor_mz::DOUBLE, 0)", "q3": "coalesce(product_mz::DOUBLE, 0)"}
    if "spectrum_index" in relation.columns:
        texts["spectrum_index"] = "coalesce(TRY_CAST(spectrum_index AS BIGINT), -1)"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = fetch_columns(relation, "time", "intensity", **texts)
    parts = [found["panel"].tolist(), found["label"].tolist()]
    if key and by is None:
        names, precursors = _name_transitions(found, key)
        parts = [parts[0] if column or "name" in relation.columns else precursors, parts[1], names]
    open_runs = [] if "chromatogram_index" in relation.columns else list_open_runs()
    traces: Traces = {}
    is_told_apart = True
    for label, rows in _split_positions(list(map(_SEPARATOR.join, zip(*parts, strict=True)))).items():
        archives = [archive for run, archive in open_runs if found["run"][rows[0]] in (run, "")]
        index = found["spectrum_index"][rows] if "spectrum_index" in found else None
        kinds = _label_kinds(archives, found["time"][rows], index)
        is_told_apart &= kinds is not None
        for kind, some in _split_positions(kinds or [""] * len(rows)).items():
            traces[(*label.split(_SEPARATOR), kind)] = rows[some]
    for warning in caught:
        if not (is_told_apart and warning.category is MixedScansWarning):
            warnings.warn(warning.message, stacklevel=3)
    return found, traces


def _label_lines(keys: list[tuple[str, ...]], varying: list[int]) -> list[str]:
    return [", ".join(filter(None, (parts[at] for at in varying))) for parts in keys]


def _find_varying(keys: list[tuple[str, ...]]) -> list[int]:
    return [at for at, values in enumerate(zip(*keys, strict=False)) if len(set(values)) > 1]


def draw_lines(ax: Axes, found: dict[str, Any], traces: list[Ints], colours: list[int]) -> list[Any]:
    lines = []
    for number, rows in zip(colours, traces, strict=True):
        times, place = np.unique(found["time"][rows], return_inverse=True)
        summed = np.bincount(place, found["intensity"][rows])
        colour, marker = COLOURS[number % len(COLOURS)], "." if len(times) == 1 else ""
        dashes = DASHES[number // len(COLOURS) % len(DASHES)]
        lines += ax.plot(times, summed, linewidth=1.1, color=colour, marker=marker, linestyle=dashes)
    ax.margins(x=0)
    ax.set_ylim(bottom=None if any((found["intensity"][rows] < 0).any() for rows in traces) else 0)
    return lines


def _draw_panels(found: dict[str, Any], traces: Traces) -> Axes:
    """A grid of axes. Where they have the same lines, such as runs, colours and one legend are shared."""
    panels: dict[str, Traces] = {}
    for (title, *parts), rows in traces.items():
        panels.setdefault(title, {})[tuple(parts)] = rows
    if len(panels) > _MOST_PANELS:
        warnings.warn(f"only the first {_MOST_PANELS} of {len(panels):,} panels are drawn", stacklevel=3)
        panels = dict(list(panels.items())[:_MOST_PANELS])
    varying = sorted({at for some in panels.values() for at in _find_varying(list(some))})
    labels = {title: _label_lines(list(some), varying) for title, some in panels.items()}
    every = list(dict.fromkeys(label for some in labels.values() for label in some))
    is_shared = len(every) <= max(len(COLOURS), *map(len, labels.values()))
    axes = make_grid(len(panels), TIME_LABEL, INTENSITY_LABEL, wide=not is_shared)
    handles: dict[str, Any] = {}
    for ax, (title, some) in zip(axes, panels.items(), strict=True):
        colours = [every.index(label) if is_shared else at for at, label in enumerate(labels[title])]
        lines = draw_lines(ax, found, list(some.values()), colours)
        handles.update(zip(labels[title], lines, strict=True))
        ax.set_title(shorten(title, 30), loc="right", y=1, fontsize="medium", parse_math=False)
        if not is_shared:
            add_legend(ax, labels[title], lines, fontsize="x-small")
    if is_shared and len(every) > 1:
        add_legend(
            axes[0].figure, every, list(handles.values()), loc="outside right upper", bbox_to_anchor=None
        )
    return axes[0]


def chromatogram(
    data: Any,
    *,
    by: str | list[str] | None = None,
    ax: Axes | None = None,
    panels: str | bool | None = None,
) -> Axes:
    """Traces from `time` and `intensity`, overlaid. Rows of one trace that have the same time are summed.

    There is one for each value of the columns `by`: by default run, name, id and chromatogram_index. While the run is
    connected, its polarities, analyzers, FAIMS voltages, isolation windows and scan ranges each get a line too.

    With `panels`, each name or SRM precursor, or each value of the column given, has its own axes, and the first are
    returned. That is the default for more than 10 lines, unless `by` or `ax` is given.
    """
    if panels and ax is not None:
        raise MzPeakError("panels need a figure of their own", remedy="Leave out ax.")
    if panels is None and (by is not None or ax is not None):
        panels = False
    found, traces = fetch_traces(data, [by] if isinstance(by, str) else by, panels)
    if panels is None:
        panels = len(traces) > len(COLOURS) and len({key[0] for key in traces}) > 1
    if panels and traces:
        return _draw_panels(found, traces)
    keys = [key[1:] for key in traces]
    ax = prepare_axes(ax, TIME_LABEL, INTENSITY_LABEL)
    lines = draw_lines(ax, found, list(traces.values()), list(range(len(traces))))
    if len(traces) > 1:
        add_legend(ax, _label_lines(keys, _find_varying(keys)), lines)
    return ax
