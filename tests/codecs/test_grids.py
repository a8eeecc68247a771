"""Grid encodings. We have no real file of this kind: these are built from the formulas."""

from decimal import Decimal

import numpy as np
import pytest
from handmade import MZ, archive, array, chunk, chunks, signal
from helpers import column, fetched, rows, value

import mzpeak_sql
from mzpeak_sql import MzPeakError

GRID, MOBILITY = "MS:1003826", "MS:1003006"
TOF = [313.2, 2540.1, 0.004, 2e-6, -0.07, 0.125, 25741.0]
RAMP = [0.01, 130.0, 210.0, -0.14]


def flight(i):
    """By bisection, in decimal arithmetic."""
    c0, beta, c2, c3, c4, timebase, delay = map(Decimal, TOF)
    low, high = Decimal(0), Decimal(100)
    for _ in range(80):
        u = (low + high) / 2
        low, high = (u, high) if c0 + beta * u + c2 * u**2 + c3 * u**3 < i * timebase + delay else (low, u)
    return float(u * u - c4)


MODELS = [
    ("MS:1003824", [100.0, 0.001], lambda i: 100 + 0.001 * i),
    ("MS:1003824", [0.0, 1.0, 1000.0], lambda i: i / 1000),
    ("MS:1003825", [10.0, 1e-4], lambda i: (10 + 1e-4 * i) ** 2),
    ("MS:1003825", [10.0, 1e-4, 2.0], lambda i: (10 + 1e-4 * i) ** 2 / 2),
    ("MS:9999002", TOF, flight),
]
INDICES, SCANS = [100_000, 100_000, 100_007, 250_000], [30, 900, 5, 412]


def gridded(index, kind, parameters, formula, ramp=RAMP, **changes):
    steps = {"grid_type": kind, "parameters": parameters, "indices": np.diff(INDICES, prepend=0).tolist()}
    scans = {"grid_type": "MS:9999001", "parameters": ramp, "indices": SCANS}
    return (
        chunk(
            index,
            formula(INDICES[0]),
            formula(INDICES[-1]),
            None,
            [1.0, 2.0, 3.0, 4.0],
            GRID,
            mz_grid=steps,
            mobility_grid=scans,
        )
        | changes
    )


def built(path, given):
    further = [
        array(f"chunk.{name}_grid", kind, "chunk_transform", transform=GRID)
        for name, kind in (("mz", MZ), ("mobility", MOBILITY))
    ]
    return archive(path, data=chunks(given, further), spectra=given[-1]["spectrum_index"] + 1)


def test_every_model_beside_a_delta_chunk(out, tmp_path):
    given = [
        gridded(index, *model, ramp=[*RAMP[:2], *RAMP[2:][:: (-1) ** index]])
        for index, model in enumerate(MODELS)
    ]
    built(out, [*given, chunk(4, 900.0, 900.5, [0.5], [5.0, 6.0])])
    expected = [formula(i) for *_, formula in MODELS for i in INDICES] + [900, 900.5]
    mobility = [1 / (0.01 + 130 / (210 - 0.14 * scan)) for scan in SCANS] * len(MODELS)
    mzpeak_sql.convert(out, tmp_path / "rewritten.mzpeak")
    for path in (out, tmp_path / "rewritten.mzpeak"):
        assert column(path, "SELECT mz FROM points") == pytest.approx(expected, rel=1e-14)
        assert column(path, "SELECT coalesce(ion_mobility, -1) FROM points") == pytest.approx(
            [*mobility, -1, -1], rel=1e-14
        )
    assert [f for f in mzpeak_sql.validate(out).findings if f.severity == "error"] == []
    con = mzpeak_sql.connect(out)
    for _ in range(2):
        assert column(con, f"SELECT intensity FROM xic({flight(100_000)}, 1, mobility_from := 1)") == [
            0,
            0,
            0,
            0,
            1,
        ]
        assert fetched(con, "SELECT intensity FROM points WHERE mz BETWEEN 349.9 AND 350.1") == [(4,)]
        mzpeak_sql.build_index(out)


def test_grid_chunks_alone_and_one_point_with_no_end(out):
    one = {"grid_type": "MS:1003824", "parameters": [0.0, 0.5], "indices": [9]}
    built(out, [gridded(0, *MODELS[0]), chunk(1, 4.5, 0.0, None, [7.0], GRID, mz_grid=one)])
    assert rows(out, "SELECT mz, intensity FROM spectrum(1)") == [(4.5, 7)]
    assert value(out, "SELECT sum(intensity) FROM xic(4.5)") == 7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mz_chunk_end": 350.00001}, "ends at 350.00001, but its grid gives 350.0"),
        ({"mz_chunk_start": 100.0}, "starts at 100.0"),
        ({"mz_grid": None}, "0 grid indices, 4 points"),
        ({"intensity": [1.0]}, "unequal length"),
        (
            {"mz_grid": {"grid_type": "MS:1", "parameters": [1.0], "indices": [1] * 4}},
            "unknown grid type MS:1",
        ),
        (
            {"mz_grid": {"grid_type": "MS:9999002", "parameters": [1.0], "indices": [1] * 4}},
            "has 1 parameters, not 7",
        ),
        (
            {
                "mobility_grid": {
                    "grid_type": "MS:9999001",
                    "parameters": [0.01, 1.0, 210.0, 0.1],
                    "indices": SCANS,
                }
            },
            "impossible value",
        ),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(out, changes, message):
    built(out, [gridded(0, *MODELS[0]), gridded(1, *MODELS[0], **changes)])
    with pytest.raises(MzPeakError, match=f"out.mzpeak: spectrum__data_arrays, spectrum 1: .*{message}"):
        fetched(mzpeak_sql.connect(out), "FROM points")


@pytest.mark.parametrize("name", ["tof", "tof_index"])
def test_bare_flight_times_are_refused_and_the_metadata_is_not(out, name):
    arrays = [
        array(f"point.{name}", "MS:1000786", transform="MS:1003825"),
        array("point.intensity", "MS:1000515"),
    ]
    con = mzpeak_sql.connect(
        archive(out, data=signal("point", [{"spectrum_index": 0, name: 5, "intensity": 1.0}], arrays))
    )
    assert column(con, "SELECT id FROM spectra") == ["scan=1"]
    for query in ("FROM points", "FROM xic(5)"):
        with pytest.raises(MzPeakError, match=f"stored as the column {name}, whose calibration is ambiguous"):
            fetched(con, query)
