"""Written mzML, held to the schema and read by pyOpenMS and pyteomics."""

import gzip
import random

import mzml_text as xml
import numpy as np
import pyopenms
import pytest
from helpers import EXAMPLE, cli, column, rows
from mzml_checks import (
    check_file,
    describe_openms,
    describe_pyteomics,
    list_differences,
    load_openms,
    load_vocabulary,
)
from pyteomics import mgf, mzml

import mzpeak_sql

MZML = """agilent_SRM agilent_TOFsulfas_DAD bruker_autoflex_f32 bruker_diaPASEF leco_mslevel_in_paramgroup
    msdk_numpress_two_terms openms_MzMLFile_1 openms_minimal openms_string_int_arrays pymzml_numpress.chrom rams_LB12HL_AB
    rams_LB12HL_CD rams_MS3_multiprecursor rams_S30657_polarity small_zlib64 tiny.pwiz.1.1"""
# Where a reader rightly sees a difference, by the last key on the way to it.
EXPECTED = {
    "openms_MzMLFile_1": {
        "count",
        "name",
    },  # Wrong counts, and a userParam of scanList that goes to the spectrum.
    "openms_string_int_arrays": {"spectrum representation"},  # The general term becomes a specific one.
    "rams_MS3_multiprecursor": {"spectrumRef"},  # To spectra that the file lacks.
    # Isolation limits are given as offsets, and pyteomics is misled by the wrong name of a Numpress term.
    "pymzml_numpress.chrom": {
        "precursor",
        "isolation window lower offset",
        "isolation window upper offset",
        "intensity array",
    },
}
SUMS = """SELECT id, ms_level, time, precursor_mz, count(mz), coalesce(sum(mz), 0), coalesce(sum(intensity), 0)
          FROM spectra LEFT JOIN (SELECT spectrum_index, mz, intensity FROM points) USING (spectrum_index)
          GROUP BY spectrum_index, id, ms_level, time, precursor_mz ORDER BY spectrum_index"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.mzML"


def read_spectra(path):
    check_file(path)
    return [entry for (tag, _), entry in describe_pyteomics(path).items() if tag == "spectrum"]


def assert_openms_reads(path, expected):
    check_file(path)
    spectra = load_openms(path).getSpectra()
    assert len(spectra) >= len(expected) > 0  # UV spectra follow.
    for spectrum, (name, level, time, precursor, *sums) in zip(spectra, expected, strict=False):
        mz, intensity = spectrum.get_peaks()
        assert (spectrum.getNativeID(), spectrum.getMSLevel()) == (name, level or 1)
        assert time is None or spectrum.getRT() == pytest.approx(60 * time, 1e-12)
        assert precursor is None or spectrum.getPrecursors()[0].getMZ() == pytest.approx(precursor, 1e-7)
        assert [len(mz), mz.sum()] == pytest.approx(sums[:2], 1e-12)
        assert intensity.sum(dtype=float) == pytest.approx(sums[2], 1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MZML.split())
def test_corpus_goes_to_mzpeak_and_back(corpus, tmp_path, out, name):
    (source,) = corpus.glob(f"mzml/{name}.mzML*")
    mzpeak_sql.convert(source, tmp_path / "run.mzpeak")
    mzpeak_sql.convert(tmp_path / "run.mzpeak", out)
    check_file(out)
    if source.suffix == ".gz":
        (tmp_path / source.stem).write_bytes(gzip.decompress(source.read_bytes()))
        source = tmp_path / source.stem
    readings = [[describe_openms(load_openms(path)) for path in (source, out)]]
    if name != "msdk_numpress_two_terms":  # On which pyteomics crashes.
        readings.append([describe_pyteomics(path, 60) for path in (source, out)])
    for given, written in readings:
        assert given.keys() == written.keys()
        assert {place[-1] for place, _, _ in list_differences(given, written)} <= EXPECTED.get(name, set())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *(f"mzpeak/{name}.mzpeak" for name in ("small.early", "small.split", "thermo.dotnet", "uv.packed")),
        "mzpeak-newer/converter06-mixed.tofgrid.mzpeak",
        "imzml/Example_Processed.imzML",
    ],
)
def test_other_writers_files(corpus, out, name):
    mzpeak_sql.convert(corpus / name, out)
    assert_openms_reads(out, rows(corpus / name, SUMS))
    for query in (
        "SELECT is_centroid, polarity, pixel_x, pixel_y FROM spectra",
        "SELECT spectrum_index, isolation_lower_mz::DECIMAL(9, 2), activation FROM precursors",
        "SELECT count(*), sum(time)::FLOAT, sum(intensity)::FLOAT FROM chromatogram_points",
    ):
        assert rows(out, query) == rows(corpus / name, query)
    assert b"ibd " not in out.read_bytes()[:5000]


def test_centroids_for_a_search_engine(corpus, out):
    source = corpus / "mzpeak" / "small.peaks-apart.mzpeak"
    mzpeak_sql.convert(source, out, centroid=True)
    assert_openms_reads(out, rows(source, SUMS.replace("FROM points", "FROM peaks")))
    assert b"profile spectrum" not in out.read_bytes()


def test_a_temporary_archive_changes_no_spectrum(corpus, tmp_path):
    source = corpus / "mzpeak" / "small.numpress.mzpeak"
    mzpeak_sql.convert(source, tmp_path / "direct.mzML")
    with pytest.warns(UserWarning, match="layout"):
        mzpeak_sql.convert(source, tmp_path / "copied.mzML", layout="point")
    direct, copied = (describe_pyteomics(tmp_path / f"{name}.mzML") for name in ("direct", "copied"))
    assert len(direct) >= 48 and list_differences(direct, copied) == []


def test_random_access(example, out):
    mzpeak_sql.convert(EXAMPLE, out)
    on_disk, arrays = (
        pyopenms.OnDiscMSExperiment(),
        rows(example, "SELECT spectrum_index, mz FROM spectrum_arrays"),
    )
    assert on_disk.openFile(str(out))
    ids = column(example, "SELECT id FROM spectra ORDER BY spectrum_index")
    with mzml.PreIndexedMzML(str(out), cv=load_vocabulary()) as indexed:
        for index, mz in random.Random(1).sample(arrays, 20):
            assert on_disk.getSpectrum(index).get_peaks()[0].tolist() == mz
            assert indexed.get_by_id(ids[index])["m/z array"].tolist() == mz


def test_every_way_of_writing_and_gzip(example, tmp_path):
    query, paths = "FROM spectra WHERE time < 0.2", [tmp_path / f"{n}.mzML" for n in "abc"]
    mzpeak_sql.write(example, paths[0], spectra=query)
    mzpeak_sql.sql(example, f"COPY ({query}) TO '{paths[1]}' (FORMAT mzml)")
    assert cli("query", query, EXAMPLE, "-o", paths[2]).exit_code == 0
    for path in paths:
        assert_openms_reads(path, [row for row in rows(example, SUMS) if row[2] < 0.2])
    mzpeak_sql.write(example, tmp_path / "a.mzML.gz", spectra=query)
    assert gzip.decompress((tmp_path / "a.mzML.gz").read_bytes()) == paths[0].read_bytes()


def test_a_subset_names_only_parents_that_it_has(corpus, out):
    example = mzpeak_sql.connect(corpus / "mzpeak" / "small.point.mzpeak")
    mzpeak_sql.write(example, out, spectra="FROM spectra WHERE ms_level = 2 LIMIT 4")
    found = [spectrum["precursorList"]["precursor"][0] for spectrum in read_spectra(out)]
    parents = "SELECT id FROM precursors p JOIN spectra s ON s.spectrum_index = precursor_index ORDER BY p.spectrum_index"
    assert [(p.get("spectrumRef"), p["externalSpectrumID"]) for p in found] == [
        (None, name) for name in column(example, parents)[:4]
    ]


def test_a_merge_gets_new_ids_and_keeps_its_links(tmp_path, out):
    precursor = '<precursorList><precursor spectrumRef="scan=1"><activation/></precursor></precursorList>'
    for run in "ab":
        text = xml.document(
            xml.spectrum("scan=1"), xml.spectrum("scan=2", terms=xml.cv(1000511, 2), more=precursor)
        )
        (tmp_path / f"{run}.mzML").write_text(text)
    with mzpeak_sql.connect(tmp_path) as con, pytest.warns(UserWarning, match="scan numbers repeat"):
        mzpeak_sql.write(con, out, spectra="FROM spectra")
    spectra = read_spectra(out)
    assert [s["id"] for s in spectra] == [f"index={n}" for n in range(4)]
    assert [s["spectrum title"] for s in spectra] == ["a scan=1", "a scan=2", "b scan=1", "b scan=2"]
    assert [s["precursorList"]["precursor"][0]["spectrumRef"] for s in spectra[1::2]] == [
        "index=0",
        "index=2",
    ]


def test_mgf(corpus, out):
    (source,) = corpus.glob("*/pwiz_small.mgf")
    mzpeak_sql.convert(source, out)
    with mgf.MGF(str(source)) as given:
        for before, after in zip(given, read_spectra(out), strict=True):
            title, ion = before["params"]["title"], after["precursorList"]["precursor"][0]["selectedIonList"]
            assert after["spectrum title"] == title
            assert title.count(".") < 3 or after["id"] == f"scan={title.split('.')[1]}"
            assert ion["selectedIon"][0]["selected ion m/z"] == before["params"]["pepmass"][0]
            assert {"centroid spectrum", "MSn spectrum"} <= after.keys() and after["ms level"] == 2
            assert (after["m/z array"] == before["m/z array"]).all()
            assert (after["intensity array"] == before["intensity array"]).all()
    assert b"scan number only nativeID format" in out.read_bytes()


def test_rows_from_sql_with_any_text(out):
    text = 'é<&">\t\n😀'
    query = f"""SELECT '{text}' || n AS id, 10 * n AS scan_number, 2 AS ms_level, 1.5 AS time, 500.25 AS precursor_mz,
                2 AS precursor_charge, 'a' || chr(0) || chr(27) AS note, {{'a': 1}} AS nested, [100.5, 200] AS mz,
                [0.1, 1e300] AS intensity, [1, NULL] AS charge FROM range(1, 3) t(n)"""
    with pytest.warns(UserWarning) as caught:
        mzpeak_sql.write(mzpeak_sql.connect(EXAMPLE), out, spectra=query)
    assert all(any(words in str(w.message) for w in caught) for words in ("U+FFFD", "column nested"))
    for n, spectrum in enumerate(read_spectra(out), 1):
        assert (spectrum["id"], spectrum["spectrum title"]) == (f"scan={10 * n}", f"{text}{n}")
        assert spectrum["note"] == "a\ufffd\ufffd" and spectrum["intensity array"].tolist() == [0.1, 1e300]
        np.testing.assert_equal(spectrum["charge array"], [1, np.nan])
    found = [
        (s.getRT(), s.getPrecursors()[0].getMZ(), s.getPrecursors()[0].getCharge()) for s in load_openms(out)
    ]
    assert found == [(90, 500.25, 2)] * 2


def test_header_ids_that_xml_does_not_allow(tmp_path, out):
    header = (
        '<fileDescription><sourceFileList><sourceFile id="1 a" name="x" location="file://C:\\100% [a]"/></sourceFileList>'
        '</fileDescription><sampleList><sample id="1 a"/><sample id="MS"/></sampleList><dataProcessingList>'
        '<dataProcessing id=""><processingMethod softwareRef="gone"/></dataProcessing></dataProcessingList>'
    )
    (tmp_path / "a.mzML").write_text(
        f'<mzML>{header}<run id="2é" sampleRef="1 a" startTimeStamp="2020-01-02 03:04:05">'
        f"<spectrumList>{xml.spectrum()}</spectrumList></run></mzML>"
    )
    mzpeak_sql.convert(tmp_path / "a.mzML", out)
    run = check_file(out).find("{*}run")
    assert [run.get(name) for name in ("id", "sampleRef", "defaultSourceFileRef", "startTimeStamp")] == [
        *("_x0032__x00e9_", "_x0031__x0020_a_2", "_x0031__x0020_a", "2020-01-02T03:04:05")
    ]


def test_chromatograms_alone(example, out):
    query = "SELECT run, 'a b' AS id, t::DOUBLE AS time, 2 * t AS intensity FROM range(3) r(t), unnest(['x', 'y']) u(run)"
    mzpeak_sql.write(example, out, chromatograms=query)
    check_file(out)
    traces = {c.getNativeID(): np.array(c.get_peaks()).tolist() for c in load_openms(out).getChromatograms()}
    assert traces == {f"{run} a b": [[0, 60, 120], [0, 2, 4]] for run in "xy"}


def test_options_of_archives_warn_and_change_no_value(example, out):
    with pytest.warns(UserWarning, match="without layout='chunked' and encoding='numpress'"):
        mzpeak_sql.convert(EXAMPLE, out, layout="chunked", encoding="numpress")
    assert_openms_reads(out, rows(example, SUMS))
    with pytest.raises(mzpeak_sql.MzPeakError, match="a file, not a folder"):
        mzpeak_sql.convert(EXAMPLE, out, container="directory", overwrite=True)
