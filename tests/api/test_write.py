import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from handmade import archive, files, packed, points, spectrum
from helpers import EXAMPLE, INDEX, cli, column, members, rows, value, zipped

import mzpeak_sql
from mzpeak_sql import MzPeakError, write
from mzpeak_sql.formats.mzpeak.write import signal_writer

ARRAYS = "SELECT mz, intensity FROM spectrum_arrays"


@pytest.fixture
def small(corpus):
    return mzpeak_sql.connect(corpus / "mzpeak" / "small.chunked.mzpeak")


def test_a_subset_is_renumbered_and_everything_follows(small, out):
    chosen = "spectrum_index IN (2, 8, 9, 10)"
    write(small, out, spectra=f"FROM spectra WHERE {chosen}")
    assert column(out, "SELECT spectrum_index FROM spectra") == [0, 1, 2, 3]
    for view in ("spectra", "scans", "points", "peaks"):
        query = f"SELECT * EXCLUDE (run, spectrum_index) FROM {view}"
        assert rows(out, query) == rows(small, f"{query} WHERE {chosen}")
    parents = rows(small, f"SELECT precursor_index, precursor_id FROM precursors WHERE {chosen}")
    assert [index for index, _ in parents] == [1, 8, 8]
    assert rows(out, "SELECT spectrum_index, precursor_index, precursor_id FROM precursors") == [
        (0, None, parents[0][1]),
        (2, 1, parents[1][1]),
        (3, 1, parents[2][1]),
    ]
    assert column(out, "SELECT precursor_index FROM selected_ions") == [None, 1, 1]
    assert rows(out, "SELECT model FROM instruments") == rows(small, "SELECT model FROM instruments")
    assert chosen in value(out, "SELECT max(param(parameters, 'spectra query')) FROM data_processing")
    assert mzpeak_sql.validate(out).findings == []


def test_a_merge_keeps_each_spectrum_with_its_own_instrument(corpus, out):
    con = mzpeak_sql.connect([corpus / "mzpeak" / f"{name}.mzpeak" for name in ("uv.split", "small.chunked")])
    write(con, out, spectra="FROM spectra ORDER BY time, run")
    query = """SELECT time, ms_level, len(mz), list_sum(mz), model FROM spectrum_arrays
               JOIN (SELECT run, spectrum_index, instrument_configuration_id::VARCHAR AS id FROM scans) USING (run, spectrum_index)
               JOIN instruments USING (run, id) ORDER BY ALL"""
    assert rows(out, query) == rows(con, query) and len(rows(out, query)) == 260
    assert rows(out, "SELECT source_run, time FROM spectra") == rows(
        con, "SELECT run, time FROM spectra ORDER BY time, run"
    )
    parents = (
        "SELECT s.id, p.precursor_id FROM precursors p JOIN spectra s ON s.spectrum_index = p.precursor_index"
    )
    assert [a == b for a, b in rows(out, parents)] == [True] * 34
    assert rows(out, "FROM chromatograms") == [] and mzpeak_sql.validate(out).ok


def test_changed_and_new_columns_are_honoured(small, out):
    changed = """SELECT * REPLACE (time + 1 AS time, 'x' || id AS id, -1 AS polarity, precursor_mz + 0.5 AS precursor_mz,
                 if(ms_level = 2, 3, NULL) AS precursor_charge, collision_energy * 2 AS collision_energy,
                 scan_number + 7 AS scan_number, 0.0::DOUBLE AS lowest_observed_mz), time * 2 AS score FROM spectra"""
    write(small, out, spectra=changed)
    query = "SELECT * EXCLUDE (run, parameters, score), score FROM {}"
    assert rows(out, query.format("spectra")) == rows(small, query.format(f"({changed})"))
    assert column(out, "SELECT time FROM scans") == column(small, "SELECT time + 1 FROM spectra")
    assert column(out, "SELECT number FROM parameters WHERE name = 'collision energy'") == [70] * 34
    assert rows(out, "FROM chromatograms") == []


def test_changed_parameters_are_honoured(example, out):
    added = "list_append(parameters, {accession: NULL, name: 'note', value: '007', unit: NULL})"
    write(
        example,
        out,
        spectra=f"SELECT * REPLACE (if(spectrum_index = 1, {added}, parameters) AS parameters) FROM spectra",
    )
    assert rows(out, "SELECT index, value FROM parameters WHERE name = 'note'") == [(1, "007")]
    assert value(out, "SELECT count(*) FROM parameters") == value(
        example, "SELECT count(*) + 1 FROM parameters"
    )


