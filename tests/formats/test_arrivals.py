"""Archives as they arrive give the answers of clean ones."""

import codecs
import json
import os
import zipfile

import pyarrow as pa
import pytest
from handmade import CENTROID, archive, array, chunk, chunks, packed, points, spectrum
from helpers import (
    EXAMPLE,
    INDEX,
    cli,
    column,
    fetched,
    footer_of,
    members,
    parquet,
    rows,
    table_of,
    value,
    zipped,
)

import mzpeak_sql
from mzpeak_sql.support.quoting import quote_literal

FILES = members(EXAMPLE)


def answers(source):
    with mzpeak_sql.connect(source) as con:
        return [
            rows(con, f"SELECT * EXCLUDE (run) FROM {view}")
            for view in ("spectra", "precursors", "points", "xic(118.0863)")
        ]


@pytest.fixture(scope="module")
def clean():
    return answers(EXAMPLE)


def in_a_folder(path):
    litter = {"__MACOSX/run/._" + name: b"\0\5" for name in FILES} | {"run/": b"", "run/.DS_Store": b"x"}
    zipped(path, litter | {f"run/{name}": data for name, data in FILES.items()}, zipfile.ZIP_DEFLATED)


def zip64(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 10)
        zipped(path, FILES)
    assert b"PK\6\6" in path.read_bytes()


def duplicated(path):
    with (
        zipfile.ZipFile(zipped(path, dict.fromkeys(FILES, b"stale")), "a") as packed,
        pytest.warns(UserWarning, match="Duplicate"),
    ):
        for name, data in FILES.items():
            packed.writestr(name, data)


def miscounted(path):
    def wrong(data):
        return parquet(
            table_of(data),
            {key: "7" if key.endswith("count") else text for key, text in footer_of(data).items()},
        )

    zipped(path, {name: data if name == INDEX else wrong(data) for name, data in FILES.items()})


def in_small_groups(path):
    data = FILES["spectra_data.parquet"]
    zipped(
        path,
        FILES
        | {
            "spectra_data.parquet": parquet(
                table_of(data),
                footer_of(data),
                row_group_size=37,
                write_statistics=False,
                write_page_index=False,
            )
        },
    )


ARRIVALS = {
    "deflated": lambda path: zipped(path, FILES, zipfile.ZIP_DEFLATED),
    "lzma": lambda path: zipped(path, FILES, zipfile.ZIP_LZMA),
    "in a folder with litter": in_a_folder,
    "backslashes": lambda path: zipped(path, {f"run\\{name}": data for name, data in FILES.items()}),
    "zip64": zip64,
    "duplicates": duplicated,
    "bytes before": lambda path: path.write_bytes(b"#" * 100 + EXAMPLE.read_bytes()),
    "byte-order mark": lambda path: zipped(path, FILES | {INDEX: codecs.BOM_UTF8 + FILES[INDEX]}),
    "utf-16 index": lambda path: zipped(path, FILES | {INDEX: FILES[INDEX].decode().encode("utf-16")}),
    "wrong counts": miscounted,
    "spectra across row groups": in_small_groups,
}


@pytest.mark.parametrize("make", ARRIVALS.values(), ids=ARRIVALS)
def test_containers(make, out, clean):
    make(out)
    assert answers(out) == clean


@pytest.mark.parametrize(
    "name",
    ["a b", 'it\'s "x"; --', "[1]{2}(3)", "100%20 %s", "what?*", "Größe 質量", "run=x", "NULL", "a\\b\nc"],
)
def test_names(name, tmp_path, clean):
    (folder := tmp_path / name).mkdir()
    (path := folder / f"{name}.MZPEAK").write_bytes(EXAMPLE.read_bytes())
    assert answers(path) == clean
    con = mzpeak_sql.connect(folder)
    assert value(con, f"SELECT count(*) FROM spectra WHERE run = {quote_literal(name)}") == 480
    assert column(con, f"SELECT run FROM read_mzpeak({quote_literal(str(path))}, 'runs')") == [name]
    mzpeak_sql.sql(con, f"COPY (FROM spectra LIMIT 3) TO {quote_literal(str(folder / 'x.mzpeak'))}")
    assert cli("export", folder / "x.mzpeak", "-o", folder / f"{name}.duckdb").exit_code == 0
    assert mzpeak_sql.validate(folder / "x.mzpeak").ok and mzpeak_sql.build_index(folder / "x.mzpeak")


def test_a_read_only_folder_is_left_as_it_is(tmp_path, clean, monkeypatch):
    zipped(path := tmp_path / "run.mzpeak", FILES, zipfile.ZIP_DEFLATED)
    tmp_path.chmod(0o555)
    allowed = os.access  # The superuser may write anywhere.
    monkeypatch.setattr(
        os, "access", lambda where, mode: str(where) != str(tmp_path) and allowed(where, mode)
    )
    try:
        assert mzpeak_sql.build_index(path)[0].startswith(os.environ["MZPEAK_SQL_CACHE"])
        assert answers(path) == clean and os.listdir(tmp_path) == ["run.mzpeak"]
    finally:
        tmp_path.chmod(0o755)


