"""Archives by the current specification, built by hand, in Python and in plain SQL."""

import csv
import json

import duckdb
import pyarrow as pa
import pytest
from handmade import CENTROID, INTENSITY, MZ, PROFILE, SLOF, TIME, archive, array, points, signal
from helpers import INDEX, close, parquet, rows

import mzpeak_sql
from mzpeak_sql.engine import definitions
from mzpeak_sql.support.quoting import quote_literal

NAMES = {"data_arrays": "spectra_data", "peaks": "spectra_peaks", "metadata": "spectra_metadata"}


def unpacked(folder, mappings=None, stated=None, **members):
    """An archive with the usual names, from members by data kind. A list stands for a table's rows."""
    folder.mkdir()
    entries = []
    for kind, data in members.items():
        name = NAMES.get(kind, f"spectra_metadata_{kind}") + ".parquet"
        (folder / name).write_bytes(parquet(pa.Table.from_pylist(data)) if isinstance(data, list) else data)
        mapping = (mappings or {}).get(kind, [])
        entries.append(
            {"name": name, "entity_type": "spectrum", "data_kind": kind, "column_mapping": mapping}
        )
    (folder / INDEX).write_text(
        json.dumps({"files": entries, "metadata": {"version": "0.9.0"} | (stated or {})})
    )
    return folder


@pytest.fixture(scope="module")
def plain():
    """Runs a query on an archive with mzpeak.sql alone."""
    con = duckdb.connect()
    con.execute(definitions.build_standalone_script())
    return lambda path, query: con.execute(
        f"SET VARIABLE mzpeak = {quote_literal(str(path))}; {query}"
    ).fetchall()


def mapped(path, accession, name="a term", **more):
    return {"path": path, "accession": accession, "name": name} | more


@pytest.fixture
def current(tmp_path):
    arrays = [
        array("point.spectrum_index", "MS:1003870", "index", unit=None),
        array("point.spectrum_time", TIME, "index", unit="UO:0000031"),
        array("point.mz", MZ, transform="MS:1003902"),
        array("point.intensity", INTENSITY, transform="MS:1003901"),
    ]
    stored = [(0, 0.5, None, None), (0, 0.5, 100.0, 7.0), (0, 0.5, None, None), (1, 1.0, 50.0, 3.0)]
    names = [entry["path"].split(".")[1] for entry in arrays]
    own = {"id": "a", "scan_polarity": -1, "opt_total_ion_current": 9.0, "opt_note": "x", "opt_frame": None}
    model = "polynomial_delta_coordinate_interpolation"
    window = {"isolation_window_target": 400.0, "isolation_window_lower_offset": 1.0}
    return unpacked(
        tmp_path / "current.mzpeak",
        {
            "metadata": [
                mapped("opt_total_ion_current", None, "total ion current"),
                mapped("opt_note", None, "A note, in full"),
                mapped("opt_picked", CENTROID, "centroid spectrum", term_marker=True),
                mapped("opt_frame", "MS:1003439", "frame representation", term_marker=True),
            ],
            "scans": [mapped("opt_fill", "MS:1000927", unit="UO:0000010")],
            "precursors": [mapped("activation.opt_extra", "MS:1002679", term_marker=True)],
        },
        data_arrays=signal("point", [dict(zip(names, row, strict=True)) for row in stored], arrays),
        metadata=[
            {"index": 0, "time": 0.5, "ms_level": 1, "spectrum_representation": PROFILE, "opt_picked": False}
            | own
            | {model: [0.25, 0.01]},
            {"index": 1, "time": 1.0, "ms_level": 2, "opt_picked": True} | own | {"opt_frame": "MS:1003441"},
        ],
        scans=[{"source_index": 0, "position_x": 3, "position_y": 4, "opt_fill": 0.02}],
        precursors=[
            {
                "source_index": 1,
                "isolation_window": window | {"isolation_window_upper_offset": 2.0},
                "activation": {
                    "dissociation_method": "MS:1000598",
                    "opt_extra": True,
                    "collision_energy": 25.0,
                },
            }
        ],
        selected_ions=[{"source_index": 1, "selected_ion_mz": 400.5, "charge_state": 2, "intensity": 8.0}],
    )


