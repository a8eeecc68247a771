"""What we do not know blocks only the questions that need it."""

import json

import duckdb
import pyarrow as pa
import pytest
from handmade import INTENSITY, MZ, archive, array, chunk, chunks, points
from helpers import INDEX, fetched, parquet, rows
from test_current_format import mapped, plain, unpacked  # noqa: F401

import mzpeak_sql
from mzpeak_sql import MzPeakError

MOBILITY, CORE = "MS:1003006", "SELECT mz, intensity FROM points"
GRID = {"grid_type": "MS:7", "parameters": [1.0], "indices": [1]}


def with_point(**entry):
    return points([(0, 10.0, 2.0, 1.5)], [array("point.mobility", MOBILITY) | entry])


def with_chunk(stored, **entry):
    listed = array("chunk.mobility", MOBILITY, "chunk_transform") | entry
    return chunks([chunk(0, 10.0, 10.0, [], [2.0], mobility=stored)], [listed])


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (with_point(transform="MS:7"), "MS:7"),
        (with_point(buffer_format="sparse"), "sparse"),
        (with_chunk(b"12", transform="MS:7"), "MS:7"),
        (with_chunk([1.0], buffer_format="chunk_runs"), "chunk_runs"),
        (with_chunk(GRID, transform="MS:1003826"), "MS:7"),
    ],
    ids=range(5),
)
def test_a_further_array(tmp_path, out, data, named):
    path = archive(tmp_path / "new.mzpeak", data=data)
    with pytest.warns(UserWarning, match=f"new.mzpeak: the array ion_mobility is left out.*{named}"):
        con = mzpeak_sql.connect(path, on_error="skip")
    assert fetched(con, "FROM points") == [("new", 0, 1, 0.0, 10.0, 2.0)]
    assert fetched(con, "SELECT intensity FROM xic(10)") == [(2.0,)]
    mzpeak_sql.build_index(path)
    with pytest.raises(MzPeakError, match=named):
        fetched(con, "FROM xic(10, mobility_from := 1)")
    with pytest.raises(MzPeakError, match=named):
        mzpeak_sql.convert(path, out)


def test_a_study_in_which_another_run_has_the_array(tmp_path):
    paths = [
        archive(tmp_path / "a.mzpeak", data=with_point()),
        archive(tmp_path / "b.mzpeak", data=with_point(transform="MS:7")),
    ]
    with pytest.warns(UserWarning, match="left out"):
        con = mzpeak_sql.connect(paths)
    assert fetched(con, CORE) == fetched(con, f"{CORE} WHERE mz BETWEEN 9 AND 11") == [(10.0, 2.0)] * 2
    assert fetched(con, "SELECT ion_mobility FROM points WHERE run = 'a'") == [(1.5,)]
    for view in ("points", "spectrum_arrays"):
        with pytest.raises(MzPeakError, match=r"b\.mzpeak.*MS:7"):
            fetched(con, f"SELECT ion_mobility FROM {view}")


@pytest.mark.parametrize("kind", [MZ, INTENSITY])
def test_a_second_column_of_a_main_array_is_refused_where_it_is_used(out, kind):
    second = array("point.other", kind, transform="MS:7", buffer_priority="secondary")
    used = (1, None, 3.0, 5) if kind == MZ else (1, 10.0, None, 5)
    con = mzpeak_sql.connect(archive(out, data=points([(0, 10.0, 2.0, None), used], [second]), spectra=2))
    assert fetched(con, f"{CORE} WHERE spectrum_index = 0") == [(10.0, 2.0)]
    for query in (CORE, "FROM xic(10)"):
        with pytest.raises(MzPeakError, match=r"spectrum 1: .*MS:7"):
            fetched(con, query)


