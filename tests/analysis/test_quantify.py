"""What quantify() does with each kind of peak, list and run."""

import numpy as np
import pyarrow as pa
import pytest
from helpers import EXAMPLE, ROOT, fetched
from simulate import COMPOUNDS, PROTON, Run
from traces import TIME, draw_peak, quantify, write_traces

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.cluster import map_reduce

AREA = 1e5 * 0.04 * np.sqrt(2 * np.pi)  # Of draw_peak's default.
PEAK = draw_peak(5)
CLOSE = "another peak close by"
CASES = {  # A trace, the target's columns, and the apex, area above the baseline and flag that it should give.
    "plain": (PEAK, {"rt": 5.1}, 5, AREA, None),
    "raised baseline": (PEAK + 3e5, {"rt": 5}, 5, AREA, "mostly background"),
    "low baseline": (PEAK + 1e4, {"rt": 5}, 5, AREA, None),
    "drifted": (PEAK, {"rt": 5.4}, 5, AREA, "far from the expected time"),
    "beyond the tolerance": (PEAK, {"rt": 5.65}, None, None, "not found"),
    "just beyond the tolerance": (PEAK, {"rt": 5.55}, None, None, f"not found; {CLOSE}"),
    "isomer just beyond": (PEAK + draw_peak(5.53, 4e5), {"rt": 5}, 5, AREA, None),
    "ripple in its place": (PEAK + draw_peak(5.55, 1e7), {"rt": 5}, 5, AREA, CLOSE),
    "own window": (PEAK, {"rt": 5.6, "rt window": 3}, 5, AREA, None),
    "own limits": (PEAK + draw_peak(6, 1e6), {"rt start": 4.5, "rt end": 5.5}, 5, AREA, None),
    "cut by limits": (PEAK, {"rt start": 4.5, "rt end": 5.04}, 5, 0.841 * AREA, "cut off by the window"),
    "cut by the run": (draw_peak(2.04), {"rt": 2.04}, 2.04, 0.841 * AREA, "cut off by the window"),
    "over at the start": (draw_peak(1.98), {"rt": 2}, None, None, "not found; cut off by the window"),
    "smaller isomer": (PEAK + draw_peak(5.35, 1e6), {"rt": 5.05}, 5, AREA, CLOSE),
    "touching isomer": (PEAK + draw_peak(5.14), {"rt": 5}, 5, AREA, CLOSE),
    "ripple nearer": (PEAK + draw_peak(5.3, 1e3), {"rt": 5.2}, 5, AREA, CLOSE),
    "no time": (PEAK + draw_peak(3, 1e4), {}, 5, AREA, None),
    "time of 0": (PEAK, {"rt": 0}, 5, AREA, None),
    "no time, two peaks": (PEAK + draw_peak(3, 6e4), {}, 5, AREA, "another peak elsewhere"),
    "missing scans": (PEAK * ~np.isin(TIME, (4.97, 5.02, 5.03)), {"rt": 5}, 5, AREA, "missing scans bridged"),
    "spike": (PEAK + 1e6 * (TIME == 5.3), {"rt": 5.2}, 5, AREA, None),
    "narrow": (draw_peak(5, width=0.006), {"rt": 5}, 5, 0.15 * AREA, "too few points"),
    "one point": (1e6 * (TIME == 5), {"rt": 5}, None, None, "not found"),
    "level": (0 * TIME + 123.4, {"rt": 5}, None, None, "not found"),
    "absent": (0 * TIME, {"rt": 5}, None, None, "not found"),
}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return write_traces(tmp_path_factory.mktemp("cases"), [case[0] for case in CASES.values()], shift=2)


