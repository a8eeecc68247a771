"""Archives written again, checked by their views, the JSON schemas and other software."""

import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pynumpress
import pytest
from handmade import BASIC, DELTA, archive, auxiliary, packed, points, spectrum
from helpers import ARCHIVES, EXAMPLE, INDEX, column, members, rows, table_of
from schemas import assert_fits_the_schemas
from simulate import Run

import mzpeak_sql

IMPLIED_UNITS = {
    *((f"MS:{number}", "MS:1000040") for number in (1000500, 1000501, 1000744)),
    ("MS:1000016", "UO:0000031"),
    ("MS:1000927", "UO:0000028"),
}
FORMS = [
    {"layout": layout, "metadata": metadata}
    for layout in ("point", "chunked")
    for metadata in ("packed", "split")
]


def contents(path):
    """Every view, but for what describes the file as a file."""
    with mzpeak_sql.connect(path) as con:
        views = column(
            con,
            "SELECT view_name FROM duckdb_views() WHERE NOT internal AND view_name NOT IN ('members', 'sample_sheet')",
        )
        hidden = {"runs": ", path, generation, version, layout"}
        return {
            v: con.sql(f"SELECT * EXCLUDE (run{hidden.get(v, '')}) FROM {v}").to_arrow_table() for v in views
        }


def without_implied_units(value):
    """A written m/z or time states the unit that we took it to have."""
    if isinstance(value, list):
        items = list(map(without_implied_units, value))
        if (
            items and isinstance(items[0], dict) and "accession" in items[0]
        ):  # A split archive drops exact copies.
            return sorted(set(map(str, items)))
        return items
    if not isinstance(value, dict):
        return repr(value)
    implied = (value.get("accession"), value.get("unit")) in IMPLIED_UNITS
    return {key: without_implied_units(None if implied and key == "unit" else v) for key, v in value.items()}


def is_same_view(view, before, after, split):
    if view in ("instruments", "software", "source_files", "data_processing") and split:
        # Blank items, which references need, come last.
        before, after = (
            t.drop_columns(["software_id"] * (view != "software" and "software_id" in t.column_names))
            for t in (before, after[: len(before)])
        )
    if view == "wavelength_spectra" and split:
        # Some UV spectra state two different limits. Those are then among the parameters only.
        for name in {"lowest_observed_wavelength", "highest_observed_wavelength"} & set(before.column_names):
            term = name.replace("_", " ")
            values = [
                {p["value"] for p in row if p["name"] == term} for row in before["parameters"].to_pylist()
            ]
            kept = [
                v if len(found) == 1 else None
                for v, found in zip(before[name].to_pylist(), values, strict=True)
            ]
            assert after[name].to_pylist() == kept
            before, after = before.drop_columns([name]), after.drop_columns([name])
    return before.equals(after) or without_implied_units(before.to_pylist()) == without_implied_units(
        after.to_pylist()
    )


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_corpus_archive_survives_every_form(shared, corpus, out, name):
    source = corpus / "mzpeak" / f"{name}.mzpeak"
    before = contents(source)
    for form in FORMS:
        mzpeak_sql.convert(source, out, overwrite=True, **form)
        after = contents(out)
        assert [
            v for v in before if not is_same_view(v, before[v], after[v], form["metadata"] == "split")
        ] == [], form
        assert mzpeak_sql.validate(out).findings == []
        assert_fits_the_schemas(out, shared / "format" / "schema" / form["metadata"])


@pytest.mark.parametrize("metadata", ["packed", "split"])
@pytest.mark.parametrize("options", [{"encoding": "numpress"}, {"zeros": "mark"}])
def test_a_new_run_fits_the_schemas(shared, out, metadata, options):
    Run(cycles=3).write(out, metadata=metadata, **options)
    assert_fits_the_schemas(out, shared / "format" / "schema" / metadata)
    assert mzpeak_sql.validate(out).findings == []


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_null_marking_is_small_and_keeps_the_signal(corpus, out, layout):
    source = corpus / "mzpeak" / "small.point.mzpeak"
    mzpeak_sql.convert(source, out, zeros="mark", layout=layout)
    assert out.stat().st_size <= 0.70 * source.stat().st_size
    before, after = (np.array(rows(path, "SELECT mz, intensity FROM points")) for path in (source, out))
    assert (before[before[:, 1] > 0] == after[after[:, 1] > 0]).all()
    np.testing.assert_allclose(after, before, rtol=0, atol=2e-5)


