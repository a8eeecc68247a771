"""mzXML: real files against pyOpenMS and pyteomics, and small ones against the values that were put in."""

import base64
import gzip
import zlib

import numpy as np
import pytest
from helpers import close, column, rows
from mzml_checks import load_openms
from pyteomics import mzxml

import mzpeak_sql
from mzpeak_sql.support import limits

PAIRS = [(100.25, 10), (200.5, 30)]


def peaks(values=PAIRS, code=">f4", attributes='precision="32"', pack=bytes):
    return f"<peaks {attributes}>{base64.b64encode(pack(np.array(values, code).tobytes())).decode()}</peaks>"


def scan(inner=None, num=1, **attributes):
    stated = {"num": num, "msLevel": 1, "peaksCount": 2, "retentionTime": "PT90S"} | attributes
    return f"<scan {' '.join(f'{k}={str(v)!r}' for k, v in stated.items())}>{inner or peaks()}</scan>"


def document(*parts, count=1):
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<mzXML>\n<msRun scanCount="{count}">{"".join(parts)}</msRun></mzXML>'


@pytest.fixture
def save(tmp_path):
    def write(text, name="x.mzXML"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["S30657", "msdk_A1-0_A2", "openms_nested_zlib", "tof"])
def test_corpus_equals_pyopenms_and_pyteomics(corpus, save, name):
    (source,) = corpus.glob(f"mzxml/{name}.mzXML*")
    plain = save(gzip.decompress(source.read_bytes())) if source.suffix == ".gz" else source
    found = rows(
        source,
        """SELECT id, ms_level, s.time * 60, polarity, precursor_mz, precursor_charge, a.mz, a.intensity
           FROM spectra s JOIN (SELECT spectrum_index, mz, intensity FROM spectrum_arrays) a USING (spectrum_index)
           ORDER BY spectrum_index""",
    )
    with mzxml.MzXML(str(plain), use_index=False) as reader:
        scans = list(reader)
    for row, theirs, given in zip(found, load_openms(plain).getSpectra(), scans, strict=True):
        ion = next(((p.getMZ(), p.getCharge() or None) for p in theirs.getPrecursors()), (None, None))
        sign = {"+": 1, "-": -1}.get(given["polarity"])
        assert row[:6] == close(
            (theirs.getNativeID(), theirs.getMSLevel(), theirs.getRT(), sign, *ion), 1e-12
        )
        order = np.argsort(given["m/z array"], kind="stable")
        assert list(row[6:]) == [given[f"{array} array"][order].tolist() for array in ("m/z", "intensity")]
        assert row[6] == np.sort(theirs.get_peaks()[0]).tolist()


def test_the_header(corpus):
    with mzpeak_sql.connect(corpus / "mzxml" / "openms_nested_zlib.mzXML") as con:
        assert rows(con, "SELECT model, ion_source, analyzer, detector FROM instruments") == [
            ("MS 1", "ESI", "Quadrupole Ion Trap", "Faraday Cup")
        ]
        assert column(con, "SELECT name FROM software") == ["MS-Z", "MS-X", "MS-Y", "mzpeak-sql"]
        assert column(con, "SELECT name FROM source_files")[:2] == ["File_test_1.raw", "File_test_2.raw"]
        assert column(con, "SELECT is_centroid FROM spectra") == [True] * 4


def test_nested_scans_and_precursors(save):
    ion = '<precursorMz precursorCharge="2" windowWideness="3" activationMethod="HCD" {}>{}</precursorMz>'
    third = scan(ion.format("", 300) + peaks(), 3, msLevel=3)
    second = scan(
        ion.format("", " 500.5\n") + peaks() + third, 2, msLevel=2, collisionEnergy=27, polarity="-"
    )
    fourth = scan(
        ion.format('precursorScanNum="9"', 600) + peaks(), 4, msLevel=2, filterLine="FTMS", mine="x"
    )
    with mzpeak_sql.connect(save(document(scan(peaks() + second + fourth)))) as con:
        query = (
            "SELECT scan_number, ms_level, polarity, s.precursor_mz, isolation_lower_mz, s.collision_energy"
        )
        query += " FROM spectra s LEFT JOIN precursors USING (spectrum_index) ORDER BY 1"
        assert rows(con, query) == [
            (1, 1, None, None, None, None),
            (2, 2, -1, 500.5, 499, 27),
            (3, 3, None, 300, 298.5, None),
            (4, 2, None, 600, 598.5, None),
        ]
        assert rows(con, "SELECT precursor_index, precursor_id, activation FROM precursors") == [
            (index, f"scan={n}", "beam-type collision-induced dissociation")
            for index, n in ((0, 1), (1, 2), (None, 9))
        ]
        assert rows(con, "SELECT param(parameters, 'mine') FROM spectra")[3] == ("x",)
        assert rows(con, "SELECT mz, intensity FROM points") == PAIRS * 4