def test_scan_numbers_that_came_from_the_index_outlast_it(tmp_path, out):
    source = archive(
        tmp_path / "in.mzpeak", packed(spectrum=[spectrum(index, id=f"s{index}") for index in range(3)])
    )
    write(
        mzpeak_sql.connect(source), out, spectra="SELECT spectrum_index FROM spectra WHERE spectrum_index = 2"
    )
    assert rows(out, "SELECT spectrum_index, scan_number FROM spectra") == [(0, 3)]


def test_what_is_carried(corpus, out):
    con = mzpeak_sql.connect(corpus / "mzpeak" / "uv.packed.mzpeak")
    kinds, light = "SELECT type FROM chromatograms", "SELECT * EXCLUDE (run) FROM wavelength_points"
    write(con, out, spectra="FROM spectra")
    assert rows(out, kinds) == rows(con, kinds) and len(rows(con, kinds)) == 2
    write(con, out, spectra="FROM spectra WHERE time < 1", overwrite=True)
    assert rows(out, kinds) == rows(con, kinds)[1:] and rows(out, light) == rows(con, light)


def test_other_members_are_carried_while_the_spectra_are_untouched(tmp_path, out):
    given = files(data=points([(0, 1.0, 1.0)]), spectra=2) | {"vendor/method.xml": b"<method/>"}
    given[INDEX]["files"].append(
        {"name": "vendor/method.xml", "entity_type": "other", "data_kind": "proprietary"}
    )
    con = mzpeak_sql.connect(zipped(tmp_path / "in.mzpeak", given))
    write(con, out, spectra="spectra")
    assert members(out)["vendor/method.xml"] == b"<method/>"
    assert "proprietary" in column(out, "SELECT data_kind FROM members")
    write(con, out, spectra="FROM spectra LIMIT 1", overwrite=True)
    assert "vendor/method.xml" not in members(out)


@pytest.mark.parametrize("order", ["", "ORDER BY hash(mz)"])
def test_new_signal_recomputes_the_summaries(small, out, order):
    new = "SELECT run, spectrum_index, mz * 1.00001 AS mz, intensity / 3 AS intensity FROM points WHERE intensity > 2000"
    write(small, out, spectra="FROM spectra WHERE spectrum_index > 0", points=f"{new} {order}")
    expected = f"""SELECT coalesce(sum(intensity), 0), arg_max(mz, intensity), max(intensity), min(mz) FROM spectra
                   LEFT JOIN ({new}) USING (spectrum_index) WHERE spectrum_index > 0 GROUP BY spectrum_index ORDER BY spectrum_index"""
    found = rows(
        out, "SELECT total_ion_current, base_peak_mz, base_peak_intensity, lowest_observed_mz FROM spectra"
    )
    assert found == [pytest.approx(row, rel=1e-12) for row in rows(small, expected)]
    assert rows(out, "SELECT spectrum_index + 1, mz, intensity FROM points") == rows(
        small, f"SELECT * EXCLUDE (run) FROM ({new}) WHERE spectrum_index > 0 ORDER BY ALL"
    )
    assert rows(out, "FROM peaks WHERE ms_level = 1") == [] and mzpeak_sql.validate(out).findings == []
    assert (
        column(out, "SELECT filter_string FROM scans") == column(small, "SELECT filter_string FROM scans")[1:]
    )


POINTS = {
    "spectrum_index": [7, 3, 7, 3],
    "time": [2.0, 1, 2, 1],
    "mz": [9.5, 8, 5, 6],
    "intensity": [0.1, 2, 3, 4],
}


@pytest.mark.parametrize("kind", [pa.table, pd.DataFrame, pl.DataFrame, dict])
def test_points_in_any_order_make_a_new_run(out, kind):
    write(None, out, points=kind(POINTS | {"charge": [1, 2, 3, 4]}))
    assert rows(out, "SELECT spectrum_index, ms_level, time, mz, intensity, charge FROM spectrum_arrays") == [
        (0, 1, 1, [6, 8], [4, 2], [4, 2]),
        (1, 1, 2, [5, 9.5], [3, 0.1], [3, 1]),
    ]


