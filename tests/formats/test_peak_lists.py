"""MGF and MSP, in and out."""

import csv
import gzip

import numpy as np
import pytest
from helpers import EXAMPLE, cli, column, rows, value
from pyteomics import mgf

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.api import conversion


@pytest.fixture
def saved(tmp_path):
    def save(text, kind="mgf", encoding="utf-8"):
        path = tmp_path / f"list.{kind}"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def block(*lines):
    return "\n".join(["BEGIN IONS", *lines, "END IONS", ""])


def test_the_corpus(corpus, out):
    with open(corpus / "expected" / "libraries.csv") as file:
        for expected in csv.DictReader(file):
            mzpeak_sql.convert(corpus / "library" / expected["file"], out, overwrite=True)
            assert rows(out, "SELECT count(*), sum(len(mz)) FROM spectrum_arrays") == [
                (int(expected["n_spectra"]), int(expected["n_peaks"]))
            ]
            assert mzpeak_sql.validate(out).findings == []


@pytest.mark.parametrize("name", ["gnps_pesticides", "pwiz_small", "mascot_header"])
def test_mgf_equals_pyteomics(corpus, name):
    path = corpus / "library" / f"{name}.mgf"
    found = rows(
        path,
        "SELECT a.mz, a.intensity, precursor_mz, s.time, parameters "
        "FROM spectra s JOIN spectrum_arrays a USING (spectrum_index) ORDER BY spectrum_index",
    )
    for (mz, intensity, precursor, time, parameters), expected in zip(
        found, mgf.read(str(path), use_index=False), strict=True
    ):
        assert sorted(zip(mz, intensity, strict=True)) == sorted(
            zip(expected["m/z array"], expected["intensity array"], strict=True)
        )
        assert precursor == expected["params"]["pepmass"][0]
        assert (time and time * 60) == pytest.approx(expected["params"].get("rtinseconds"))
        kept = {p["name"].lower(): p["value"] or "" for p in parameters}
        assert all(kept[key] == text for key, text in expected["params"].items() if type(text) is str)


def test_msp_equals_matchms(corpus):
    from matchms.importing import load_from_msp

    for name in ("mona_casmi2016", "riken_style"):
        path = corpus / "library" / f"{name}.msp"
        found = rows(path, "SELECT mz, intensity, precursor_mz FROM spectrum_records ORDER BY spectrum_id")
        assert found == [
            (s.mz.tolist(), s.intensities.tolist(), s.get("precursor_mz")) for s in load_from_msp(str(path))
        ]


