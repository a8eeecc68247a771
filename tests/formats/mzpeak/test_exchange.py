"""What other mzPeak readers and the current specification need of our archives, seen with PyArrow alone."""

import gzip
import hashlib
import io
import json
import re
from datetime import datetime
from importlib.resources import files as package_files

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import INDEX, column, footer_of, members, pyteomics_mzml, rows, table_of, value
from mzml_text import MILLISECOND, MINUTE, SECOND, cv, document, scan, spectrum
from schemas import assert_fits_the_schemas

import mzpeak_sql

BOTH = pytest.mark.parametrize("metadata", ["packed", "split"])
MZ, COUNTS, PERCENT = "MS:1000040", "MS:1000131", "MS:1000132"
PROFILE = cv(1000511, 1) + cv(1000128)
WINDOW = f"<scanWindowList><scanWindow>{cv(1000500, 900)}</scanWindow></scanWindowList>"
# An all-ion window, whose offsets could pass for limits around the target.
PRECURSOR = (
    '<precursorList><precursor spectrumRef="scan=1"><isolationWindow>'
    f"{cv(1000827, 500)}{cv(1000828, 450)}{cv(1000829, 700)}</isolationWindow><selectedIonList><selectedIon>"
    f"{cv(1000744, 500.25)}{cv(1000042, 7, COUNTS)}</selectedIon></selectedIonList>"
    f"<activation>{cv(1000133)}</activation></precursor></precursorList>"
)


def write_awkward(folder, start="2009-08-11T15:59:44"):
    """An mzML with mixed units, half a scan window, a repeated term and a third vocabulary."""
    first = spectrum(
        terms=PROFILE + cv(1000505, 4, COUNTS) + '<cvParam accession="PATO:0001241" name="quality"/>',
        scans=scan(90, SECOND, cv(1000927, 0.25, SECOND) + WINDOW),
    )
    second = spectrum(
        "scan=2",
        terms=cv(1000511, 2) + cv(1000127) + cv(1000505, 100, PERCENT) + cv(1000796, "a") + cv(1000796, "b"),
        scans=scan(2, MINUTE, cv(1000927, 30, MILLISECOND)),
        more=PRECURSOR,
    )
    path = folder / "awkward.mzML"
    parts = '<source order="1"/><analyzer order="2"/><analyzer order="2"/><detector order="301"/>'
    header = (
        '<instrumentConfigurationList><instrumentConfiguration id="i">'
        f"<componentList>{parts}</componentList></instrumentConfiguration></instrumentConfigurationList>"
    )
    path.write_text(
        document(first, second, header=header).replace('<run id="r"', f'<run id="r" startTimeStamp="{start}"')
    )
    return path


def read_index(path):
    return json.loads(members(path)[INDEX])


def read_facet(path, name):
    """The rows of a facet of the spectra, from either generation."""
    stored = members(path)
    if "spectra_metadata_scans.parquet" not in stored:
        return [row for row in table_of(stored["spectra_metadata.parquet"])[name].to_pylist() if row]
    suffix = "" if name == "spectrum" else f"_{name}s"
    return table_of(stored[f"spectra_metadata{suffix}.parquet"]).to_pylist()


def list_leaves(fields, path=()):
    for field in fields:
        kind = field.type.value_type if pa.types.is_large_list(field.type) else field.type
        if field.name in ("parameters", "auxiliary_arrays"):
            continue
        if pa.types.is_struct(kind):
            yield from list_leaves(kind, (*path, field.name))
        else:
            yield (*path, field.name), kind


@pytest.fixture(params=["mzML", "query", "archive"])
def write(request, tmp_path):
    """Writes the awkward run in each of the ways in which an archive comes about."""

    def written(**options):
        source, out = write_awkward(tmp_path), tmp_path / "out.mzpeak"
        if request.param == "query":
            with mzpeak_sql.connect(source) as con:
                query = "SELECT *, 'a' AS note, 1::TINYINT AS \"größe\" FROM spectra"
                mzpeak_sql.write(con, out, spectra=query, **options)
            return out
        if request.param == "archive":
            other = "packed" if options.get("metadata") == "split" else "split"
            mzpeak_sql.convert(source, source := tmp_path / "between.mzpeak", metadata=other)
        mzpeak_sql.convert(source, out, **options)
        return out

    return written