def test_members_kinds_entities_keys_and_columns(tmp_path, plain):  # noqa: F811
    own = {"index": 0, "ms_level": 1, "opt_shape": {"a": [1]}, "opt_new": 2.0}
    path = unpacked(
        tmp_path / "x.mzpeak",
        {
            "metadata": [
                mapped("opt_new", "XX:1234567", unit="XX:7654321", novel=[]),
                mapped("absent", "MS:1000511"),
            ]
        },
        {"version": "1.4.0", "novel": {}},
        metadata=[own],
        data_arrays=points([(0, 10.0, 2.0, 1)], [array("point.frame", "MS:7", "index", novel=1)]),
        notes=[{"index": "text", "source_index": 0}],
    )
    index = json.loads((path / INDEX).read_text())
    for name, entity, kind, data in (
        (
            "spectra_peak_notes.parquet",
            "spectrum",
            "notes",
            parquet(pa.table({"point": [{"spectrum_index": 0, "mz": 5.0}]})),
        ),
        ("spectra_metadata.json", "spectrum", "summary", b"{}"),
        ("features.parquet", "feature", "metadata", b"not Parquet"),
    ):
        (path / name).write_bytes(data)
        index["files"].append({"name": name, "entity_type": entity, "data_kind": kind, "novel": 1})
    (path / INDEX).write_text(json.dumps(index | {"novel": 1}))
    query = "SELECT ms_level, mz, intensity FROM peaks WHERE mz < 9 UNION ALL SELECT ms_level, mz, intensity FROM points"
    assert rows(path, query) == plain(path, query) == [(1, 10.0, 2.0)]
    assert rows(path, "SELECT a_term, shape FROM spectra") == [(2.0, {"a": [1]})]


def test_plain_sql_refuses_a_mobility_only_when_it_is_asked_for(tmp_path, plain):  # noqa: F811
    path = unpacked(tmp_path / "x.mzpeak", metadata=[{"index": 0}], data_arrays=with_point(transform="MS:7"))
    assert plain(path, CORE) == [(10.0, 2.0)]
    with pytest.raises(duckdb.Error, match=r"MS:7 of the column point\.mobility"):
        plain(path, "SELECT ion_mobility FROM points")


def test_signal_in_a_member_of_unknown_kind_is_refused_where_it_is_needed(tmp_path, out):
    own = [
        {"index": n, "ms_level": n + 1, "number_of_data_points": 1 - n, "number_of_peaks": n} for n in (0, 1)
    ]
    path = unpacked(
        tmp_path / "x.mzpeak",
        metadata=own,
        data_arrays=points([(0, 10.0, 2.0)]),
        centroids=points([(1, 10.0, 5.0)]),
    )
    con = mzpeak_sql.connect(path)
    assert fetched(con, "SELECT intensity FROM xic(10)") == [(2.0,)]
    for query in (CORE, "FROM peaks", "FROM xic(10, ms_level := 2)"):
        with pytest.raises(MzPeakError, match=r"spectrum 1.*'centroids' is unknown"):
            fetched(con, query)
    with pytest.raises(MzPeakError, match="'centroids' is unknown"):
        mzpeak_sql.convert(path, out)


def test_a_faulty_secondary_array_leaves_the_primary_one(out):
    second = array("point.other", MOBILITY, transform="MS:7", buffer_priority="secondary")
    first = array("point.mobility", MOBILITY, buffer_priority="primary")
    with pytest.warns(UserWarning, match="other .secondary. is left out"):
        con = mzpeak_sql.connect(archive(out, data=points([(0, 10.0, 2.0, 1.5, 9.0)], [first, second])))
    assert fetched(con, "SELECT intensity FROM xic(10, mobility_from := 1, mobility_to := 2)") == [(2.0,)]


def test_an_array_of_structs_is_left_out_by_name(tmp_path, out):
    path = archive(
        tmp_path / "x.mzpeak", data=points([(0, 10.0, 2.0, {"a": 1})], [array("point.odd", "MS:7")])
    )
    with pytest.warns(UserWarning, match="column odd holds struct"):
        assert rows(path, CORE) == [(10.0, 2.0)]
    with pytest.raises(MzPeakError, match=r"x\.mzpeak.*column odd"):
        mzpeak_sql.convert(path, out)


def test_a_copy_does_not_vouch_for_a_member_that_fails_its_checksum(tmp_path, out):
    path = unpacked(tmp_path / "x.mzpeak", metadata=[{"index": 0}], data_arrays=points([(0, 10.0, 2.0)]))
    index = json.loads((path / INDEX).read_text())
    index["files"][1]["checksum"] = "0" * 128
    (path / INDEX).write_text(json.dumps(index))
    with pytest.raises(MzPeakError, match=r"spectra_data.parquet.*SHA-512"):
        mzpeak_sql.convert(path, out)