def test_fields_in_comments(corpus):
    query = "SELECT precursor_mz, precursor_charge, polarity, ms_level, time FROM spectra LIMIT 1"
    assert rows(corpus / "library" / "nist_peptide_cptac.msp", query) == [(582.3537, 2, 1, 2, None)]
    assert rows(corpus / "library" / "mona_casmi2016.msp", query) == [
        (70.04, None, 1, 2, pytest.approx(0.582))
    ]
    assert rows(corpus / "library" / "gnps_pesticides.mgf", query) == [(183.057, 1, -1, 2, None)]
    assert rows(corpus / "library" / "golm.msp", query) == [(None, None, None, 1, None)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(saved, encoding, ending):
    text = (
        "# a comment\nbegin ions\ntitle=Café 5 µg\n pepmass = 100.5\n; another\n10 1\n\n20 2 \nEnd Ions\n\n\n"
    )
    path = saved(text.replace("\n", ending), "MGF", encoding)
    query = "SELECT id, param(parameters, 'TITLE'), precursor_mz, mz, intensity FROM spectra JOIN spectrum_arrays USING (spectrum_index)"
    assert rows(path, query) == [("Café 5 µg", "Café 5 µg", 100.5, [10, 20], [1, 2])]


def test_headers_of_mgf(saved):
    cases = [
        (["PEPMASS=445.12 1000 3+", "RTINSECONDS=90", "SCANS=7-9"], (445.12, 1000, 3, 1, 90, 7)),
        (["PEPMASS=445,12", "RTINSECONDS=1,5"], (445.12, None, 2, 1, 1.5, 2)),
        (["PEPMASS=445,12\t1000,5", "CHARGE=-1"], (445.12, 1000.5, -1, -1, None, 3)),
        (["PRECURSOR_MZ=3e2", "CHARGE=2+ and 3+", "RTINSECONDS=60-66"], (300, None, None, 1, 60, 4)),
        (["PEPMASS=445.12,1000", "CHARGE=1-", "TITLE=x scan=12"], (445.12, 1000, -1, -1, None, 12)),
        (["PEPMASS=445.12", "CHARGE=", "RTINSECONDS=", "RETENTION_TIME=5"], (445.12, None, None, 0, None, 6)),
        (["PEPMASS=445.12 3-"], (445.12, None, -3, -1, None, 7)),
        (["PEPMASS=445.12", "CHARGE=2+,3+", "IONMODE=Negative"], (445.12, None, None, -1, None, 8)),
        (["PEPMASS=0", "CHARGE=0"], (None, None, None, 0, None, 9)),
        (
            ["PEPMASS=0", "PRECURSOR_MZ=179.03", "PRECURSOR_CHARGE=3", "TITLE=r.1234.1234.3"],
            (179.03, None, 3, 0, None, 1234),
        ),
        (
            ["PEPMASS=(179.03, None)", "CHARGE=1", "ION=[M-H]-", "RTINSECONDS=PT60S", "SCANS=F1:24"],
            (179.03, None, 1, -1, 60, 24),
        ),
    ]
    path = saved("CHARGE=2+\nCOM=mine\n" + "".join(block(*lines, "1 2") for lines, _ in cases))
    query = "SELECT precursor_mz, precursor_intensity, precursor_charge, polarity, retention_time, scan_number FROM spectrum_records"
    assert rows(path, query) == [expected for _, expected in cases]
    assert column(path, "SELECT DISTINCT param(parameters, 'COM') FROM spectra") == ["mine"]
    assert (
        value(path, "SELECT param(parameters, 'CHARGE') FROM spectra WHERE spectrum_index = 3") == "2+ and 3+"
    )


def test_peak_lines_of_msp(saved):
    dialects = [
        *(
            "40 147; 41 57;",
            "40 147;41 57",
            "40:147 41:57 ",
            "(40 147) (41 57)",
            "( 40  147)( 41  57)",
            "41\t57\n40\t147",
        ),
        *(
            "40,0 147,0\n41,0 57",
            "40.0,147\n41.0,57",
            "40 147, 41 57",
            "4e1 1.47E+2\n41. 57",
            "40.0;147\n41.0;57",
        ),
        *(
            "Num Peaks: 2\n40 147 41 57",
            "Num Peaks: 2\n40,147 41,57",
            "Num Peaks: 2\n40,147\n41,57",
            "Num Peaks: 2\n\n40 147\n\n41 57",
        ),
    ]
    path = saved("".join(f"Name: x\n{lines}\n\n" for lines in dialects), "msp")
    assert rows(path, "SELECT mz, intensity FROM spectrum_arrays") == [([40, 41], [147, 57])] * len(dialects)


@pytest.mark.parametrize("layout", ["point", "chunked"])
def test_annotations_stay_with_their_peaks(saved, out, layout):
    text = 'Name: w\n1 1\nName: x\n45 5 "b2;y3/0.1 2/3"\n41 1\n42 2 C3H6+; loss\n43 3 "a"; 44 4 "b"\n46 6 1\n'
    mzpeak_sql.convert(saved(text, "msp"), out, layout=layout)
    assert column(out, "SELECT annotation FROM points") == [
        None,
        None,
        "C3H6+; loss",
        "a",
        "b",
        "b2;y3/0.1 2/3",
        "1",
    ]


def test_records_of_msp(saved, tmp_path):
    text = (
        "ID: 1\nNAME: a\nRETENTIONTIME: 2,5\nNum Peaks: 1\n1 1\nID: 2\nName: b\nNum Peaks: 0\n\n\nName: c\nEmpty:\n\n"
        'Name: d\nComments: "precursor m/z=50.5" "note=a: b"\nSynon: x\nSynon: y\n2 2\nTrailing: z\n'
    )
    (path := tmp_path / "list.msp.gz").write_bytes(gzip.compress(text.encode()))
    query = "SELECT param(parameters, 'name'), time, precursor_mz, mz FROM spectra POSITIONAL JOIN (SELECT mz FROM spectrum_arrays)"
    assert rows(path, query) == [
        ("a", 2.5, None, [1]),
        ("b", None, None, []),
        ("c", None, None, []),
        ("d", None, 50.5, [2]),
    ]
    assert column(path, "SELECT value FROM parameters WHERE name IN ('Synon', 'note', 'Trailing')") == [
        "x",
        "y",
        "z",
        "a: b",
    ]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("mgf", block("1 2") + "BEGIN IONS\n1 2\n", "line 4: the block has no END IONS"),
        ("mgf", "BEGIN IONS\n1 2\n" + block("1 2"), "line 3: the block from line 1"),
        ("mgf", "1 2\n", "line 1: peaks stand outside"),
        ("mgf", block("1 2", "3", "4 5"), "line 3: '3' is not an m/z and an intensity"),
        ("mgf", block("1 2", "", "3 nan"), "line 4: '3 nan'"),
        ("mgf", block("1 2", "3 4x"), "line 3: '3 4x'"),
        ("mgf", block("100.5 1,234"), "line 2"),
        ("mgf", block("100,5"), "line 2: '100,5' could have a decimal comma"),
        ("mgf", block("40 147 41 57"), "line 2: '40 147 41 57' could be several peaks"),
        ("mgf", block("1e999 1"), "out of range"),
        ("mgf", block("PEPMASS=abc"), "line 2: the PEPMASS 'abc'"),
        ("mgf", block("PEPMASS=1", "PEPMASS=2"), "line 3: the PEPMASS '2' differs from that on line 2"),
        ("mgf", block("PEPMASS=1", "CHARGE=two"), "line 3: the CHARGE 'two'"),
        ("mgf", block("RTINSECONDS=soon"), "line 2: the RTINSECONDS 'soon'"),
        ("mgf", block("what is this"), "line 2: 'what is this' is neither"),
        ("mgf", "\n\n", "holds no spectra"),
        ("mgf", "COM=x\n\x01\0\x02", "line 2: it is not text"),
        (
            "msp",
            "Name: a\n1 2\n\nName: b\nNum Peaks: 3\n1 2\n",
            "line 4: the record declares 3 peaks, but has 1",
        ),
        ("msp", "Name: a\nNum Peaks: many\n", "line 2"),
        ("msp", "Name: a\n1 2\n\nName: b\nPrecursorMZ: 2", "line 4: the last record has neither peaks"),
    ],
)
def test_what_is_unclear_names_its_line(saved, out, kind, text, message):
    with pytest.raises(MzPeakError) as raised:
        conversion.convert(saved(text, kind), out)
    assert f"list.{kind}: " in str(raised.value) and message in str(raised.value) and not out.exists()


