import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import rows
from matplotlib import pyplot
from simulate import Run

import mzpeak_sql
from mzpeak_sql import MzPeakError, plot

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def labels(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("form", ["df", "pl", "to_arrow_table", "distinct"])
def test_a_profile_is_a_line_with_its_apex_labelled(example, form):
    expected = rows(example, "SELECT mz, intensity FROM spectrum(72) ORDER BY mz")
    ax = plot.spectrum(getattr(example.sql("FROM spectrum(72)"), form)(), top=1)
    assert ax.lines[0].get_xydata().tolist() == list(map(list, expected))
    assert float(*labels(ax)) == pytest.approx(118.0863, abs=3e-4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("m/z (Th)", "Intensity (counts)")


def test_the_flanks_of_a_peak_get_no_label():
    assert labels(plot.spectrum({"mz": [1, 2, 3, 4, 5], "intensity": [1, 5, 9, 4, 1]}, profile=True)) == [
        "3.0000"
    ]


def test_centroids_are_sticks_and_a_neighbour_of_the_base_peak_is_labelled():
    ax = plot.spectrum({"mz": [500, 100, 104, 300], "intensity": [20, 100, 60, 0.1]})
    assert [stick[1].tolist() for stick in ax.collections[0].get_segments()] == [
        [100, 100],
        [104, 60],
        [300, 0.1],
        [500, 20],
    ]
    assert labels(ax) == ["100.0000", "104.0000", "500.0000"]


def test_a_mirror_plot_scales_each_side():
    ax = plot.mirror(
        {"mz": [1, 2], "intensity": [5, 10]},
        {"mz": [[1, 3]], "intensity": [[400, 100]]},
        labels=("_$a$", "b"),
    )
    assert [[stick[1][1] for stick in side.get_segments()] for side in ax.collections] == [
        [50, 100],
        [-100, -25],
    ]
    assert [text.get_text() for text in ax.get_legend().texts] == ["_$a$", "b"]


def test_chromatograms_are_told_apart_and_ordered_by_time():
    ax = plot.chromatogram(
        pd.DataFrame({"run": "r", "name": list("abab"), "time": [2, 2, 1, 1], "intensity": [1, 2, 3, 4]})
    )
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[1, 3], [2, 1]], [[1, 4], [2, 2]]]
    assert [text.get_text() for text in ax.get_legend().texts] == ["a", "b"]
    assert ax.get_xlabel() == "Time (min)"


def test_a_map_takes_the_highest_of_each_bin():
    ax = plot.heatmap(
        {"time": [0, 1, 2, 3], "mz": [100, 110, 200, 120], "intensity": [1, 5, 7, 9]}, bins=(2, 2)
    )
    np.testing.assert_equal(ax.images[0].get_array().filled(np.nan), [[5, 9], [np.nan, 7]])


def test_an_ion_image_leaves_unmeasured_pixels_blank():
    ax = plot.ion_image({"pixel_x": [1, 2, 2], "pixel_y": [1, 1, 2], "intensity": [3, 0, 5]})
    np.testing.assert_equal(ax.images[0].get_array().filled(np.nan), [[3, 0], [np.nan, 5]])


def test_no_rows_give_empty_axes_and_wrong_rows_an_error(example):
    for draw in (plot.spectrum, plot.chromatogram, plot.heatmap):
        assert not labels(draw(example.sql("FROM points WHERE false")))
    with pytest.raises(MzPeakError, match="holds 2 spectra"):
        plot.spectrum(example.sql("FROM points WHERE spectrum_index < 2"))
    with pytest.raises(MzPeakError, match="lacks the column mz"):
        plot.spectrum(example.sql("FROM tic()"))


def test_a_mirror_plot_marks_each_match_once():
    ax = plot.mirror(
        {"mz": [50, 50.01, 80, 90], "intensity": [1, 2, 4, 4]},
        {"mz": [50.005, 80.03, 90], "intensity": [1, 1, 1]},
    )
    assert [line.get_xdata().tolist() for line in ax.lines if line.get_marker() == "o"] == [
        [50.01, 90],
        [50.005, 90],
    ]
    assert ax.get_title("right").startswith("2 peaks matched")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", ["*", "time, intensity"])
def test_kinds_of_scan_are_drawn_apart(out, columns):
    Run(cycles=20, switching=True, voltages=(-45, -65)).write(out)
    con = mzpeak_sql.connect(out)
    ax = plot.chromatogram(con.sql(f"SELECT {columns} FROM tic()"))
    kinds = [f"{sign}, {voltage} V" for sign in ("positive", "negative") for voltage in (-45, -65)]
    assert [text.get_text() for text in ax.get_legend().texts] == kinds
    expected = rows(con, "SELECT time, intensity FROM tic(-1, 'cv=-45')")
    assert ax.lines[2].get_xydata().tolist() == list(map(list, expected))


