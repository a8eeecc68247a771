from dataclasses import fields

import numpy as np
import pytest
from helpers import rows

import mzpeak_sql
from mzpeak_sql import MzPeakError, PeakArrays, SpectrumBatch, SpectrumRecord, write

FULL = {
    "spectrum_id": 0,
    "scan_number": 17,
    "ms_level": 2,
    "retention_time": 90.0,
    "polarity": -1,
    "precursor_mz": 400.25,
    "precursor_charge": 2,
    "precursor_intensity": 1e5,
    "isolation_window_lower": 0.5,
    "isolation_window_upper": 1.5,
    "collision_energy": 28.0,
    "total_ion_current": 99.0,
    "base_peak_mz": 7.0,
    "base_peak_intensity": 8.0,
    "injection_time": 12.5,
    "pixel_x": 3,
    "pixel_y": 4,
    "pixel_z": 1,
}


def test_the_view_has_the_contracts_fields():
    assert [f.name for f in fields(SpectrumRecord) if f.name in FULL] == list(FULL)
    assert mzpeak_sql.connect().sql("FROM spectrum_records").columns == [
        "run",
        *FULL,
        "mz",
        "intensity",
        "ion_mobility",
    ]


@pytest.mark.parametrize("columnar", [False, True])
def test_every_field_comes_back(out, columnar):
    peaks = PeakArrays([2.0, 1.0], [0.1, 4.0], [11.0, 12.0], further={"charge": [1, 2]})
    more = {
        "native_id": "frame=1",
        "is_centroid": True,
        "filter_string": "f",
        "scan_windows": [(50, 900)],
        "parameters": {"lot": "007"},
    }
    if columnar:
        given = SpectrumBatch(
            peaks=peaks, counts=[2], **{name: [item] for name, item in (FULL | more).items()}
        )
    else:
        given = iter([SpectrumRecord(peaks=peaks, **FULL, **more)])
    write(None, out, spectra=given)
    con = mzpeak_sql.connect(out)
    assert rows(con, "FROM spectrum_records") == [("out", *FULL.values(), [1, 2], [4, 0.1], [12, 11])]
    assert rows(con, "SELECT id, param(parameters, 'lot') FROM spectra") == [("frame=1", "007")]
    assert rows(con, "SELECT filter_string, scan_windows FROM scans") == [
        ("f", [{"lower_mz": 50, "upper_mz": 900}])
    ]
    assert rows(con, "SELECT isolation_lower_mz, isolation_upper_mz FROM precursors") == [(399.75, 401.75)]
    assert rows(con, "SELECT charge FROM peaks") == [(2,), (1,)] and mzpeak_sql.validate(out).findings == []


def test_what_is_missing_is_computed_or_null_and_buffers_may_be_reused(out):
    def records():
        buffer = np.zeros(2)
        for number in (5, 6):
            buffer[:] = number, number + 0.5
            yield SpectrumRecord(spectrum_id=number, peaks=PeakArrays(buffer, buffer))

    write(None, out, spectra=records())
    query = "SELECT spectrum_id, scan_number, retention_time, polarity, total_ion_current, base_peak_mz FROM spectrum_records"
    assert rows(out, query) == [(0, 6, None, 0, 10.5, 5.5), (1, 7, None, 0, 12.5, 6.5)]


def record(number=0, **more):
    return SpectrumRecord(spectrum_id=number, peaks=PeakArrays([1], [1]), **more)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PeakArrays([1, 2], [1]), r"unequal lengths \(2 in mz, 1 in intensity\)"),
        (lambda: PeakArrays([1], [1], [1, 2]), "2 in ion_mobility"),
        (lambda: PeakArrays(["a"], [1]), "mz must hold numbers"),
        (lambda: [record(polarity=2)], "spectrum_id 0: polarity must be"),
        (lambda: [record(ms_level=0)], "ms_level must be"),
        (lambda: [record(0), record(2)], "spectrum_id 2: it follows 0"),
        (lambda: [record(0), record(1), record(0)], "spectrum_id 0: it follows 1"),
        (lambda: [record(precursor_charge="two")], "precursor_charge must hold"),
        (
            lambda: [SpectrumRecord(spectrum_id=0, peaks=PeakArrays([np.nan], [1]))],
            r"scan=1\): the m/z of a point",
        ),
        (lambda: [record(), {"mz": [1]}], "item 2 is a dict"),
        (
            lambda: SpectrumBatch(peaks=PeakArrays([1], [1]), counts=[2], spectrum_id=[0]),
            "counts add up to 2",
        ),
        (lambda: SpectrumBatch(peaks=PeakArrays([1], [1]), counts=[1]), "needs a spectrum_id"),
        (lambda: SpectrumBatch(peaks=PeakArrays([1], [1]), counts=[1], time=[0]), "time is not a field"),
    ],
)
def test_invariants(out, make, message):
    with pytest.raises(MzPeakError, match=message):
        write(None, out, spectra=make())
    assert not out.exists()