def test_records_that_span_reads_and_batches(saved, monkeypatch):
    monkeypatch.setattr("mzpeak_sql.files.streams._BLOCK", 7)
    monkeypatch.setattr("mzpeak_sql.formats.peak_lists.reading._BATCH_CHARACTERS", 900)
    text = "".join(block("TITLE=é", f"{n} 1", f"{n + 0.5} 2{' y' * (n == 4)}") for n in range(1, 7))
    path = saved(text.replace("\n", "\r\n"), encoding="utf-16")
    assert column(path, "SELECT mz FROM points") == np.arange(1, 7, 0.5).tolist()
    assert column(path, "SELECT id FROM spectra LIMIT 2") == ["é", "index=1"]
    assert column(path, "SELECT mz FROM points WHERE annotation = 'y'") == [4.5]


def test_mgf_output_as_pyteomics_reads_it(example, tmp_path):
    with pytest.warns(UserWarning, match="120 MS1 spectra are left out"):
        mzpeak_sql.convert(EXAMPLE, tmp_path / "a.mgf")
    assert cli("query", "FROM spectra WHERE ms_level = 2", EXAMPLE, "-o", tmp_path / "b.mgf").exit_code == 0
    mzpeak_sql.sql(example, f"COPY (FROM spectra WHERE ms_level = 2) TO '{tmp_path}/c.mgf'")
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1
    expected = rows(
        example,
        "SELECT mz, intensity, precursor_mz, precursor_intensity, scan_number, retention_time FROM spectrum_records WHERE ms_level = 2",
    )
    for found, (mz, intensity, *precursor, scan, seconds) in zip(
        mgf.read(str(tmp_path / "a.mgf"), use_index=False), expected, strict=True
    ):
        assert (found["m/z array"].tolist(), found["intensity array"].tolist()) == (mz, intensity)
        assert found["params"] == {
            "title": f"scan={scan}",
            "pepmass": tuple(precursor),
            "charge": [1],
            "scans": str(scan),
            "rtinseconds": pytest.approx(seconds),
        }