def legend(owner):
    return [
        text.get_text()
        for text in (owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()).texts
    ]


def test_many_targets_get_a_panel_each_and_a_run_keeps_its_colour():
    data = pd.DataFrame(
        [
            (run, f"${target}", time, 100 * target + time)
            for target in range(6)
            for run in ("b" if target == 3 else "ab")
            for time in (1, 2)
        ],
        columns=["run", "name", "time", "intensity"],
    )
    figure = plot.chromatogram(data).figure
    assert [ax.get_title("right") for ax in figure.axes] == [f"${target}" for target in range(6)]
    (line,) = figure.axes[3].lines
    assert line.get_xydata().tolist() == [[1, 301], [2, 302]]
    assert line.get_color() == figure.axes[0].lines[1].get_color() and legend(figure) == ["a", "b"]
    assert len(plot.chromatogram(data, panels=False).lines) == 11
    assert len(plot.chromatogram(data, ax=pyplot.subplots()[1]).lines) == 11
    assert [len(ax.lines) for ax in plot.chromatogram(data, panels="run").figure.axes] == [5, 6]


@pytest.mark.parametrize("join", ["", "JOIN chromatograms USING (run, chromatogram_index)"])
def test_srm_traces_are_named_by_their_transitions(corpus, join):
    con = mzpeak_sql.connect(corpus / "mzml" / "agilent_SRM.mzML")
    ax = plot.chromatogram(con.sql(f"FROM chromatogram_points {join} WHERE chromatogram_index IN (0, 2, 3)"))
    assert legend(ax) == ["TIC", "481.9 → 417.2", "481.9 → 440.7"]
    figure = plot.chromatogram(
        con.sql(f"FROM chromatogram_points {join} WHERE chromatogram_index > 0")
    ).figure
    assert [ax.get_title("right") for ax in figure.axes] == ["Precursor 481.9", "Precursor 722.35"]


def test_an_ion_image_has_a_title_and_a_scale_bar(corpus):
    def measure(ax):
        (bar,) = ax.artists
        return bar.txt_label.get_text(), bar.size_bar.get_children()[0].get_width()

    con = mzpeak_sql.connect(corpus / "imzml" / "Example_Continuous.imzML")
    ax = plot.ion_image(con.sql("FROM ion_image(153.08, tolerance := 0.25)"))
    assert ax.get_title() == "m/z 153.08, Example_Continuous" and measure(ax) == ("100 µm", 1)
    row = {"pixel_x": range(100), "pixel_y": [1] * 100, "intensity": [1] * 100}
    assert measure(plot.ion_image(row, pixel_size=80)) == ("2 mm", 25)
    assert not plot.ion_image(row).artists


def test_a_placeholder_for_the_pixel_size_gives_no_scale_bar(corpus, tmp_path):
    source = corpus / "imzml" / "Example_Continuous.imzML"
    (tmp_path / "unit.imzML").write_bytes(source.read_bytes().replace(b'value="100.0"', b'value="1"'))
    (tmp_path / "unit.ibd").write_bytes(source.with_suffix(".ibd").read_bytes())
    image = mzpeak_sql.connect(tmp_path / "unit.imzML").sql("FROM ion_image(153.08, tolerance := 0.25)")
    with pytest.warns(UserWarning, match="no scale bar"):
        assert not plot.ion_image(image).artists
    assert plot.ion_image(image, pixel_size=1).artists


def test_a_peptides_fragments_are_labelled():
    """The m/z of PEPTIDE's b2, y2 and doubly charged y6 are pyOpenMS's."""
    data = {"mz": [227.1026, 227.11, 263.0874, 300, 352.1609], "intensity": [9, 1, 5, 20, 3]}
    ax = plot.spectrum(data, peptide="PEPTIDE", charge=2)
    assert {text.get_text(): text.xy[0] for text in ax.texts} == {
        "b2": 227.1026,
        "y2": 263.0874,
        "y6²⁺": 352.1609,
    }
    assert labels(plot.spectrum(data, peptide="PEPTIDE")) == ["b2", "y2"]
    assert labels(plot.spectrum(data, peptide="P[Oxidation]EPTIDE")) == ["y2"]
    etd = {"mz": [227.1026, 244.1292, 247.0687], "intensity": [9, 5, 3]}
    assert labels(plot.spectrum(etd, peptide="PEPTIDE", ions="cz")) == ["c2", "z2"]
