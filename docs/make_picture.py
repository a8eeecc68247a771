"""Draw the README's picture from the example study: `python docs/make_picture.py`, at the top of a clone."""

from matplotlib.figure import Figure

import mzpeak_sql

COLOURS = {"control": "#0072b2", "treated": "#d55e00"}
PANELS = {
    "Isoleucine and leucine, [M+H]+": "xic(132.1019, polarity := 1, time_from := 1.5, time_to := 2.5)",
    "Citrate, [M-H]-": "xic(191.0197, polarity := -1, time_from := 1.1, time_to := 1.9)",
    "Caffeine, [M+H]+": "xic(195.0877, polarity := 1, time_from := 2.8, time_to := 3.6)",
}


def draw_study() -> Figure:
    con = mzpeak_sql.connect("examples/study", sample_sheet="examples/samples.csv")
    figure = Figure(figsize=(9, 2.3), layout="constrained")
    for axes, (title, trace) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        lines = con.sql(f"""
            SELECT condition, list(time ORDER BY time), list(intensity / 1e6 ORDER BY time)
            FROM {trace} JOIN sample_sheet USING (run) GROUP BY run, condition ORDER BY run
        """).fetchall()
        by_group = {group: axes.plot(x, y, color=COLOURS[group], linewidth=1.2)[0] for group, x, y in lines}
        axes.set(title=title, xlabel="Time (min)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Intensity (millions)")
    figure.axes[0].legend(by_group.values(), by_group.keys(), frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    draw_study().savefig("docs/chromatograms.png", dpi=100)
