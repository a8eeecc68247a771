import gzip
import os
import re
import shutil
import zlib

import numpy as np
import pynumpress
import pytest
from helpers import cli, column, members, rows, table_of, value
from mzml_text import (
    COMPRESSORS,
    INTENSITY,
    MILLISECOND,
    MZ,
    SECOND,
    TIME,
    TYPES,
    array,
    cv,
    document,
    raw_array,
    scan,
    spectrum,
)
from simulate import Run
from simulate_mzml import write_mzml

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.formats.mzml import entries

ARRAYS = "SELECT mz, intensity FROM spectrum_arrays"


@pytest.fixture
def mzml(tmp_path):
    def save(text, name="run.mzML"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("compression", COMPRESSORS)
@pytest.mark.parametrize("dtype", TYPES)
def test_types_and_compressions(mzml, dtype, compression):
    arrays = array(MZ, [5, 7], dtype, compression) + array(INTENSITY, [2**24, 9], dtype, compression)
    assert rows(mzml(document(spectrum(arrays=arrays))), ARRAYS) == [([5, 7], [2**24, 9])]


@pytest.mark.parametrize(
    "terms", [[1002312], [1002746], [1002312, 1000574], [1000574, 1000521, 1002312], [1003783]]
)
def test_numpress_in_one_term_or_two_and_without_a_type(mzml, terms):
    data = pynumpress.encode_linear(np.array([100.5, 200.25, 400.125]), 1e6).tobytes()
    data = COMPRESSORS[1000576 if terms == [1002312] else 1003780 if terms == [1003783] else 1000574](data)
    counts = raw_array(
        zlib.compress(pynumpress.encode_pic(np.array([1.0, 20, 300])).tobytes()), cv(1002747) + cv(INTENSITY)
    )
    arrays = raw_array(data, "".join(map(cv, [*terms, MZ]))) + counts
    assert rows(mzml(document(spectrum(arrays=arrays))), ARRAYS) == [([100.5, 200.25, 400.125], [1, 20, 300])]


TITLED = spectrum(terms=cv(1000511, 1) + cv(1000796, "5 µL à la €"))
SAVED = {
    "a byte-order mark": lambda: document(TITLED).encode("utf-8-sig"),
    "UTF-16": lambda: document(TITLED, encoding="UTF-16").encode("utf-16"),
    "UTF-16 big-endian without a mark": lambda: document(TITLED, encoding="UTF-16BE").encode("utf-16-be"),
    "UTF-16 that still declares UTF-8": lambda: document(TITLED).encode("utf-16"),
    "UTF-8 that still declares UTF-16": lambda: document(TITLED, encoding="utf-16").encode(),
    "Windows-1252 that declares UTF-8": lambda: document(TITLED).encode("cp1252"),
    "ISO-8859-15": lambda: document(TITLED, encoding="ISO-8859-15").encode("iso8859-15"),
    "CRLF and a blank first line": lambda: ("\n" + document(TITLED)).replace("\n", "\r\n").encode(),
    "gzip under a plain name": lambda: gzip.compress(document(TITLED).encode()),
    "no namespace": lambda: re.sub(' xmlns=".*?"', "", document(TITLED)).encode(),
    "wrapped base64": lambda: re.sub("(<binary>.{8})", "\\1\n  ", document(TITLED)).encode(),
    "comments": lambda: document(TITLED).replace("<scanList>", "<!-- <spectrum> --><scanList>").encode(),
    "a cut index": lambda: (
        document(TITLED).replace("<mzML", "<indexedmzML><mzML") + "<indexList><ind"
    ).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(mzml, how):
    con = mzpeak_sql.connect(mzml(SAVED[how]()))
    assert (
        rows(con, ARRAYS) == [([1, 2], [3, 4])]
        and value(con, "SELECT spectrum_title FROM spectra") == "5 µL à la €"
    )


def test_param_groups_anywhere(mzml):
    groups = {"top": cv(1000511, 2) + cv(1000129), "when": cv(1000016, 30, SECOND), "ion": cv(1000744, 99.5)}
    groups |= {"hit": cv(1000045, 35), "mz": cv(1000523) + cv(MZ), "model": cv(1000554, name="LCQ Deca")}
    use = {name: f'<referenceableParamGroupRef ref="{name}"/>' for name in groups}
    listed = "".join(
        f'<referenceableParamGroup id="{name}">{terms}</referenceableParamGroup>'
        for name, terms in groups.items()
    )
    header = (
        f"<referenceableParamGroupList>{listed}</referenceableParamGroupList><instrumentConfigurationList>"
    )
    header += f'<instrumentConfiguration id="a">{use["model"]}</instrumentConfiguration></instrumentConfigurationList>'
    precursor = f"<selectedIonList><selectedIon>{use['ion']}</selectedIon></selectedIonList><activation>{use['hit']}</activation>"
    entry = spectrum(
        terms=use["top"],
        scans=f"<scan>{use['when']}</scan>",
        more=f"<precursorList><precursor>{precursor}</precursor></precursorList>",
        arrays=raw_array(np.array([8.0]).tobytes(), use["mz"]) + array(INTENSITY, [1]),
    )
    query = "SELECT ms_level, polarity, time, precursor_mz, collision_energy, base_peak_mz, instrument FROM spectra, runs"
    assert rows(mzml(document(entry, header=header)), query) == [(2, -1, 0.5, 99.5, 35, 8, "LCQ Deca")]


def test_odd_but_legal_spectra(mzml):
    text = document(
        spectrum("scan=70", scans=scan(90, SECOND), mz=[9, 5, 7], intensity=[1, 2, 3]),
        spectrum("scan=12", terms=cv(1000511, 2), scans=scan(30000, MILLISECOND), mz=[], intensity=[]),
        spectrum("other", terms=cv(1000579), scans=scan("2,25") + scan(2.5), arrays=""),
        spectrum(
            "last",
            scans="",
            arrays=array(MZ, [2, 1]) + array(INTENSITY, [5, 6]) + array(1000516, [20, 10], "<i4"),
        ),
    )
    con = mzpeak_sql.connect(mzml(text))
    assert rows(con, "SELECT scan_number, ms_level, time, precursor_mz, total_ion_current FROM spectra") == [
        (70, 1, 1.5, None, 6),
        (12, 2, 0.5, None, 0),
        (3, 1, 2.25, None, 0),
        (4, 1, None, None, 11),
    ]
    assert rows(con, "SELECT mz, intensity, charge FROM spectrum_arrays") == [
        ([5, 7, 9], [2, 3, 1], None),
        ([], [], None),
        ([], [], None),
        ([1, 2], [6, 5], [10, 20]),
    ]
    assert value(con, "SELECT param(parameters, 'declared array length') FROM spectra LIMIT 1") == "2"


def test_a_time_without_a_unit_is_seconds_with_a_warning(mzml):
    with pytest.warns(UserWarning, match="taken to be seconds"):
        assert value(mzml(document(spectrum(scans=scan(30, None)))), "SELECT time FROM spectra") == 0.5


def test_doubles_are_not_narrowed_even_after_floats(mzml, out, monkeypatch):
    monkeypatch.setattr(entries, "_BATCH_ENTRIES", 1)
    first = spectrum(arrays=array(MZ, [1], "<f4") + array(INTENSITY, [0.5], "<f4"))
    mzpeak_sql.convert(mzml(document(first, spectrum("b", [1 / 3], [1 / 7], scans=scan(1 / 9)))), out)
    assert [
        tuple(row.values()) for row in table_of(members(out)["spectra_data.parquet"])["point"].to_pylist()
    ] == [(0, 1, 0.5), (1, 1 / 3, 1 / 7)]
    assert rows(out, "SELECT time, source_intensity_encoding FROM spectra") == [
        (1, "32-bit float"),
        (1 / 9, "64-bit float"),
    ]


def test_a_pressure_trace_has_its_values(mzml):
    arrays = array(TIME, [120, 60], unit=SECOND) + array(1000821, [7, 8], unit="UO:0000110")
    trace = f'<chromatogram id="pump">{cv(1003019)}<binaryDataArrayList>{arrays}</binaryDataArrayList></chromatogram>'
    found = rows(mzml(document(chromatograms=trace)), "SELECT time, intensity, unit FROM chromatogram_points")
    assert found == [(1, 8, "UO:0000110"), (2, 7, "UO:0000110")]


def test_many_batches_keep_parents_and_values(tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "_BATCH_ENTRIES", 7)
    records = list(Run(cycles=10).records())
    write_mzml(tmp_path / "run.mzML", records)
    con = mzpeak_sql.connect(tmp_path / "run.mzML")
    assert rows(con, ARRAYS) == [(r.peaks.mz.tolist(), r.peaks.intensity.tolist()) for r in records]
    assert rows(con, "SELECT spectrum_index, precursor_index FROM precursors") == [
        (i, i - i % 4) for i in range(40) if i % 4
    ]


TWO = document(spectrum("scan=1"), spectrum("scan=2"))
BROKEN = [
    (TWO[: TWO.rindex("<binary>")], "spectrum 'scan=2': the file is cut short"),
    (TWO[: TWO.rindex("<spectrum ")], "after spectrum 'scan=1': the file is cut short"),
    (gzip.compress(TWO.encode())[:-20], "gzip file is cut short"),
    (gzip.compress(TWO.encode())[:-8] + bytes(8), "gzip file is corrupt"),
    (document(spectrum(), spectrum("x", more="<a></b>")), "spectrum 'x': invalid XML: .*line 8"),
    (document(spectrum("x")).replace("<binary>A", "<binary>!", 1), "spectrum 'x', m/z array: corrupt base64"),
    (
        document(spectrum("x", arrays=raw_array(b"junk", cv(1000523) + cv(1000574) + cv(MZ)))),
        "'x', m/z array: corrupt zlib",
    ),
    (
        document(spectrum("x", arrays=raw_array(b"12345", cv(1000523) + cv(MZ)))),
        "'x', m/z array: 5 bytes are not",
    ),
    (document(spectrum("x", arrays=raw_array(b"1234", cv(MZ)))), "'x', m/z array: no data type"),
    (
        document(spectrum("x", arrays=raw_array(b"1234", cv(7654321, name="new compression")))),
        "unknown compression MS:7654321",
    ),
    (document(spectrum("x", mz=[1, 2, 3])), r"spectrum 'x': .*unequal lengths \(3 in the m/z array, 2"),
    (document(spectrum("x", mz=[1, np.nan])), r"spectrum 0 \(x\): the m/z of a point is null, NaN"),
    (document(spectrum("x", arrays=array(MZ, [1]))), "spectrum 'x': it has no intensity array"),
    (document(spectrum("x", scans=scan("soon"))), "spectrum 'x': .*'soon' is not a number"),
    (document(spectrum("x", scans=scan(1, "UO:0000008"))), "'x'.*not a known unit of time"),
    (
        document(spectrum("x", terms='<referenceableParamGroupRef ref="g"/>')),
        "spectrum 'x': .*param group 'g'",
    ),
    ('<!DOCTYPE mzML [<!ENTITY e SYSTEM "secret.txt">]><mzML>&e;</mzML>', "defines XML entities"),
    ("<mzXML></mzXML>", "its root element is <mzXML>"),
    ("mz,intensity", "it is not XML"),
    ("", "the file is empty"),
]


@pytest.mark.parametrize(("text", "message"), BROKEN, ids=range(len(BROKEN)))
def test_a_broken_file_is_named_and_gives_no_archive(mzml, out, text, message):
    with pytest.raises(MzPeakError, match=rf"run\.mzML: .*{message}"):
        mzpeak_sql.convert(mzml(text), out)
    assert os.listdir(out.parent) == ["run.mzML"]


def test_vendor_data_is_told_how_to_become_mzml(mzml, tmp_path):
    (tmp_path / "run.d").mkdir()
    for path in (
        mzml(b"\x01\xa1F\0i\0n\0n\0i\0".ljust(40, b"\0"), "unnamed"),  # Of an unknown version.
        mzml(b"x", "RUN.WIFF"),
        tmp_path / "run.d",
        tmp_path,
    ):
        with pytest.raises(MzPeakError, match="msconvert"):
            mzpeak_sql.connect(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ibd: ibd.unlink(), r"needs its \.ibd file"),
        (lambda ibd: ibd.write_bytes(ibd.read_bytes()[:100_000]), "'Scan=2'.*cut short"),
        (lambda ibd: ibd.write_bytes(bytes(16) + ibd.read_bytes()[16:]), "belongs to another"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*checksum")
def test_an_image_needs_its_own_whole_binary_half(corpus, tmp_path, change, message):
    for suffix in (".imzML", ".ibd"):
        shutil.copyfile(corpus / "imzml" / f"Example_Continuous{suffix}", tmp_path / f"image{suffix}")
    assert value(tmp_path / "image.imzML", "SELECT count(*) FROM tic()") == 9
    change(tmp_path / "image.ibd")
    with pytest.raises(MzPeakError, match=message):
        mzpeak_sql.connect(tmp_path / "image.imzML")


def test_the_cache_converts_once_and_notices_a_change(mzml, tmp_path, monkeypatch):
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(cache := tmp_path / "cache"))
    path = mzml(document(spectrum()))
    assert rows(path, "SELECT run, path FROM runs") == [("run", str(path))]
    (converted,) = cache.glob("*.mzpeak")
    made, before = converted.stat().st_mtime_ns, path.stat()
    assert column(path, "SELECT mz FROM points") == [1, 2] and converted.stat().st_mtime_ns == made
    converted.write_bytes(b"damaged")
    assert column(path, "SELECT mz FROM points") == [1, 2]
    mzml(document(spectrum(mz=[5, 6])))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert f"{path} (stale)" in cli("cache", "list").stdout
    assert column(path, "SELECT mz FROM points") == [5, 6] and len(list(cache.glob("*.mzpeak"))) == 1
    (cache / "mine.txt").write_text("not the cache's")
    assert "Removed 1 entry" in cli("cache", "clear").stdout and os.listdir(cache) == ["mine.txt"]


def test_a_folder_counts_a_file_and_its_archive_once(mzml, tmp_path):
    mzpeak_sql.convert(mzml(TWO), tmp_path / "run.mzpeak")
    mzml(gzip.compress(TWO.encode()), "other.mzML.gz")
    assert column(tmp_path, "SELECT run FROM runs") == ["other", "run"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_does_not_stop_the_rest(mzml, tmp_path, jobs):
    sources = [mzml(TWO, "a.mzML"), mzml(TWO[:400], "b.mzML"), tmp_path / "absent.mzML", mzml(TWO, "c.mzML")]
    result = cli("convert", *sources, "-o", tmp_path / "archives", "--jobs", jobs)
    assert (
        result.exit_code == 1
        and "Converted 2 of 4 runs" in result.stderr
        and "b.mzML: spectrum 'scan=1'" in result.stderr
    )
    assert rows(tmp_path / "archives", "SELECT run, sum(mz) FROM points GROUP BY 1 ORDER BY 1") == [
        ("a", 6),
        ("c", 6),
    ]
    assert cli("convert", sources[0], sources[3], "-o", tmp_path / "one.mzpeak").exit_code == 2