ANSWERS = {
    "SELECT ms_level, polarity, is_centroid, total_ion_current, pixel_x, pixel_y, precursor_mz, precursor_charge, "
    "collision_energy FROM spectra ORDER BY 1": [
        (1, -1, False, None, 3, 4, None, None, None),
        (2, -1, True, None, None, None, 400.5, 2, 25.0),
    ],
    "SELECT injection_time FROM scans": [(20.0,)],
    "SELECT isolation_lower_mz, isolation_upper_mz FROM precursors": [(399.0, 402.0)],
    "SELECT intensity FROM selected_ions": [(8.0,)],
    # The model is 0.25 + 0.01 * 100: the constant comes first.
    "SELECT mz, intensity FROM points ORDER BY 1": [(50.0, 3.0), (98.75, 0.0), (100.0, 7.0), (101.25, 0.0)],
}


def test_plain_names_index_entries_and_the_spacing_model(current, plain):
    with mzpeak_sql.connect(current) as con:
        for query, expected in ANSWERS.items():
            assert rows(con, query) == plain(current, query) == list(map(close, expected)), query
        assert con.sql("FROM points").columns == [
            "run",
            "spectrum_index",
            "ms_level",
            "time",
            "mz",
            "intensity",
        ]


@pytest.mark.parametrize("metadata", [None, "packed", "split"])
def test_markers_and_extras_are_parameters(current, out, metadata):
    if metadata:
        mzpeak_sql.convert(current, out, metadata=metadata)
    with mzpeak_sql.connect(out if metadata else current) as con:
        assert rows(con, "SELECT list_sort(string_split(activation, ', ')) FROM precursors") == [
            (["electron transfer dissociation", "supplemental collision-induced dissociation"],)
        ]
        found = rows(con, "SELECT index, accession, name, value FROM parameters WHERE facet = 'spectrum'")
        assert {(0, None, "A note, in full", "x"), (1, "MS:1003441", "MS:1003441", None)} <= set(found)
        assert [row[0] for row in found if row[1] == CENTROID] == [1]
        if not metadata:
            assert rows(con, "SELECT note, centroid_spectrum FROM spectra") == [("x", False), ("x", True)]


@pytest.mark.parametrize(
    "name", ["coordinate_spacing_model", "MS_1003820_spacing", "MS_1003821_x", "opt_spacing"]
)
def test_other_names_of_the_spacing_model(tmp_path, plain, name):
    path = unpacked(
        tmp_path / "x.mzpeak",
        {"metadata": [mapped("opt_spacing", "MS:1003821")]},
        metadata=[{"index": 0, name: [0.5]}],
        data_arrays=points([(0, 10.0, 1.0), (0, None, None)]),
    )
    query = "SELECT mz FROM points ORDER BY 1"
    assert rows(path, query) == plain(path, query) == [(10.0,), (10.5,)]


def test_a_leftover_numpress_label_on_plain_numbers(tmp_path, out, plain):
    peaks = points(
        [(0, 10.0, 1.5)], arrays=[array("point.mz", MZ), array("point.intensity", INTENSITY, transform=SLOF)]
    )
    assert rows(archive(out, peaks=peaks), "SELECT mz, intensity FROM peaks") == [(10.0, 1.5)]
    path = unpacked(tmp_path / "x.mzpeak", metadata=[{"index": 0}], peaks=peaks)
    assert plain(path, "SELECT mz, intensity FROM peaks") == [(10.0, 1.5)]


@pytest.mark.parametrize("name", ["delta-model", "index-entry", "time-index"])
def test_the_corpus(corpus, name):
    path = corpus / "mzpeak-newer" / f"spec-current-{name}.mzpeak"
    with open(path.with_suffix(".tsv")) as file:
        expected = [
            (int(row["count"]), float(row["sum_mz"]), float(row["sum_intensity"]))
            for row in csv.DictReader(file, delimiter="\t")
        ]
    found = rows(
        path,
        "SELECT count(*), sum(mz), sum(intensity) FROM points GROUP BY spectrum_index ORDER BY spectrum_index",
    )
    assert found == [close(row, 1e-9) for row in expected]
