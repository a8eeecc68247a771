"""The picture of docs/performance.md: the time that each tool takes for each question."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

# For each tool and question, the seconds to a first answer and to the same one again. None if it was not asked.
Results = dict[str, dict[str, tuple[float, float] | None]]
_STYLES = {
    "ours": ("o", "#0072b2", 80),
    "ours, indexed": ("D", "#56b4e9", 45),
    "flat Parquet": ("s", "#777777", 22),
    "HUPO-PSI": ("P", "#cc79a7", 36),
    "pyteomics": ("v", "#d55e00", 32),
    "pymzdata": ("^", "#e69f00", 32),
    "pyOpenMS": ("X", "#009e73", 36),
    "pyOpenMS in memory": ("x", "#009e73", 28),
}
_TICKS = {
    1e-5: "10 µs",
    1e-4: "0.1 ms",
    1e-3: "1 ms",
    0.01: "10 ms",
    0.1: "0.1 s",
    1: "1 s",
    10: "10 s",
    100: "100 s",
}


def draw_times(results: Results, title: str, path: Path) -> None:
    figure = Figure(figsize=(9.5, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=(5, 7))
    questions = list(results["ours"])
    for at, (axes, heading) in enumerate(
        zip(panels, ("Opening and a first answer", "The answer again"), strict=True)
    ):
        axes.set(xscale="log", title=heading)
        for place, (tool, times) in enumerate(results.items()):
            if not at and "memory" in tool:  # Loading it is not timed.
                continue
            marker, colour, size = _STYLES[tool]
            shift = 0.6 * (place / len(results) - 0.5)  # So that equal times do not hide one another.
            found = [(both[at], row + shift) for row, name in enumerate(questions) if (both := times[name])]
            label = tool.replace("ours", "mzpeak-sql")
            axes.scatter(
                *zip(*found, strict=True), s=size, marker=marker, color=colour, label=label, zorder=3
            )
        limits = axes.get_xlim()
        axes.set_xticks(list(_TICKS), list(_TICKS.values()))
        axes.set_xlim(limits)
        axes.minorticks_off()
        axes.grid(axis="x", color="#dddddd")
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
        for row in range(0, len(questions), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0)
    panels[0].set_yticks(range(len(questions)), questions)
    panels[0].set_ylim(len(questions) - 0.5, -0.5)
    figure.suptitle(f"{title}. Left is quicker.")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)