def test_stored_members_have_page_indexes(out):
    mzpeak_sql.convert(EXAMPLE, out)
    with zipfile.ZipFile(out) as packed_file:
        assert {info.compress_type for info in packed_file.infolist()} == {zipfile.ZIP_STORED}
    data = members(out)["spectra_data.parquet"]
    key = pq.read_metadata(pa.BufferReader(data)).row_group(0).column(0)
    assert key.path_in_schema == "point.spectrum_index" and key.has_column_index and key.has_offset_index
    stored = [tuple(row.values()) for row in table_of(data)["point"].to_pylist()]
    assert stored == rows(EXAMPLE, "SELECT spectrum_index, mz, intensity FROM points")


def test_large_members_get_zip64(out, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    mzpeak_sql.convert(EXAMPLE, out)
    monkeypatch.undo()
    assert b"PK\x06\x06" in out.read_bytes()[-200:]
    assert rows(out, "SELECT mz FROM points") == rows(EXAMPLE, "SELECT mz FROM points")


@pytest.mark.parametrize("how", [{"suffix": "/"}, {"container": "directory"}])
def test_a_directory(out, how):
    mzpeak_sql.convert(EXAMPLE, f"{out}{how.get('suffix', '')}", container=how.get("container"))
    assert (out / INDEX).is_file() and contents(out) == contents(EXAMPLE)


def test_pynumpress_decodes_our_numpress(out):
    mzpeak_sql.convert(EXAMPLE, out, encoding="numpress")
    stored = table_of(members(out)["spectra_data.parquet"])["chunk"].to_pylist()
    mz = np.concatenate(
        [pynumpress.decode_linear(np.uint8(row["mz_numpress_linear_bytes"])) for row in stored]
    )
    heights = np.concatenate(
        [pynumpress.decode_slof(np.uint8(row["intensity_numpress_slof_bytes"])) for row in stored]
    )
    expected = np.array(rows(EXAMPLE, "SELECT mz, intensity FROM points"))
    np.testing.assert_allclose(mz, expected[:, 0], rtol=1e-8)
    np.testing.assert_allclose(heights, expected[:, 1], rtol=2e-4, atol=2e-4)
    np.testing.assert_allclose(
        rows(out, "SELECT mz, intensity FROM points"), np.column_stack([mz, heights]), rtol=1e-12
    )


def test_a_chunk_whose_deltas_would_round_is_written_plain(out):
    mz = [np.sort(np.random.default_rng(seed).uniform(1, 2000, 20)).tolist() for seed in range(40)] + [
        [100.0, 100.5]
    ]
    mzpeak_sql.write(None, out, spectra={"mz": mz, "intensity": mz}, layout="chunked")
    stored = table_of(members(out)["spectra_data.parquet"])["chunk"].to_pylist()
    assert {row["chunk_encoding"] for row in stored} == {BASIC, DELTA}
    assert rows(out, "SELECT mz, intensity FROM spectrum_arrays") == list(zip(mz, mz, strict=True))


def test_stripping_takes_parallel_auxiliary_arrays_along(tmp_path, out):
    arrays = [auxiliary(np.arange(7.0).tobytes()), auxiliary(np.arange(2.0).tobytes(), name="other")]
    data = points([(0, 1.0 + at, height) for at, height in enumerate([0.0, 0.0, 0.0, 5.0, 0.0, 0.0, 0.0])])
    source = archive(tmp_path / "in.mzpeak", packed(spectrum=[spectrum(0, auxiliary_arrays=arrays)]), data)
    mzpeak_sql.convert(source, out, zeros="strip")
    assert rows(out, "SELECT mz, intensity FROM spectrum_arrays") == [([3, 4, 5], [0, 5, 0])]
    assert column(out, 'SELECT "values" FROM auxiliary_arrays') == [[2, 3, 4], [0, 1]]


def test_the_example_is_what_the_generator_makes():
    records = list(Run().records())
    found = rows(EXAMPLE, "SELECT retention_time, precursor_mz, mz, intensity FROM spectrum_records")
    for record, (time, precursor, mz, intensity) in zip(records, found, strict=True):
        assert (time, precursor) == pytest.approx((record.retention_time, record.precursor_mz))
        np.testing.assert_allclose(intensity, record.peaks.intensity, rtol=1e-6)
        np.testing.assert_allclose(mz, record.peaks.mz, rtol=1e-7)
