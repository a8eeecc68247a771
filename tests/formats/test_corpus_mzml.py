import csv
import json
import re
from base64 import b64decode
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pyarrow.csv
import pynumpress
import pytest
from helpers import INDEX, assert_matches_expected, close, members, pyteomics_mzml, rows, value
from pyimzml.ImzMLParser import ImzMLParser
from test_converting import assert_fits_the_schemas

import mzpeak_sql

FILES = """agilent_SRM.mzML agilent_TOFsulfas_DAD.mzML bruker_autoflex_f32.mzML bruker_diaPASEF.mzML
    leco_mslevel_in_paramgroup.mzML msdk_numpress_two_terms.mzML openms_MzMLFile_1.mzML openms_minimal.mzML
    openms_string_int_arrays.mzML pymzml_numpress.chrom.mzML rams_LB12HL_AB.mzML.gz rams_LB12HL_CD.mzML.gz
    rams_MS3_multiprecursor.mzML.gz rams_S30657_polarity.mzML.gz small_zlib64.mzML tiny.pwiz.1.1.mzML""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", FILES)
def test_matches_the_reference_values_and_validates(shared, corpus, out, name):
    generation = ("packed", "split")[len(name) % 2]
    mzpeak_sql.convert(corpus / "mzml" / name, out, metadata=generation)
    expected = corpus / "expected" / f"{name}.csv"
    if name == "openms_string_int_arrays.mzML":  # It does not say that its points, 1 Th apart, are centroids.
        table = pyarrow.csv.read_csv(expected).drop_columns(["n_peaks", "sum_peak_mz"])
        table = table.append_column("n_peaks", table["n_points"]).append_column(
            "sum_peak_mz", table["sum_mz"]
        )
        pyarrow.csv.write_csv(table, expected := out.with_suffix(".csv"))
    assert_matches_expected(mzpeak_sql.connect(out), expected)
    assert mzpeak_sql.validate(out).findings == []
    assert_fits_the_schemas(out, shared / "format" / "schema" / generation)


@pytest.mark.parametrize("name", ["Example_Continuous.imzML", "Example_Processed.imzML"])
def test_images(corpus, out, name):
    mzpeak_sql.convert(corpus / "imzml" / name, out)
    con = mzpeak_sql.connect(out)
    with open(corpus / "expected" / f"{name}.csv") as file:
        expected = [close(map(float, row), 1e-9) for row in list(csv.reader(file))[1:]]
    sums = "SELECT spectrum_index, pixel_x, pixel_y, count(*), sum(mz), sum(intensity)"
    assert (
        rows(con, f"{sums} FROM spectra JOIN points USING (spectrum_index) GROUP BY ALL ORDER BY 1")
        == expected
    )
    assert mzpeak_sql.validate(out).findings == []
    with ImzMLParser(corpus / "imzml" / name) as image:
        spectra = map(image.getspectrum, range(9))
        pixels = [
            (x, y, heights[np.abs(mz / 153.08 - 1) <= 1e-3].sum())
            for (x, y, _), (mz, heights) in zip(image.coordinates, spectra, strict=True)
        ]
    found = rows(con, "SELECT pixel_x, pixel_y, intensity FROM ion_image(153.08, 1000)")
    assert found == [pytest.approx(pixel) for pixel in pixels] and found[0][2] > 0


def _key(accession, name, text, unit):
    try:
        text = float(text)
    except (TypeError, ValueError):
        text = text or None
    return accession or name, text, unit


def _in_json(node):
    if isinstance(node, dict) and "accession" in node:
        yield _key(node["accession"], node["name"], node["value"], node["unit"])
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _in_json(child)


def test_every_param_is_still_in_the_archive(corpus, out):
    source = corpus / "mzml" / "openms_MzMLFile_1.mzML"
    mzpeak_sql.convert(source, out)
    con = mzpeak_sql.connect(out)
    kept = Counter(_key(*row) for row in rows(con, "SELECT accession, name, value, unit FROM parameters"))
    kept.update(_in_json(json.loads(members(out)[INDEX])["metadata"]))
    stated, of_arrays = Counter(), set()
    for parent in ElementTree.parse(source).iter():
        for found in (child for child in parent if child.tag.endswith(("cvParam", "userParam"))):
            if parent.tag.endswith("binaryDataArray") and found.tag.endswith("cvParam"):
                of_arrays.add((found.get("accession"), found.get("name")))
            else:
                stated[_key(*map(found.get, ("accession", "name", "value", "unitAccession")))] += 1
    for _, seconds, unit in [key for key in stated if key[0] == "MS:1000016"]:  # Stored in minutes.
        stated["MS:1000016", seconds / 60, "UO:0000031"] = stated.pop(("MS:1000016", seconds, unit))
    assert stated.total() > 190 and not stated - kept
    # The terms that describe arrays are in the array index, and how they were encoded is in a column.
    described = b"".join(members(out).values()).decode("latin-1")
    assert all(accession in described or name == "no compression" for accession, name in of_arrays)
    assert (
        value(con, "SELECT DISTINCT source_mz_encoding FROM spectra WHERE spectrum_index < 3")
        == "64-bit float"
    )
    assert rows(con, "SELECT spectrum_index, count(*) FROM scans GROUP BY 1 ORDER BY 1") == [
        (0, 2),
        (1, 1),
        (2, 2),
        (3, 1),
    ]
    assert rows(con, "SELECT precursor_index, isolation_target_mz FROM precursors") == [
        (0, 5.55),
        (None, 15.55),
    ]
    assert value(con, "SELECT count(signal_to_noise) + count(user_defined_name) FROM points") == 20


@pytest.mark.parametrize("name", ["agilent_SRM.mzML", "bruker_diaPASEF.mzML", "agilent_TOFsulfas_DAD.mzML"])
def test_chromatograms_equal_pyteomics(corpus, name):
    con = mzpeak_sql.connect(corpus / "mzml" / name)
    found = rows(
        con,
        """SELECT id, precursor_mz, product_mz, list(time ORDER BY time), list(intensity ORDER BY time)
           FROM chromatograms JOIN chromatogram_points USING (chromatogram_index) GROUP BY ALL ORDER BY min(chromatogram_index)""",
    )
    with pyteomics_mzml(corpus / "mzml" / name) as reader:
        for (label, precursor, product, time, intensity), trace in zip(
            found, reader.iterfind("chromatogram"), strict=True
        ):
            targets = [
                trace[key][0]["isolationWindow"]["isolation window target m/z"] if key in trace else None
                for key in ("precursor", "product")
            ]
            assert [label, precursor, product] == [trace["id"], *targets]
            np.testing.assert_allclose(
                time, trace["time array"] / (60 if "bruker" in name else 1), rtol=1e-15
            )
            np.testing.assert_allclose(intensity, trace["intensity array"], rtol=1e-15)


def test_a_numpress_chromatogram_equals_pynumpress(corpus):
    source = corpus / "mzml" / "pymzml_numpress.chrom.mzML"
    stored = (
        np.frombuffer(b64decode(text), np.uint8)
        for text in re.findall("<binary>(.*)</binary>", source.read_text())
    )
    # The second array's accession says PIC and its name says linear, which misleads pyteomics.
    seconds, intensity = (
        pynumpress.decode_linear(next(stored).copy()),
        pynumpress.decode_pic(next(stored).copy()),
    )
    np.testing.assert_array_equal(
        rows(source, "SELECT time, intensity FROM chromatogram_points"), np.c_[seconds / 60, intensity]
    )


def test_ion_mobility_equals_pyteomics(corpus):
    source = corpus / "mzml" / "bruker_diaPASEF.mzML"
    found = rows(
        source,
        "SELECT mz, intensity, a.ion_mobility, s.ion_mobility FROM spectrum_arrays a JOIN scans s USING (spectrum_index) ORDER BY s.time",
    )
    with pyteomics_mzml(source) as reader:
        for (*arrays, of_scan), spectrum in zip(found, reader, strict=True):
            order = np.argsort(spectrum["m/z array"], kind="stable")
            names = ("m/z array", "intensity array", "mean inverse reduced ion mobility array")
            assert arrays == [spectrum[name][order].tolist() for name in names]
            assert of_scan == spectrum["scanList"]["scan"][0]["inverse reduced ion mobility"]


@pytest.mark.parametrize("name", ["small_zlib64.mzML", "bruker_diaPASEF.mzML"])
def test_spectrum_records_equal_pyteomics(corpus, name):
    found = (
        mzpeak_sql.connect(corpus / "mzml" / name).sql("FROM spectrum_records").to_arrow_table().to_pylist()
    )
    with pyteomics_mzml(corpus / "mzml" / name) as reader:
        for record, spectrum in zip(found, reader, strict=True):
            scan = spectrum["scanList"]["scan"][0]
            precursor = spectrum.get("precursorList", {}).get("precursor", [{}])[0]
            ion, window = (
                precursor.get("selectedIonList", {}).get("selectedIon", [{}])[0],
                precursor.get("isolationWindow", {}),
            )
            started = scan["scan start time"]
            expected = {
                "spectrum_id": spectrum["index"],
                "scan_number": int(spectrum["id"].split("scan=")[1])
                if "scan=" in spectrum["id"]
                else spectrum["index"] + 1,
                "ms_level": spectrum["ms level"],
                "retention_time": float(started * (60 if started.unit_info == "minute" else 1)),
                "polarity": 1 if "positive scan" in spectrum else -1,
                "precursor_mz": ion.get("selected ion m/z"),
                "precursor_charge": ion.get("charge state"),
                "precursor_intensity": ion.get("peak intensity"),
                "isolation_window_lower": window.get("isolation window lower offset"),
                "isolation_window_upper": window.get("isolation window upper offset"),
                "collision_energy": precursor.get("activation", {}).get("collision energy"),
                "total_ion_current": spectrum["total ion current"],
                "base_peak_intensity": spectrum["base peak intensity"],
                "injection_time": scan.get("ion injection time"),
            }
            assert tuple(record[key] for key in expected) == close(expected.values(), 1e-15)
            assert record["mz"] == np.sort(spectrum["m/z array"]).tolist()


def test_uv_spectra_become_wavelength_spectra(corpus):
    query = "SELECT wavelength_spectrum_index, time, wavelength, intensity FROM wavelength_points"
    found, expected = (
        rows(corpus / name, query) for name in ("mzml/agilent_TOFsulfas_DAD.mzML", "mzpeak/uv.packed.mzpeak")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_arrays_of_other_lengths_and_of_text_are_auxiliary(corpus):
    found = rows(
        corpus / "mzml" / "openms_string_int_arrays.mzML",
        'SELECT len("values"), len(text_values) FROM auxiliary_arrays',
    )
    assert Counter(found) == {
        (50, None): 4,
        (200, None): 3,
        (None, 50): 1,
        (None, 100): 1,
        (None, 200): 2,
    }