@pytest.fixture(scope="module")
def answers(cases):
    empty = dict.fromkeys(("rt", "rt window", "rt start", "rt end"))
    targets = [{"name": name, "mz": 100 + n} | empty | CASES[name][1] for n, name in enumerate(CASES)]
    found = quantify(cases, targets, macro="_quantify_traces")
    assert [(row["target_index"], row["name"]) for row in found] == list(enumerate(CASES))
    assert [dict(list(row.items())[:12]) for row in found] == quantify(cases, targets)
    return {row["name"]: row for row in found}


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_peak(answers, name):
    (trace, _, apex, area, flag), row = CASES[name], answers[name]
    assert (row["flag"], row["apex_time"]) == (flag, pytest.approx(apex, abs=0.011))
    assert row["intensities"] == pytest.approx(np.interp(row["times"], TIME, trace), rel=1e-6)
    if area is None:
        assert (row["area"], row["height"], row["points"]) == (None, None, 0)
        return
    assert row["area"] - row["background"] == pytest.approx(area, rel=0.02)
    inside = (row["start_time"] <= TIME) & (row["end_time"] >= TIME)
    assert (row["height"], row["points"]) == (pytest.approx(trace[inside].max()), (trace[inside] > 0).sum())
    assert row["ppm_error"] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("sigmas", "is_cut"), [(1.5, True), (2, True), (2.5, True), (3.5, False), (5, False)]
)
@pytest.mark.parametrize("baseline", [0, 1e4])
def test_a_scheduled_window_that_ends_on_both_flanks_is_flagged(tmp_path, sigmas, is_cut, baseline):
    inside = np.abs(TIME - 5) <= sigmas * 0.04 + 1e-9
    points = {"time": TIME[inside], "intensity": PEAK[inside] + baseline}
    points |= {"spectrum_index": np.arange(inside.sum()), "mz": np.full(inside.sum(), 100.0)}
    mzpeak_sql.write(
        None, tmp_path / "run.mzpeak", points=pa.table(points | {"ms_level": [1] * inside.sum()})
    )
    (row,) = quantify(tmp_path / "run.mzpeak", [{"mz": 100, "rt": 5}])
    assert ("cut off by the window" in (row["flag"] or "")) == is_cut
    assert is_cut or row["area"] - row["background"] == pytest.approx(AREA, rel=0.02)


def test_targets_that_take_one_peak_are_flagged(tmp_path):
    run = write_traces(tmp_path, [PEAK, PEAK + draw_peak(7), PEAK])
    listed = [("present", 100, 5), ("absent isomer", 100.0002, 5.2), ("early", 101, 5), ("late", 101, 7)]
    listed += [("listed twice", 102, 5)] * 2
    with pytest.warns(UserWarning, match="several targets"):
        found = quantify(run, [dict(zip(("name", "mz", "rt"), row, strict=True)) for row in listed])
    assert [row["area"] for row in found] == pytest.approx([AREA] * 6, rel=0.02)
    assert [row["flag"] for row in found] == ["same peak as another target"] * 2 + [None] * 4


def test_the_columns_and_an_empty_list(cases):
    con = mzpeak_sql.connect(cases)
    con.execute("CREATE TABLE t (mz DOUBLE)")
    found = con.sql("FROM quantify('t')")
    names = "run name mz apex_time start_time end_time height area background ppm_error points flag"
    assert (found.columns, found.fetchall()) == (names.split(), [])


def test_a_weak_peak_is_flagged(tmp_path):
    trace = PEAK + np.random.default_rng(0).normal(2e5, 1.6e4, len(TIME))
    (row,) = quantify(write_traces(tmp_path, [trace]), [{"mz": 100, "rt": 5}])
    assert row["flag"] == "weak against the noise; mostly background"
    assert row["apex_time"] == pytest.approx(5, abs=0.03)


def test_two_rows_of_one_name_stay_apart(cases):
    mz = 100 + list(CASES).index("smaller isomer")
    with pytest.warns(UserWarning, match="several targets are called 'x'"):
        found = quantify(cases, [{"name": "x", "mz": mz, "rt": rt} for rt in (5.35, 5)])
    assert [row["area"] for row in found] == pytest.approx([10 * AREA, AREA], rel=0.01)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [({"rt": 300}, "Are the limits in seconds"), ({"precursor_mz": 300}, "no spectra of that MS level")],
)
def test_a_target_that_no_spectrum_could_see_keeps_its_row(cases, columns, reason):
    with pytest.warns(UserWarning, match=f"nothing was measured for 1 of 1 targets.*{reason}"):
        (row,) = quantify(cases, [{"mz": 100} | columns])
    assert (row["area"], row["flag"]) == (None, "not found; not measured")


@pytest.mark.parametrize("argument", ["time_tolerance := -1", "ppm := -1", "polarity := 2"])
def test_bad_arguments_are_named(argument):
    with pytest.raises(MzPeakError, match=f"{argument.split()[0]} must be"):
        fetched(mzpeak_sql.connect(EXAMPLE), f"FROM quantify('{ROOT}/examples/targets.csv', {argument})")