def test_invented_spectra_do_not_borrow_from_a_registered_run(example, out):
    write(
        example,
        out,
        spectra=pd.DataFrame({"spectrum_index": [7, 3, 5], "time": [70.0, 30, None]}),
        points=POINTS,
    )
    assert rows(out, "SELECT time, polarity, total_ion_current FROM spectra") == [
        (30, None, 6),
        (None, None, 0),
        (70, None, 3.1),
    ]


def test_sql_literals_keep_their_values(out):
    write(None, out, points="SELECT 0 AS spectrum_index, 118.0865 AS mz, 0.3 AS intensity, 0.7 AS time")
    assert rows(out, "SELECT time, mz, intensity FROM points") == [(0.7, 118.0865, 0.3)]


@pytest.mark.parametrize("view", ["spectrum_arrays", "spectrum_records"])
@pytest.mark.parametrize("role", ["spectra", "points"])
def test_rows_of_lists_make_a_new_run(example, out, view, role):
    write(example, out, **{role: example.sql(f"FROM {view} ORDER BY hash(mz)")})
    query = f"SELECT * EXCLUDE (run) FROM {view}"
    assert rows(out, query) == rows(example, query)


def test_an_array_that_appears_or_widens_late_loses_nothing(out, monkeypatch):
    monkeypatch.setattr(signal_writer, "GROUP_POINTS", 4)
    arrays = [([1.0, 2.0, 3.0], None), ([1.0, 2.0, 3.0], [4.0, 5.0, 6.0]), ([0.1, 0.2, 0.3], None)]
    for layout in ("point", "chunked"):
        batches = (
            mzpeak_sql.SpectrumBatch(
                peaks=mzpeak_sql.PeakArrays([7, 8, 9], *pair), counts=[3], spectrum_id=[number]
            )
            for number, pair in enumerate(arrays)
        )
        write(None, out, spectra=batches, layout=layout, overwrite=True)
        assert rows(out, "SELECT intensity, ion_mobility FROM spectrum_arrays") == arrays


def test_chromatograms_from_results(example, out):
    traces = """SELECT 'TIC' AS id, 'total ion current chromatogram' AS type, NULL AS product_mz, time, intensity FROM tic()
                UNION ALL SELECT 'BPC', NULL, 99.5, time, intensity FROM bpc() ORDER BY intensity"""
    write(example, out, spectra="FROM spectra LIMIT 2", chromatograms=traces)
    assert rows(out, "SELECT id, type, product_mz FROM chromatograms") == [
        ("BPC", None, 99.5),
        ("TIC", "total ion current chromatogram", None),
    ]
    found = rows(out, "SELECT time, intensity FROM chromatogram_points WHERE chromatogram_index = 1")
    assert (
        found == rows(example, "SELECT time, intensity FROM tic()")
        and mzpeak_sql.validate(out).findings == []
    )


def test_chromatograms_can_be_selected(corpus, out):
    con = mzpeak_sql.connect(corpus / "mzpeak" / "uv.split.mzpeak")
    query = "SELECT time, intensity, unit FROM chromatogram_points"
    for chosen in ("chromatograms", "chromatogram_points"):
        write(con, out, chromatograms=f"FROM {chosen} WHERE chromatogram_index = 1", overwrite=True)
        assert rows(out, query) == rows(con, f"{query} WHERE chromatogram_index = 1")


def test_no_rows_make_an_empty_archive(example, out):
    for role in ("spectra", "points"):
        write(example, out, overwrite=True, **{role: f"FROM {role} WHERE time < 0"})
        assert rows(out, "FROM points") == [] and mzpeak_sql.validate(out).findings == []


def test_runs_of_one_name_are_told_apart_by_the_query(tmp_path, out):
    con = mzpeak_sql.connect()
    for schema, mz in (("a", 1.0), ("b", 2.0)):
        (tmp_path / schema).mkdir()
        mzpeak_sql.register(
            con, archive(tmp_path / schema / "qc.mzpeak", data=points([(0, mz, 1.0)])), schema=schema
        )
    write(con, out, spectra="FROM b.spectra")
    assert column(out, "SELECT mz FROM points") == [2]
    with pytest.raises(MzPeakError, match="could be"):
        write(con, out, spectra=con.sql("FROM b.spectra").df(), overwrite=True)
    write(
        con,
        out,
        spectra=f"FROM read_mzpeak('{tmp_path / 'a' / 'qc.mzpeak'}', view := 'spectra')",
        overwrite=True,
    )
    assert column(out, "SELECT mz FROM points") == [1]


