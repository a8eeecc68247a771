"""mzPeakConverter's four ways to store flight times in place of m/z."""

import csv
import shutil
import warnings

import duckdb
import pytest
from handmade import DELTA, INTENSITY, array, signal
from helpers import cli, close, fetched, rows
from test_current_format import plain, unpacked  # noqa: F401

import mzpeak_sql
from mzpeak_sql import MzPeakError

pytestmark = pytest.mark.filterwarnings("ignore:.*timsTOF calibration")
ENCODINGS = ["absolute", "per-scan-delta", "m/z-chunked", None]
# Spectrum, m/z, intensity and mobility. m/z is (10 + bin / 2)², and spectrum 1 starts at the mobility on which 0 ends.
POINTS = [
    (0, 100.0, 1, 1.25),
    (0, 144.0, 2, 1.25),
    (0, 121.0, 3, 1.0),
    (0, 144.0, 4, 1.0),
    (1, 169.0, 5, 1.0),
    (1, 400.0, 6, 1.0),
]
BINS, STEPS = [0, 4, 2, 4, 6, 20], [0, 4, 2, 2, 6, 14]
ALL = "SELECT spectrum_index, mz, intensity, ion_mobility FROM points"


def build(folder, encoding, stated=None, entry=None, first_end=4.0):
    name = "tof" if encoding else "tof_index"
    model = {"transform": "MS:1003825", "transform_params": [10.0, 0.5], "array_name": name} | (entry or {})
    if encoding == "m/z-chunked":
        arrays = [
            array(f"chunk.tof_chunk_{p}", "MS:1000786", f"chunk_{p}", **model)
            for p in ("start", "end", "values")
        ]
        arrays += [
            array("chunk.chunk_encoding", "MS:1000786", "chunk_encoding", **model),
            array("chunk.intensity", INTENSITY, "chunk_secondary"),
            array("chunk.mobility", "MS:1003006", "chunk_secondary"),
        ]
        root, stored = (
            "chunk",
            [
                (0, 0.0, first_end, [2, 2, 0], DELTA, [1, 3, 2, 4], [1.25, 1.0, 1.25, 1.0]),
                (1, 6.0, 6.0, [], DELTA, [5], [1.0]),
                (1, 20.0, 20.0, [], DELTA, [6], [1.0]),
            ],
        )
    else:
        arrays = [
            array(f"point.{name}", "MS:1000786", **model),
            array("point.intensity", INTENSITY),
            array("point.mobility", "MS:1003006"),
        ]
        bins = STEPS if encoding == "per-scan-delta" else BINS
        root, stored = "point", [(p[0], k, *p[2:]) for p, k in zip(POINTS, bins, strict=True)]
    names = ["spectrum_index", *(each["path"].split(".")[1] for each in arrays)]
    key, block = (
        ("ims_calibration", {"a": 10.0, "b": 0.5, "tof_encoding": encoding})
        if encoding
        else ("tof_calibration", {"c0": 10.0, "c1": 0.5, "model": "sciex_sqrt"})
    )
    return unpacked(
        folder,
        stated={key: block | {"a key of the future": 1} | (stated or {})},
        metadata=[
            {"index": index, "time": index / 2, "ms_level": 1, "total_ion_current": 0.0} for index in range(2)
        ],
        peaks=signal(root, [dict(zip(names, row, strict=True)) for row in stored], arrays, row_group_size=3),
    )


def check_answers(con):
    assert sorted(fetched(con, ALL)) == sorted(POINTS)
    assert sorted(fetched(con, f"{ALL} WHERE mz BETWEEN 140 AND 170")) == [POINTS[i] for i in (1, 3, 4)]
    assert fetched(con, f"{ALL} WHERE spectrum_index = 1 AND mz > 300") == POINTS[5:]
    assert fetched(con, "SELECT intensity FROM tic()") == [(10,), (11,)]  # The converter records 0.
    for limits, total in (("", 6), (", mobility_to := 1.1", 4), (", mobility_from := 1.1", 2)):
        assert fetched(con, f"SELECT intensity FROM xic(144{limits})") == [(total,), (0,)]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_each_encoding_queried_indexed_and_copied(tmp_path, out, encoding):
    path = build(tmp_path / "tof.mzpeak", encoding)
    check_answers(mzpeak_sql.connect(path))
    mzpeak_sql.build_index(path)
    con = mzpeak_sql.connect(path)
    check_answers(con)
    mzpeak_sql.write(con, out, spectra="FROM spectra")
    check_answers(mzpeak_sql.connect(out))


