import shutil
import struct
import zlib

import duckdb
import numpy as np
import pyarrow as pa
import pynumpress
import pytest
from handmade import (
    BASIC,
    CENTROID,
    INTENSITY,
    MZ,
    PIC,
    PROFILE,
    TIME,
    archive,
    array,
    auxiliary,
    chunk,
    chunks,
    files,
    packed,
    param,
    points,
    signal,
    spectrum,
)
from helpers import EXAMPLE, INDEX, column, parquet, rows, value, zipped

import mzpeak_sql
from mzpeak_sql import MzPeakError

POINTS = "SELECT spectrum_index, mz, intensity FROM points"


def test_facets_of_one_packed_row_are_unrelated(out):
    window = {"target": 500.0, "lower_bound": 499.0, "upper_bound": 502.0}
    energy = {"parameters": [param("MS:1000045", "collision energy", 27.0), param("MS:1000422", "HCD")]}
    metadata = packed(
        spectrum=[spectrum(0), spectrum(1, MS_1000511_ms_level=2)],
        precursor=[
            {"source_index": 1, "precursor_index": 0, "isolation_window": window, "activation": energy}
        ],
        selected_ion=[
            None,
            None,
            {"source_index": 1, "MS_1000744_selected_ion_mz": 500.1, "MS_1000041_charge_state": 0},
        ],
    )
    con = mzpeak_sql.connect(archive(out, metadata))
    query = "SELECT precursor_mz, precursor_charge, collision_energy FROM spectra"
    assert rows(con, query) == [(None, None, None), (500.1, None, 27)]
    query = "SELECT spectrum_index, precursor_index, isolation_lower_mz, isolation_upper_mz, activation FROM precursors"
    assert rows(con, query) == [(1, 0, 499, 502, "beam-type collision-induced dissociation")]


def test_times_become_minutes_whatever_says_their_unit(out):
    started = "MS_1000016_scan_start_time"
    scans = [
        {"source_index": 0, started: 90.0, f"{started}_unit": "UO:0000010", "parameters": []},
        {"source_index": 1, started: 2.0, f"{started}_unit": "UO:0000031", "parameters": []},
        {"source_index": 2, "parameters": [param("MS:1000016", "scan start time", 180000, "UO:0000028")]},
    ]
    trace = [{"chromatogram_index": 0, "time": 30.0, "intensity": 5.0}]
    arrays = [array("point.time", TIME, unit="UO:0000010"), array("point.intensity", INTENSITY)]
    path = archive(
        out,
        packed(spectrum=[spectrum(index, time=None) for index in range(3)], scan=scans),
        chromatogram__metadata=packed(chromatogram=[{"index": 0, "id": "TIC"}]),
        chromatogram__data_arrays=signal("point", trace, arrays, "chromatogram"),
    )
    assert column(path, "SELECT time FROM spectra") == column(path, "SELECT time FROM scans") == [1.5, 2, 3]
    assert rows(path, "SELECT time, intensity FROM chromatogram_points") == [(0.5, 5)]


def test_split_columns_get_their_meaning_from_the_mapping(out):
    table = pa.table(
        {"index": [0], "id": ["a"], "time": [1.0], "stage": [3], "opt_lens": [2.5], "opt_note": ["x"]}
    )
    members = files(parquet(table))
    members[INDEX]["files"][0]["column_mapping"] = [
        {"path": ["stage"], "accession": "MS:1000511", "name": "ms level"},
        {"path": "opt_lens", "accession": "MS:1000879", "name": "lens voltage", "unit": "UO:0000218"},
    ]
    con = mzpeak_sql.connect(zipped(out, members))
    assert rows(con, "SELECT ms_level, lens_voltage, note, param(parameters, 'MS:1000879') FROM spectra") == [
        (3, 2.5, "x", "2.5")
    ]
    assert value(con, "SELECT unit FROM parameters WHERE name = 'lens voltage'") == "UO:0000218"


def test_each_spectrum_is_in_points_once_and_peaks_has_only_centroids(out):
    kinds = [
        spectrum(i, MS_1000525_spectrum_representation=k)
        for i, k in enumerate([PROFILE, CENTROID, CENTROID, PROFILE])
    ]
    data, peaks = (
        points([(0, 1.0, 1.0), (1, 2.0, 2.0), (3, 4.0, 4.0)]),
        points([(0, 1.5, 9.0), (2, 3.0, 3.0)]),
    )
    path = archive(out, packed(spectrum=kinds), data, peaks)
    assert rows(path, POINTS) == [(0, 1, 1), (1, 2, 2), (2, 3, 3), (3, 4, 4)]
    assert rows(path, "SELECT spectrum_index, mz FROM peaks") == [(0, 1.5), (1, 2), (2, 3)]