def test_durations(save):
    times = {
        "PT1M30S": 1.5,
        "PT1.5M": 1.5,
        "P0DT1H0M6S": 60.1,
        "PT9,0S": 0.15,
        "PT1.2E2S": 2,
        "-PT6S": -0.1,
        "": None,
    }
    path = save(document(*(scan(num=n, retentionTime=text) for n, text in enumerate(times))))
    assert column(path, "SELECT time FROM spectra") == list(times.values())


def test_forms_of_peaks(save):
    apart = peaks([100.25, 200.5], attributes='contentType="m/z"') + peaks(
        [10, 30], attributes='contentType="intensity"'
    )
    scans = (
        scan(peaks(code=">f8", attributes='precision="64" compressionType="zlib"', pack=zlib.compress)),
        scan(apart, 2),
        scan(peaks(attributes="").replace("AA", "A\r\n  A", 1), 3),
        scan(peaks([0, 0]), 4, peaksCount=0),
        scan('<peaks compressionType="zlib" precision="64"/>', 5, peaksCount=0),
        scan(num=6, peaksCount=4),
    )
    assert rows(save(document(*scans)), "SELECT spectrum_index, mz, intensity FROM points") == [
        (index, *pair) for index in (0, 1, 2, 5) for pair in PAIRS
    ]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (document(scan(peaks(code=">f8"))), "declared as 32-bit floats but holds 64"),
        (document(scan(peaks(attributes='precision="64"'))), "declared as 64-bit floats but holds 32"),
        (document(scan(retentionTime=90)), "seconds"),
        (document(scan(), count=3), "declares 3 spectra, but holds 1"),
    ],
)
def test_faults_that_are_mended_with_a_warning(save, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert rows(save(text), "SELECT time, mz, intensity FROM points") == [(1.5, *pair) for pair in PAIRS]


def test_as_files_get_saved(save):
    text = document(scan(filterLine="5 µs"))
    for number, data in enumerate(
        (
            text.encode("utf-16"),
            text.encode("utf-8-sig"),
            text.encode("cp1252"),
            gzip.compress(f"\r\n{text}".encode()),
        )
    ):
        path = save(data, f"{number}.{('MZXML', 'xml')[number % 2]}")
        assert rows(path, "SELECT filter_string, base_peak_mz FROM spectra, scans") == [("5 µs", 200.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(scan(peaks() + scan(num=7, retentionTime="1:30"))), "scan '7'.*'1:30' is not a duration"),
        (document(scan(retentionTime="P1M")), "not a duration"),
        (document(scan(peaks([1, 2, 3]))), "12 bytes are not a whole number of peaks"),
        (document(scan(peaks(attributes='contentType="m/z ruler"'))), "contentType 'm/z ruler'"),
        (document(scan(peaks(attributes='compressionType="zlib"'))), "corrupt zlib"),
        (document(scan(peaks([-1e30, 1]))), "m/z values are impossible"),
        (document(scan("<peaks>a*b</peaks>")), "corrupt base64"),
        (document(scan("<precursorMz>x</precursorMz>")), "scan=1.*'x' is not a number"),
        (document(scan())[:-30], "scan '1'.*cut short"),
        (document(), "declares 1 spectra, but holds none"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><mzXML/>', "defines XML entities"),
        ("<html/>", "not an mzXML file"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(mzpeak_sql.MzPeakError, match=f"x.mzXML.*{message}"):
        mzpeak_sql.connect(save(text))


def test_nested_scans_count_towards_the_limit(save, monkeypatch):
    monkeypatch.setattr(limits, "XML_ELEMENT_TAGS", 1000)
    with pytest.raises(mzpeak_sql.MzPeakError, match="more tags than the limit"):
        mzpeak_sql.connect(save(document(scan(scan() * 9000))))