@pytest.mark.parametrize(
    "statement",
    [
        "COPY (FROM spectra WHERE ms_level = 2 /* ) TO */) TO '{}' (FORMAT mzpeak, LAYOUT 'chunked', metadata split)",
        "CREATE TABLE t AS FROM spectra WHERE ms_level = 2; copy t to '{}' with (encoding 'basic', overwrite, metadata 'split');",
        "COPY (FROM spectra WHERE ms_level = 2) TO '{}' (points (FROM points), layout chunked, metadata split)",
    ],
)
def test_copy(example, out, statement):
    assert mzpeak_sql.sql(example, statement.format(out)) is None
    assert rows(out, ARRAYS) == rows(example, f"{ARRAYS} WHERE ms_level = 2")
    assert rows(out, "SELECT layout, generation, version FROM runs") == [("chunked", "split", "0.9.0")]


def test_copy_takes_parameters_and_leaves_other_formats_to_duckdb(example, out, tmp_path):
    mzpeak_sql.sql(example, f"COPY (FROM spectra WHERE spectrum_index = ?) TO '{out}'", [5])
    assert column(out, "SELECT id FROM spectra") == ["scan=6"]
    mzpeak_sql.sql(example, f"COPY (SELECT 'x.mzpeak' AS a) TO '{tmp_path}/mzpeak.csv'")
    assert (tmp_path / "mzpeak.csv").read_text() == "a\nx.mzpeak\n"
    with pytest.raises(MzPeakError, match="no option colour"):
        mzpeak_sql.sql(example, f"COPY spectra TO '{out}' (colour 'red')")


def test_the_command_writes_archives(out, tmp_path):
    assert (
        cli("query", "FROM spectra WHERE ms_level = 1", EXAMPLE, "-o", out, "--zeros", "mark").exit_code == 0
    )
    assert cli("convert", out, "-o", tmp_path / "again.mzpeak", "--layout", "chunked").exit_code == 0
    query = "SELECT mz, intensity FROM points WHERE intensity > 0 AND ms_level = 1"
    assert rows(tmp_path / "again.mzpeak", query) == rows(EXAMPLE, query)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": "SELECT spectrum_index, mz FROM points"}, "lacks the column intensity"),
        ({"points": "SELECT mz, intensity FROM points"}, "lacks the column spectrum_index"),
        ({"spectra": "SELECT id FROM spectra"}, "lacks the column spectrum_index"),
        ({"points": POINTS | {"mz": [1, 2, None, 4]}}, "spectrum 7: the m/z of a point is null"),
        ({"points": POINTS | {"mz": [1, np.nan, 3, 4]}}, "spectrum 3: the m/z of a point is null, NaN"),
        ({"points": POINTS | {"intensity": [1, None, 3, 4]}}, "spectrum 3: the intensity of a point is null"),
        ({"points": POINTS | {"time": [1, 2, 3, 2]}}, "spectrum 7: its points have more than one time"),
        ({"points": POINTS | {"mz": list("abcd")}}, "mz must hold numbers"),
        ({"points": POINTS | {"polarity": [5] * 4}}, "polarity must be from -1 to 1"),
        (
            {"points": "SELECT 4 AS spectrum_index, [1.0, 2] AS mz, [1.0] AS intensity"},
            r"spectrum 4: .*unequal lengths \(2 in mz, 1 in",
        ),
        ({"points": "FROM spectrum_arrays UNION ALL FROM spectrum_arrays"}, "spectrum 0: there are two rows"),
        ({"spectra": "FROM spectra, range(2)"}, "spectrum 0: it is selected twice"),
        ({"spectra": "SELECT 9999 AS spectrum_index"}, "no spectrum 9999"),
        ({"spectra": "SELECT 'b' AS run, 0 AS spectrum_index"}, "no registered run 'b'"),
        ({"spectra": "DROP VIEW spectra"}, "must be one SELECT"),
        ({"spectra": "spectra", "encoding": "numpress", "zeros": "mark"}, "no way to say null"),
        ({"spectra": "spectra", "layout": "rows"}, "layout must be 'point' or 'chunked'"),
        (
            {"points": POINTS | {"intensity": [-1] * 4}, "encoding": "numpress"},
            "Numpress cannot store the value -1",
        ),
        ({}, "nothing to write"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(example, out, arguments, message):
    with pytest.raises(MzPeakError, match=message):
        write(example, out, **arguments)
    assert list(out.parent.iterdir()) == []