def test_metadata_alone_and_empty_members(out):
    data = points([(0, 1.0, 2.0)])
    for empty in (
        None,
        parquet(table_of(data)[:0], footer_of(data) | {"spectrum_data_point_count": "9"}),
        parquet(table_of(data)[:0]),
    ):
        con = mzpeak_sql.connect(archive(out, data=empty, peaks=empty, spectra=2))
        assert rows(con, "FROM points") == [] and rows(con, "SELECT mz FROM spectrum_arrays") == [
            ([],),
            ([],),
        ]
        assert (
            column(con, "SELECT intensity FROM xic(1)")
            == column(con, "SELECT intensity FROM tic()")
            == [0, 0]
        )


def test_sparse_facets_and_empty_spectra(out):
    ion = {"source_index": 2, "MS_1000744_selected_ion_mz": 5.5}
    metadata = packed(
        spectrum=[spectrum(0), None, spectrum(1), spectrum(2)],
        selected_ion=[None, ion, {"source_index": None}, None, ion | {"MS_1000744_selected_ion_mz": 6.5}],
    )
    archive(out, metadata, points([(0, 1.0, 2.0), (2, 3.0, 4.0)]))
    assert rows(out, "SELECT precursor_mz, mz FROM spectrum_records") == [(None, [1]), (None, []), (5.5, [3])]
    assert rows(out, "SELECT spectrum_index, mz FROM selected_ions") == [(2, 5.5), (2, 6.5)]


@pytest.mark.parametrize("group", [1, 2, 100])
def test_interleaved_and_mobility_ordered_points(out, group):
    given = [
        (1, 9.0, 1.0, 0.7),
        (0, 5.0, 2.0, 0.7),
        (1, 3.0, 4.0, 0.8),
        (0, 7.0, 8.0, 0.8),
        (1, 9.0, 16.0, 0.9),
        (0, 2.0, 32.0, 0.9),
    ]
    con = mzpeak_sql.connect(
        archive(
            out, data=points(given, [array("point.mobility", "MS:1003006")], row_group_size=group), spectra=2
        )
    )
    assert sorted(rows(con, "SELECT spectrum_index, mz, intensity, ion_mobility FROM points")) == sorted(
        given
    )
    assert rows(con, "SELECT mz, intensity FROM spectrum_arrays") == [
        ([2, 5, 7], [32, 2, 8]),
        ([3, 9, 9], [4, 1, 16]),
    ]
    for _ in range(2):
        assert column(con, "SELECT intensity FROM xic(9)") == [0, 17]
        assert fetched(con, "SELECT sum(intensity) FROM points WHERE mz BETWEEN 2 AND 3") == [(36,)]
        mzpeak_sql.build_index(out)


def test_null_marks_across_row_groups(out):
    metadata = packed(spectrum=[spectrum(0, mz_delta_model=[0.5])])
    archive(
        out,
        metadata,
        points(
            [
                (0, None, None),
                (0, 2.0, 1.0),
                (0, 2.25, 1.0),
                (0, None, None),
                (0, None, None),
                (0, 9.0, 1.0),
                (0, None, None),
            ],
            row_group_size=2,
        ),
    )
    assert column(out, "SELECT mz FROM points") == [1.75, 2, 2.25, 2.5, 8.5, 9, 9.5]


def test_text_from_files_never_becomes_sql(out, tmp_path):
    text = "x\"'); CREATE TABLE broken AS SELECT 1; -- {spectra} main. \\1"
    metadata = packed(
        spectrum=[spectrum(0, id=text, **{text: text, "MS_1000525_spectrum_representation": CENTROID})]
    )
    data = chunks(
        [chunk(0, 1.0, 1.0, [], [2.0], odd=[3.0])],
        [array("chunk.odd", "MS:1000786", "chunk_secondary", array_name=text, unit=text)],
    )
    files = {text: metadata, "d": data}
    index = [
        {"name": name, "entity_type": "spectrum", "data_kind": kind}
        for name, kind in ((text, "metadata"), ("d", "data arrays"))
    ]
    con = mzpeak_sql.connect(zipped(out, files | {INDEX: json.dumps({"files": index}).encode()}))
    assert rows(con, "FROM spectra")[0].count(text) == 2 and rows(con, "FROM points")[0][-3:] == (1, 2, 3)
    assert fetched(con, "SELECT intensity FROM points WHERE mz BETWEEN 0 AND 2") == [(2,)]
    assert cli("export", out, "-o", tmp_path / "x.duckdb").exit_code == 0
    assert (
        rows(con, "FROM duckdb_tables()") == []
        and pa.table(con.sql("FROM members"))["name"][0].as_py() == text
    )