def test_mgf_output_keeps_headers_and_text_stays_text(saved, tmp_path):
    mzpeak_sql.convert(
        saved("Name: a\nPrecursorMZ: 5\nCharge: 2+ and 3+\nDB#: 007\n1 2\n", "msp"), tmp_path / "a.mgf"
    )
    assert (tmp_path / "a.mgf").read_text() == block(
        "TITLE=a", "PEPMASS=5.0", "CHARGE=2+ and 3+", "NAME=a", "DB=007", "1 2"
    ) + "\n"
    mzpeak_sql.write(
        None, tmp_path / "b.mgf", spectra={"id": ["a\nEND IONS\r1 1"], "mz": [[1.5]], "intensity": [[2]]}
    )
    assert rows(tmp_path / "b.mgf", "SELECT id, mz FROM spectra, points") == [("a END IONS 1 1", 1.5)]


def test_msn_peptides_and_a_record_without_peaks(saved):
    text = "Name: a\nPrecursorMZ: 100\nName: AAAK/2\nPrecursorMZ: 180.6\n1 2\n\nName: c\nPrecursorMZ: 353.09,191.06\n3 4\n\n"
    with pytest.warns(UserWarning, match="several numbers"):
        con = mzpeak_sql.connect(
            saved(text + "Name: d\nSpectrum_type: MS3\nPrecursorMZ: 353,191\n5 6\n", "msp")
        )
    assert rows(con, "SELECT ms_level, precursor_mz, precursor_charge, mz FROM spectrum_records") == [
        (2, 100, None, []),
        (2, 180.6, 2, [1]),
        (3, None, None, [3]),
        (3, None, None, [5]),
    ]


def test_mgf_output_follows_the_columns_and_otherwise_the_source(saved, tmp_path):
    lines = ["TITLE=a", "PEPMASS=5.5", "CHARGE=1", "SCANS=10-12", "IONMODE=negative", "_MINE[0]=x", "1 2"]
    mzpeak_sql.convert(source := saved(block(*lines)), tmp_path / "a.mgf")
    assert (tmp_path / "a.mgf").read_text() == block(*lines) + "\n"
    mzpeak_sql.write(
        mzpeak_sql.connect(source),
        tmp_path / "b.mgf",
        spectra="SELECT * REPLACE (1 AS polarity, 2 AS precursor_charge) FROM spectra",
    )
    assert rows(tmp_path / "b.mgf", "SELECT polarity, precursor_charge FROM spectra") == [(1, 2)]