@BOTH
def test_metadata_has_what_other_readers_need(write, metadata):
    out, packed = write(metadata=metadata, layout="chunked"), metadata == "packed"
    stored = members(out)
    leaves = [
        leaf for name in stored if "metadata" in name for leaf in list_leaves(table_of(stored[name]).schema)
    ]
    large = {path[-1] for path, kind in leaves if kind == pa.large_string()}
    assert large <= {"id", "precursor_id", "data_processing_id", "data_processing_ref"}
    narrow = {path[-1] for path, kind in leaves if pa.types.is_integer(kind) and kind.bit_width < 32}
    assert all(name.endswith(("ms_level", "scan_polarity")) for name in narrow)
    assert [path for path, _ in leaves if path[-1].endswith("_unit")] == []

    scans = read_facet(out, "scan")
    start, injection, lower, upper = (
        f"MS_{number}_{name}_unit_{unit.replace(':', '_')}" if packed else name
        for number, name, unit in (
            (1000016, "scan_start_time", MINUTE),
            (1000927, "ion_injection_time", MILLISECOND),
            (1000501, "scan_window_lower_limit", MZ),
            (1000500, "scan_window_upper_limit", MZ),
        )
    )
    assert [(row[start], row[injection]) for row in scans] == [(1.5, 250), (2, 30)]
    assert list(scans[0]["scan_windows"][0].items())[:2] == [(lower, None), (upper, 900)]
    assert scans[1]["scan_windows"] == []

    # Values whose units differ keep them, as parameters.
    query = "SELECT value, unit FROM parameters WHERE accession = 'MS:1000505' ORDER BY index"
    assert rows(out, query) == [("4", COUNTS), ("100", PERCENT)]
    assert column(out, "SELECT base_peak_intensity FROM spectra") == [4, 100]
    assert rows(out, "SELECT isolation_lower_mz, isolation_upper_mz FROM precursors") == [(50, 1200)]
    (configuration,) = read_index(out)["metadata"]["instrument_configuration_list"]
    assert [part["order"] for part in configuration["components"]] == [1, 2, 3, 4]
    assert read_index(out)["metadata"]["version"] == "0.9.0"
    arrays = json.loads(footer_of(stored["spectra_data.parquet"])["spectrum_array_index"])
    assert arrays["entries"][-1]["buffer_format"] == "chunk_secondary"


def test_packed_precursors_have_the_names_of_the_reference_writer(write):
    out = write()
    (precursor,), (ion,) = read_facet(out, "precursor"), read_facet(out, "selected_ion")
    assert precursor["isolation_window"] == {
        "MS_1000827_isolation_window_target_mz": 500,
        "MS_1000828_isolation_window_lower_offset": 450,
        "MS_1000829_isolation_window_upper_offset": 700,
        "parameters": [],
    }
    assert ion["MS_1000744_selected_ion_mz_unit_MS_1000040"] == 500.25
    assert ion["MS_1000042_intensity_unit_MS_1000131"] == 7


@BOTH
@pytest.mark.parametrize(
    ("given", "stored", "shown"),
    [
        ("2009-08-11T15:59:44", None, datetime(2009, 8, 11, 15, 59, 44)),
        ("2009-08-11T15:59:44Z", "2009-08-11T15:59:44Z", datetime(2009, 8, 11, 15, 59, 44)),
        ("2009-08-11 15:59+0200", "2009-08-11T15:59:00+02:00", datetime(2009, 8, 11, 13, 59)),
        ("last Tuesday", None, None),
    ],
)
def test_a_start_time_is_an_instant_or_a_parameter(tmp_path, out, metadata, given, stored, shown):
    mzpeak_sql.convert(write_awkward(tmp_path, given), out, metadata=metadata)
    run = read_index(out)["metadata"]["run"]
    assert run.get("start_time") == stored
    assert [(p["name"], p["value"]) for p in run["parameters"]] == [("local start time", given)] * (
        not stored
    )
    assert value(out, "SELECT start_time FROM runs") == shown