@pytest.mark.parametrize("indexed", [False, True])
def test_polarity_switching_and_dia(tmp_path, indexed):
    run = Run(cycles=90, ions=8, centroid=True, switching=True, windows=((100, 200), (190, 300), (180, 280)))
    run.write(path := tmp_path / "dia.mzpeak")
    if indexed:
        mzpeak_sql.build_index(path)
    name, formula, mz, _, _, fragments = COMPOUNDS[4]
    found = quantify(path, [{"formula": formula, "adduct": adduct} for adduct in ("M+H", "M-H")])
    truth = [run.compute_area(name, sign) for sign in (1, -1)]
    assert [row["area"] for row in found] == pytest.approx(truth, rel=0.04)
    with pytest.warns(UserWarning, match="several polarities.*polarity := 1 or -1"):
        found = quantify(path, [{"mz": mz}, {"mz": mz - 2 * PROTON}])
    assert [row["area"] for row in found] == pytest.approx(truth, rel=0.04)
    transitions = [{"name": name, "Precursor m/z": mz, "Product m/z": each} for each in (*fragments, 77.7)]
    *found, absent = quantify(path, transitions, ", polarity := 1")
    truth = [run.compute_area(name, fragment=n) for n in range(3)]
    assert [row["area"] for row in found] == pytest.approx(truth, rel=0.05)
    assert len({(row["start_time"], row["end_time"], row["flag"]) for row in found}) == 1
    assert (found[0]["flag"], absent["flag"]) == (None, "not found")


def test_signal_in_too_short_a_trace_is_not_taken_for_absence(tmp_path):
    traces = {86.1: [2e4, 31e4, 1e6, 53e4, 26e4, 6e4], 69.1: [0.0] * 6}
    points = [
        {"id": str(q3), "precursor_mz": 132.1, "product_mz": q3, "time": 5 + n / 12, "intensity": y}
        for q3, trace in traces.items()
        for n, y in enumerate(trace)
    ]
    mzpeak_sql.write(None, path := tmp_path / "srm.mzpeak", chromatograms=pa.Table.from_pylist(points))
    listed = [{"Modified Sequence": "PEPM[+16]K", "Q1": 132.1, "Q3": q3} for q3 in traces]
    present, absent = quantify(path, listed)
    assert "too few points" in present["flag"] and absent["flag"] == "not found"
    assert present["name"] == "PEPM[+16]K 132.1 → 86.1"


def test_transitions_share_their_bounds_unless_they_are_of_isomers(tmp_path):
    traces = {
        86.1: draw_peak(5, 1e6),
        69.1: PEAK + draw_peak(6, 2e5),  # By itself it would take the later peak.
        44.0: draw_peak(3),
        30.0: draw_peak(3, 5e4),
    }
    points = [
        {"id": str(q3), "precursor_mz": 132.12, "product_mz": q3, "time": time + n / 500, "intensity": y}
        for n, (q3, trace) in enumerate(traces.items())
        for time, y in zip(TIME, trace, strict=True)
    ]
    mzpeak_sql.write(None, path := tmp_path / "srm.mzpeak", chromatograms=pa.Table.from_pylist(points))
    listed = [{"name": name, "Q1": 132.1, "Q3": q3} for name, q3 in zip("aabbb", [*traces, 99], strict=True)]
    with pytest.warns(UserWarning, match="no chromatogram of 1 of 5 targets, such as 132.1 → 99"):
        *found, unmeasured = quantify(path, listed)
    assert [row["apex_time"] for row in found] == pytest.approx([5, 5, 3, 3], abs=0.01)
    assert [row["area"] / AREA for row in found] == pytest.approx([10, 1, 1, 0.5], rel=0.01)
    assert (found[0]["ppm_error"], unmeasured["flag"]) == (None, "not found; not measured")
    assert [row["flag"] for row in found] == [None] * 4
    # With one transition each and no times, two compounds cannot be told from two fragments of one.
    first, second = quantify(path, [listed[0], listed[2]])
    assert (first["flag"], second["flag"]) == (None, "not found; taller outside the shared bounds")


def test_rows_of_equal_time_add_up(tmp_path):
    points = {"spectrum_index": np.arange(2 * len(TIME)), "time": TIME.repeat(2), "intensity": PEAK.repeat(2)}
    points |= {"mz": np.full(2 * len(TIME), 100.0), "ms_level": np.ones(2 * len(TIME), int)}
    mzpeak_sql.write(None, path := tmp_path / "frames.mzpeak", points=pa.table(points))
    (row,) = quantify(path, [{"mz": 100}])
    assert (row["area"], row["height"]) == pytest.approx((2 * AREA, 2e5), rel=0.01)


def test_map_reduce_gives_the_same_from_a_file_with_times(tmp_path):
    distributed = pytest.importorskip("distributed")
    runs = [write_traces(tmp_path, [n * PEAK + draw_peak(7, 1e6)], f"run{n}") for n in (1, 2)]
    (tmp_path / "list.csv").write_text("Compound;m/z;RT (s)\nx;100,0;301,5\n")
    query = f"FROM quantify('{tmp_path}/list.csv')"
    with distributed.Client(processes=False, dashboard_address=None) as client:
        found = map_reduce(runs, query, client=client).fetchall()
    assert found == mzpeak_sql.connect(runs).sql(query).fetchall()
    assert [row[7] for row in found] == pytest.approx([AREA, 2 * AREA], rel=0.01)