def test_chunks_of_mixed_encodings_with_null_marking(out):
    data = chunks(
        [
            chunk(0, 100.0, 101.0, [None, 100.0, 0.5, 0.5, None], [None, 1.0, 2.0, 3.0, None]),
            chunk(0, 200.0, 200.0, [None, 200.0, None], [None, 7.0, None]),
            chunk(1, 50.0, 70.0, [70.0], [4.0, 5.0], BASIC),
        ]
    )
    path = archive(out, packed(spectrum=[spectrum(0, mz_delta_model=[0.25]), spectrum(1)]), data)
    assert rows(path, "SELECT mz, intensity FROM spectrum_arrays") == [
        ([99.5, 100, 100.5, 101, 101.5, 199.75, 200, 200.25], [0, 1, 2, 3, 0, 0, 7, 0]),
        ([50, 70], [4, 5]),
    ]


def test_pic_intensities(out):
    counts = pa.scalar(pynumpress.encode_pic(np.array([3.0, 70000.0])).tolist(), pa.list_(pa.uint8()))
    given = pa.array([chunk(0, 10.0, 11.0, [1.0], None)])
    given = pa.StructArray.from_arrays(
        [*given.flatten()[:-1], pa.array([counts])], [f.name for f in given.type]
    )
    axis = [array(f"chunk.mz_chunk_{part}", MZ, f"chunk_{part}") for part in ("start", "end", "values")]
    arrays = [*axis, array("chunk.chunk_encoding", MZ, "chunk_encoding")]
    data = signal(
        "chunk", given, [*arrays, array("chunk.intensity", INTENSITY, "chunk_transform", transform=PIC)]
    )
    assert rows(archive(out, data=data), POINTS) == [(0, 10, 3), (0, 11, 70000)]


def test_further_arrays_are_columns_and_null_in_runs_without_them(tmp_path):
    further = [array("point.k0", "MS:1003006"), array("point.z", "MS:1000516")]
    archive(tmp_path / "a.mzpeak", data=points([(0, 9.0, 1.0, 0.8, 2), (0, 5.0, 2.0, 1.1, 3)], further))
    archive(tmp_path / "b.mzpeak", data=chunks([chunk(0, 7.0, 8.0, [1.0], [1.0, 1.0])]))
    assert rows(tmp_path, "SELECT run, mz, ion_mobility, charge FROM points") == [
        ("a", 9, 0.8, 2),
        ("a", 5, 1.1, 3),
        ("b", 7, None, None),
        ("b", 8, None, None),
    ]
    assert rows(tmp_path, "SELECT mz, ion_mobility FROM spectrum_arrays") == [
        ([5, 9], [1.1, 0.8]),
        ([7, 8], None),
    ]


def test_auxiliary_arrays_are_decoded(out):
    plain = struct.pack("<2d", 1.5, 2.5)
    stored = [
        auxiliary(plain),
        auxiliary(zlib.compress(plain), "MS:1000574"),
        auxiliary(pa.compress(plain, "zstd", asbytes=True), "MS:1003780"),
    ]
    path = archive(
        out, packed(spectrum=[spectrum(0, auxiliary_arrays=[]), spectrum(1, auxiliary_arrays=stored)])
    )
    assert (
        rows(path, 'SELECT entity, index, name, "values" FROM auxiliary_arrays')
        == [("spectrum", 1, "noise", [1.5, 2.5])] * 3
    )


@pytest.mark.parametrize(
    ("members", "view"),
    [
        ({"data": chunks([chunk(0, 1.0, 2.0, [1.0], [1.0, 1.0], "MS:7654321")])}, "points"),
        ({"data": points([(0, 1.0, 1.0)], arrays=[array("point.mz", MZ, transform="MS:7654321")])}, "points"),
        (
            {"metadata": packed(spectrum=[spectrum(0, auxiliary_arrays=[auxiliary(b"x", "MS:7654321")])])},
            "auxiliary_arrays",
        ),
    ],
)
def test_an_unknown_encoding_is_an_error_that_names_it(out, members, view):
    con = mzpeak_sql.connect(archive(out, **members))
    with pytest.raises(duckdb.Error, match=r"out\.mzpeak.*unknown.*MS:7654321"):
        rows(con, f"FROM {view}")
    assert value(con, "SELECT count(*) FROM spectra") == 1