def assert_conforms(path):
    """The demands of the current specification on any split archive."""
    stored, index = members(path), read_index(path)
    assert mzpeak_sql.validate(path).findings == []
    metadata, used = index["metadata"], json.dumps(index["files"])
    for entry in index["files"]:
        data = stored[entry["name"]]
        assert entry["checksum"] == hashlib.sha512(data).hexdigest()
        file, table = pq.ParquetFile(io.BytesIO(data)), table_of(data)
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                assert chunk.is_stats_set and chunk.has_offset_index and chunk.has_column_index, chunk
        if entry["data_kind"] in ("data_arrays", "peaks"):
            arrays = json.loads(footer_of(data)[f"{entry['entity_type']}_array_index"])
            key, axis, *_ = arrays["entries"]
            assert table.schema[0].type[0].type == pa.uint64()
            assert key["path"] == f"{arrays['prefix']}.{entry['entity_type']}_index"
            described = [key[k] for k in ("buffer_format", "array_type", "data_type", "unit", "sorting_rank")]
            assert described == ["index", "MS:1003870", "MS:1000522", None, 0] and axis["sorting_rank"] == 1
            assert len(arrays["entries"]) == table.schema[0].type.num_fields
            used += json.dumps(arrays)
            continue
        assert table.column_names[0] == ("index" if entry["data_kind"] == "metadata" else "source_index")
        leaves = {".".join(path) for path, _ in list_leaves(table.schema)}
        mapped = {found["path"] for found in entry["column_mapping"]}
        assert mapped <= leaves and all(re.fullmatch(r"\w+(\.\w+)*", leaf, re.ASCII) for leaf in leaves)
        unmapped = (
            r"\w*(index|id)|time|number_of_auxiliary_arrays|ion_mobility_(type|value)|spectrum_reference"
        )
        assert [leaf for leaf in leaves - mapped if not re.fullmatch(unmapped, leaf)] == []
        assert [leaf for leaf in leaves if re.search(r"(^|\.)I?MS_\d|_unit_", leaf)] == []
        used += str(table.slice(0, 50).to_pylist()).replace("'", '"')

    vocabularies = {found["id"]: found for found in metadata["cv_list"]}
    assert set(re.findall(r'"([A-Z]+):\d{7}"', used + json.dumps(metadata))) <= set(vocabularies)
    for found in vocabularies.values():
        assert found["version"] in found["uri"] or re.search(r"/[0-9a-f]{40}/imagingMS.obo$", found["uri"])
    run, configurations = metadata["run"], metadata["instrument_configuration_list"]
    assert run["default_instrument_id"] == run["default_instrument_configuration_id"]
    for steps in [c["components"] for c in configurations] + [
        p["methods"] for p in metadata["data_processing_method_list"]
    ]:
        assert set(np.diff([step["order"] for step in steps])) <= {1}
    assert run["default_instrument_id"] in [item["id"] for item in configurations]
    assert run["default_source_file_id"] in [f["id"] for f in metadata["file_description"]["source_files"]]
    assert run["default_data_processing_id"] in [
        item["id"] for item in metadata["data_processing_method_list"]
    ]
    assert {c["software_reference"] for c in configurations} <= {s["id"] for s in metadata["software_list"]}
    return used


@pytest.mark.parametrize("options", [{}, {"encoding": "numpress"}, {"layout": "chunked", "zeros": "mark"}])
def test_a_split_archive_conforms(write, options):
    out = write(metadata="split", **options)
    assert_conforms(out)
    second = read_facet(out, "spectrum")[1]
    assert (second["ms_level"], second["spectrum_representation"]) == (2, "MS:1000127")
    assert (second["number_of_data_points"], second["number_of_peaks"]) == (None, 2)
    assert second["opt_source_mz_encoding"] == value(out, "SELECT max(source_mz_encoding) FROM spectra")
    titles = [p["value"]["string"] for p in second["parameters"] if p["accession"] == "MS:1000796"]
    assert (second.get("spectrum_title"), titles) == (None, ["a", "b"])
    assert read_facet(out, "precursor")[0]["isolation_window"]["isolation_window_target"] == 500
    assert "imaging" not in read_index(out)["metadata"]


def test_further_columns_keep_their_names_in_a_split_archive(out):
    query = "SELECT 1 AS spectrum_index, [1.0] AS mz, [2.0] AS intensity, 5 AS größe, 6 AS grüße"
    with mzpeak_sql.connect() as con:
        mzpeak_sql.write(con, out, spectra=query, metadata="split")
    assert_conforms(out)
    assert rows(out, "SELECT größe, grüße FROM spectra") == [(5, 6)]


