"""quantify() against known areas of simulated peaks, against mzmine, and on real runs."""

import numpy as np
import pyarrow as pa
import pytest
from helpers import rows
from traces import TIME, draw_peak, quantify, write_traces

import mzpeak_sql

COUNT = 100
SHAPES = {  # The arguments of draw_peak, and what is then done to the trace.
    "plain": ({}, lambda y, random: y),
    "narrow": ({"width": 0.015}, lambda y, random: y),
    "broad": ({"width": 0.15}, lambda y, random: y),
    "tailing": ({"tail": 0.08}, lambda y, random: y),
    "jagged": ({"width": 0.08}, lambda y, random: y * random.lognormal(-0.005, 0.1, len(y))),
    "sloping": ({}, lambda y, random: y + 2e4 * TIME),
}


def simulate_errors(folder, shape, ratio):
    """The relative errors of peaks 1e5 tall, on a baseline of 5e4 with noise of 1e5 / ratio; NaN if not found."""
    random, (arguments, change) = np.random.default_rng(ratio), SHAPES[shape]
    peaks = [draw_peak(5 + random.uniform(-0.2, 0.2), **arguments) for _ in range(COUNT)]
    traces = [change(y, random) + 5e4 + random.normal(0, 1e5 / ratio, len(y)) for y in peaks]
    found = quantify(write_traces(folder, traces), [{"mz": 100 + n, "rt": 5} for n in range(COUNT)])
    net = [np.nan if row["area"] is None else row["area"] - row["background"] for row in found]
    return net / np.trapezoid(peaks, TIME) - 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("ratio", [20, 200])
def test_simulated_areas_are_within_3_percent(tmp_path, shape, ratio):
    errors = np.abs(simulate_errors(tmp_path, shape, ratio))
    assert np.median(errors) < 0.03 + 0.01 * (shape == "narrow")  # Noise alone gives so few scans about 3%.
    assert np.quantile(errors, 0.95) < 0.15


BLANKS = {
    "white": lambda random, n: random.normal(1e4, 1e3, n),
    "thresholded": lambda random, n: np.where((y := random.normal(1e4, 3e3, n)) > 1.1e4, y, 0),
    "sparse": lambda random, n: (random.random(n) < 0.15) * random.lognormal(8, 0.7, n),
    "skewed": lambda random, n: random.lognormal(8, 0.7, n),
    "counted": lambda random, n: 40 + 10.0 * random.poisson(0.1, n),
    "wavy": lambda random, n: 1e4 + np.convolve(random.normal(0, 300, n + 7), np.ones(8), "valid"),
    "drifting": lambda random, n: np.linspace(1e4, 1e5, n) * random.normal(1, 0.03, n),
}


def count_false_peaks(folder, blank, time):
    random = np.random.default_rng(1)
    run = write_traces(folder, [BLANKS[blank](random, len(TIME)) for _ in range(3 * COUNT)])
    found = quantify(run, [{"mz": 100 + n, "rt": time} for n in range(3 * COUNT)])
    return sum(row["flag"] is None for row in found) / len(found)


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize("time", [5, None])
def test_blanks_give_no_unflagged_peak(tmp_path, blank, time):
    assert count_false_peaks(tmp_path, blank, time) < 0.02


def test_areas_and_apexes_agree_with_mzmine(shared, corpus):
    con = mzpeak_sql.connect(shared / "massql" / "data" / "QC_04.mzML.gz")
    con.read_csv(str(corpus / "quantify" / "QC_04.mzmine.csv")).to_table("mzmine")
    con.execute("CREATE TABLE t AS SELECT name, mz, time FROM mzmine")
    ((count, areas, apexes),) = rows(
        con,
        "SELECT count(*), count_if(abs(q.area / m.area - 1) <= 0.2), count_if(abs(q.apex_time - m.apex_time) <= 0.02) "
        "FROM quantify('t', time_tolerance := 0.05) q JOIN mzmine m USING (name)",
    )
    assert (count, areas >= 0.9 * count, apexes >= 0.95 * count) == (120, True, True)


def test_drifting_peaks_and_isomers_in_two_real_runs(corpus):
    listed = [("choline", 104.1070, 12.1), ("homarine", 138.0550, 6.2), ("trigonelline", 138.0550, 8.45)]
    targets = [{"name": name, "mz": mz, "rt": rt} for name, mz, rt in [*listed, ("absent", 150.5, 7)]]
    found = quantify(corpus / "mzml" / "rams_LB12HL_*", targets)
    assert found[0]["area"] == pytest.approx(found[4]["area"], rel=0.1)
    assert (found[0]["apex_time"], found[4]["apex_time"]) == pytest.approx((11.86, 12.11), abs=0.03)
    for choline, homarine, trigonelline, absent in (found[:4], found[4:]):
        assert (homarine["apex_time"], trigonelline["apex_time"]) == pytest.approx((6.2, 8.45), abs=0.08)
        assert homarine["end_time"] < trigonelline["start_time"]
        assert [row["flag"] for row in (choline, homarine, trigonelline)] == [None] * 3
        assert (absent["area"], absent["flag"]) == (None, "not found")


def test_a_peak_on_a_broad_hump_gets_like_bounds_in_like_runs(corpus):
    con = mzpeak_sql.connect(corpus / "mzml" / "rams_LB12HL_*")
    for row in quantify(con, [{"name": "betaine", "mz": 118.0865, "rt": 7.9}]):
        assert (row["start_time"], row["end_time"]) == pytest.approx((7.57, 8.24), abs=0.1)
        trace = rows(
            con, f"SELECT time, intensity FROM xic(118.0865) WHERE run = '{row['run']}' ORDER BY time"
        )
        time, intensity = np.array([point for point in trace if 7.55 < point[0] < 8.25]).T
        by_hand = np.trapezoid(intensity - np.interp(time, time[[0, -1]], intensity[[0, -1]]), time)
        assert row["area"] - row["background"] == pytest.approx(by_hand, rel=0.1)


@pytest.mark.parametrize(("name", "count"), [("agilent_SRM.mzML", 36), ("pymzml_numpress.chrom.mzML", 1)])
def test_real_srm_areas_are_those_of_the_stored_chromatograms(corpus, name, count):
    con = mzpeak_sql.connect(corpus / "mzml" / name)
    stored = con.sql(
        "SELECT precursor_mz, product_mz, list(time ORDER BY time), list(intensity ORDER BY time) FROM chromatograms "
        "JOIN chromatogram_points USING (chromatogram_index) WHERE product_mz > 0 GROUP BY ALL ORDER BY 1, 2"
    ).fetchall()
    listed = [(f"{q1} {q3}", round(q1, 1), round(q3, 1)) for q1, q3, *_ in stored]
    found = quantify(con, pa.table(list(zip(*listed, strict=True)), ["name", "Q1", "Q3"]))
    assert len(found) == count
    for row, (_, _, time, intensity) in zip(found, stored, strict=True):
        fine = np.linspace(row["start_time"], row["end_time"], 5000)
        assert row["area"] == pytest.approx(np.trapezoid(np.interp(fine, time, intensity), fine), rel=1e-4)
    tallest = max(stored, key=lambda each: max(each[3]))
    apex = tallest[2][int(np.argmax(tallest[3]))]
    assert [row["apex_time"] for row in found] == pytest.approx([apex] * count, abs=0.05)
    assert len({(row["start_time"], row["end_time"]) for row in found}) == len({each[0] for each in stored})