def test_an_export(tmp_path):
    path = build(tmp_path / "tof.mzpeak", "per-scan-delta")
    assert cli("export", path, "-o", tmp_path / "x.duckdb").exit_code == 0
    with duckdb.connect(tmp_path / "x.duckdb", read_only=True) as con:
        assert sorted(rows(con, ALL)) == sorted(POINTS)
        assert rows(con, "SELECT sum(intensity) FROM xic(144, mobility_to := 1.1)") == [(4,)]


def test_one_warning_for_a_study_and_none_for_a_fitted_grid(tmp_path, out):
    paths = [build(tmp_path / f"{n}.mzpeak", encoding) for n, encoding in enumerate(ENCODINGS)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert rows(paths, "SELECT count(*) FROM points") == [(24,)]
        assert rows(paths[-1], "SELECT count(*) FROM points") == [(6,)]
    assert ["0.mzpeak and 2 more" in str(w.message) and "approximate" in str(w.message) for w in caught] == [
        True
    ]
    with pytest.warns(UserWarning, match="approximate"):
        mzpeak_sql.convert(paths[0], out)


@pytest.mark.parametrize(
    ("encoding", "changes", "message"),
    [
        ("absolute", {"stated": {"tof_encoding": "zigzag"}}, "unknown tof_encoding 'zigzag'"),
        ("absolute", {"stated": {"tof_encoding": None}}, "column tof, whose calibration is ambiguous"),
        ("absolute", {"stated": {"tof_encoding": "m/z-chunked"}}, "layout does not fit"),
        ("absolute", {"stated": {"a": 11.0}}, "disagree"),
        ("absolute", {"stated": {"mz_from_tof": "(a + b*tof)^3"}}, "unknown mz_from_tof"),
        ("absolute", {"entry": {"transform": "MS:1"}}, "unknown transform MS:1"),
        (None, {"stated": {"model": "agilent_sqrt_poly"}}, "agilent_sqrt_poly"),
        (None, {"stated": {"per_spectrum_columns": ["tof_c0"]}}, "per_spectrum_columns"),
        ("m/z-chunked", {"first_end": 144.0}, "ends at 144.0, but its tof adds up to 4"),
    ],
)
def test_what_is_not_declared_is_refused(tmp_path, encoding, changes, message):
    con = mzpeak_sql.connect(build(tmp_path / "tof.mzpeak", encoding, **changes))
    assert rows(con, "SELECT count(*) FROM spectra") == [(2,)]
    for query in ("FROM points", "FROM xic(144)"):
        with pytest.raises(MzPeakError, match=message):
            fetched(con, query)


@pytest.mark.parametrize("encoding", ENCODINGS[1:])
def test_plain_sql_refuses_by_name(tmp_path, plain, encoding):  # noqa: F811
    with pytest.raises(duckdb.Error, match=r"MS:1003825 of the column \w+\.tof.*mzpeak-sql shell"):
        plain(build(tmp_path / "tof.mzpeak", encoding), "SELECT count(*) FROM points WHERE mz > 100")


@pytest.mark.parametrize(
    "name", ["dda.compact", "mixed.tofgrid", "tdf.compact", "tdf.imschunked", "tdf.tofdelta"]
)
def test_the_corpus(corpus, name, tmp_path):
    source = corpus / "mzpeak-newer" / f"converter06-{name}.mzpeak"
    with open(source.with_suffix(".tsv")) as file:
        expected = [close(map(float, row), 1e-9) for row in list(csv.reader(file, delimiter="\t"))[1:]]
    con = mzpeak_sql.connect(shutil.copyfile(source, tmp_path / "run.mzpeak"))
    mobility = "0" if "mixed" in name else "ion_mobility"
    con.execute("CREATE TABLE whole AS FROM points")
    sums = f"SELECT spectrum_index, count(*), sum(mz), sum(intensity), sum({mobility}), min(mz), max(mz) FROM"
    assert rows(con, f"{sums} whole GROUP BY 1 ORDER BY 1") == expected
    some = "WHERE mz BETWEEN 210 AND 250.5 GROUP BY 1 ORDER BY 1"
    inside = [close(row, 1e-12) for row in rows(con, f"{sums} whole {some}")]
    assert inside and fetched(con, f"{sums} points {some}") == inside