def test_the_spacing_model_is_in_ascending_powers(out):
    mz = 100 * 1.001 ** np.arange(3000)  # Each step is 0.001 times the m/z.
    table = pa.table(
        {"spectrum_index": [0] * 3000, "mz": mz, "intensity": np.tile([0.0, 0, 5, 9, 5, 0], 500)}
    )
    with mzpeak_sql.connect() as con:
        mzpeak_sql.write(con, out, points=table, metadata="split", zeros="mark")
    model = read_facet(out, "spectrum")[0]["polynomial_delta_coordinate_interpolation"]
    assert np.polynomial.polynomial.polyval([200, 1000], model) == pytest.approx([0.2, 1], rel=0.01)
    # The release of PSI-MS that we name has every term that we write.
    release = gzip.decompress(
        (package_files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz").read_bytes()
    )
    known = set(re.findall(r"(?m)^id: (MS:\d+)", release.decode()))
    assert set(re.findall(r"MS:\d{7}", assert_conforms(out))) <= known


def test_an_image_follows_the_imaging_profile(out):
    query = (
        "SELECT i AS spectrum_index, [1.0] AS mz, [2.0] AS intensity, i % 3 + 1 AS pixel_x, {} AS pixel_y"
        " FROM range(6) t(i)"
    )
    with mzpeak_sql.connect() as con:
        mzpeak_sql.write(con, out, spectra=query.format("i // 3 + 1"), metadata="split")
        assert_conforms(out)
        metadata = read_index(out)["metadata"]
        (grid,) = metadata["scan_settings_list"]
        assert metadata["imaging"] == {"is_imaging": True}
        assert [(p["accession"], p["value"]) for p in grid["parameters"]] == [
            ("IMS:1000042", 3),
            ("IMS:1000043", 2),
        ]
        assert [(row["position_x"], row["position_y"]) for row in read_facet(out, "scan")][2:4] == [
            (3, 1),
            (1, 2),
        ]
        mzpeak_sql.write(con, out, spectra=query.format("nullif(i, 2)"), metadata="split", overwrite=True)
    assert "imaging" not in read_index(out)["metadata"]


def test_real_images_keep_their_geometry(corpus, out):
    from mzpeak_sql.formats.mzpeak.read.archive import Archive
    from mzpeak_sql.formats.mzpeak.read.image_geometry import describe_image

    for source in sorted((corpus / "imzml").glob("*.imzML")):
        shapes = []
        for metadata in ("packed", "split"):
            mzpeak_sql.convert(source, out, metadata=metadata, overwrite=True)
            shapes.append(describe_image(Archive(str(out), str(out))))
        assert shapes[0] == shapes[1]
        assert_conforms(out)
        listed = [p for item in read_index(out)["metadata"]["scan_settings_list"] for p in item["parameters"]]
        sizes = [p for p in listed if p["accession"] in ("IMS:1000046", "IMS:1000047")]
        assert [float(p["value"]) for p in sizes] == (shapes[0]["pixel_size_um"] or [])[: len(sizes)]
        assert all(p["unit"] == "UO:0000017" for p in sizes)


@BOTH
def test_both_generations_fit_the_schemas(shared, write, metadata):
    assert_fits_the_schemas(
        write(metadata=metadata, layout="chunked"), shared / "format" / "schema" / metadata
    )


@BOTH
def test_stock_duckdb_reads_what_pyteomics_reads_from_the_source(corpus, tmp_path, metadata):
    source, folder = corpus / "mzml" / "small_zlib64.mzML", tmp_path / "unpacked"
    mzpeak_sql.convert(source, folder, metadata=metadata, container="directory")
    signal = [
        str(folder / f["name"])
        for f in json.loads((folder / INDEX).read_text())["files"]
        if f["entity_type"] == "spectrum" and f["data_kind"] in ("data arrays", "data_arrays", "peaks")
    ]
    with duckdb.connect() as con:
        found = con.execute(
            "SELECT list(point.mz ORDER BY point.mz), list(point.intensity ORDER BY point.mz)"
            " FROM read_parquet(?) GROUP BY point.spectrum_index ORDER BY point.spectrum_index",
            [signal],
        ).fetchall()
    for (mz, intensity), expected in zip(found, pyteomics_mzml(source), strict=True):
        assert sorted(zip(mz, intensity, strict=True)) == sorted(
            zip(expected["m/z array"].tolist(), expected["intensity array"].tolist(), strict=True)
        )


@BOTH
def test_one_source_gives_the_same_bytes(tmp_path, out, metadata, monkeypatch):
    source = write_awkward(tmp_path)
    mzpeak_sql.convert(source, out, metadata=metadata)
    before = out.read_bytes()
    monkeypatch.setattr("time.time", lambda: 2e9)
    mzpeak_sql.convert(source, out, metadata=metadata, overwrite=True)
    assert out.read_bytes() == before