def test_views_have_the_same_core_columns_with_no_source(example):
    empty = mzpeak_sql.connect()
    for view in column(empty, "SELECT view_name FROM duckdb_views() WHERE NOT internal"):
        core = rows(empty, f"DESCRIBE {view}")
        assert rows(empty, f"FROM {view}") == [] and core[0][0] == "run"
        assert rows(example, f"DESCRIBE {view}")[: len(core)] == core


def test_every_view_column_and_macro_has_a_comment(example):
    for listing in (
        "duckdb_views()",
        "duckdb_columns()",
        "duckdb_functions() WHERE function_type LIKE '%macro' AND",
    ):
        where = listing if "WHERE" in listing else f"{listing} WHERE"
        assert value(example, f"SELECT count(*) FROM {where} NOT internal AND comment NOTNULL") > 5
        assert rows(example, f"FROM {where} NOT internal AND comment IS NULL") == []


def test_run_names_are_unique_and_stay_text(tmp_path):
    names = ["a/qc.mzpeak", "b/qc.mzpeak", "NULL.mzpeak", "it's 100% a=b [1].MZPEAK", "007.mzpeak"]
    for number, name in enumerate(names):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        archive(tmp_path / name, data=points([(0, float(number), 1.0)]))
    con = mzpeak_sql.connect([tmp_path / name for name in names])
    runs = ["qc", "qc_2", "NULL", "it's 100% a=b [1]", "007"]
    assert rows(con, "SELECT run, mz FROM points") == list(zip(runs, range(5), strict=True))
    for number, run in enumerate(runs):
        assert con.sql("SELECT mz FROM points WHERE run = ?", params=[run]).fetchall() == [(number,)]


def test_register_keeps_schemas_apart_and_works_from_cursors(out):
    con = duckdb.connect()
    con.execute("CREATE TABLE mine AS SELECT 1 AS x")
    mzpeak_sql.register(con, EXAMPLE, schema="my study")
    mzpeak_sql.register(con, archive(out, data=points([(0, 5.0, 2.0)])))
    assert rows(con.cursor(), "SELECT mz FROM spectrum(0), mine") == [(5,)]
    assert value(con, 'SELECT count(*) FROM "my study".tic()') == 120


def test_register_does_not_replace_a_users_table():
    con = duckdb.connect()
    con.execute("CREATE TABLE points AS SELECT 1 AS x")
    with pytest.raises(MzPeakError, match="schema"):
        mzpeak_sql.register(con, EXAMPLE)
    assert rows(con, "FROM points") == [(1,)]


def test_a_database_file_can_be_connected_to_again(tmp_path):
    with mzpeak_sql.connect(EXAMPLE, database=tmp_path / "study.duckdb") as con:
        con.execute("CREATE TABLE kept AS FROM tic()")
    with mzpeak_sql.connect(EXAMPLE, database=tmp_path / "study.duckdb") as con:
        assert rows(con, "FROM kept") == rows(con, "FROM tic()")


def test_read_mzpeak_needs_nothing_registered_and_sees_a_new_file(out):
    con = mzpeak_sql.connect()
    archive(out, data=points([(0, 5.0, 2.0)]))
    assert rows(con, f"SELECT run, mz FROM read_mzpeak('{out}')") == [("out", 5)]
    shutil.copy(EXAMPLE, out)
    assert value(con, f"SELECT count(*) FROM read_mzpeak('{out}', view := 'spectra')") == 480


def test_tic_and_bpc_are_recorded_or_else_computed(out):
    recorded = {"MS_1000285_total_ion_current": 99.0, "MS_1000505_base_peak_intensity": 77.0}
    metadata = packed(
        spectrum=[spectrum(0, **recorded), spectrum(1), spectrum(2), spectrum(3, MS_1000511_ms_level=2)]
    )
    con = mzpeak_sql.connect(
        archive(out, metadata, points([(0, 1.0, 1.0), (1, 1.0, 2.0), (1, 2.0, 3.0), (3, 1.0, 8.0)]))
    )
    assert rows(con, "SELECT time, intensity FROM tic()") == [(0, 99), (0.5, 5), (1, 0)]
    assert rows(con, "SELECT time, intensity FROM bpc()") == [(0, 77), (0.5, 3), (1, 0)]
