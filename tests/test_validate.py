import json
import zipfile

import pyarrow as pa
import pytest
from handmade import MZ, archive, array, chunk, chunks, files, packed, param, points, spectrum
from helpers import ARCHIVES, EXAMPLE, INDEX, cli, parquet, zipped
from test_views import auxiliary

import mzpeak_sql
from mzpeak_sql.validation.report import RULES

GOOD = points([(0, 1.0, 1.0), (0, 2.0, 1.0)])


def one(**columns):
    return packed(spectrum=[spectrum(0, **columns)])


def without(name):
    return {key: member for key, member in files(data=GOOD).items() if key != name}


def flipped(path):
    data = bytearray(zipped(path, files(data=GOOD) | {"notes.txt": b"some text"}).read_bytes())
    data[data.index(b"some text")] ^= 1
    path.write_bytes(data)


# Each case gives the members, or a function that writes the file; then a part of the place.
CASES = {
    "container": (lambda path: path.write_bytes(EXAMPLE.read_bytes()[:9999]), "archive"),
    "member-stored": (lambda path: zipped(path, files(), zipfile.ZIP_DEFLATED), "spectrum__metadata"),
    "member-checksum": (flipped, "notes.txt"),
    "member-missing": (without("spectrum__data_arrays"), "spectrum__data_arrays"),
    "member-readable": (files(data=GOOD[:-9]), "spectrum__data_arrays"),
    "member-unlisted": (files() | {"spectra_data.parquet": GOOD}, "spectra_data.parquet"),
    "zip-layout": ({f"run/{name}": member for name, member in files().items()}, "run/"),
    "index-shape": (
        files() | {INDEX: {"files": [{"name": "spectrum__metadata"}], "metadata": {}}},
        "files[0]",
    ),
    "json-syntax": (files(packed({"run": "{oops"}, spectrum=[spectrum(0)])), "footer key run"),
    "json-shape": (
        files(packed({"software_list": [{"id": 5}]}, spectrum=[spectrum(0)])),
        "software_list[0].id",
    ),
    "page-index": (files(data=points([(0, 1.0, 1.0)], write_page_index=False)), "spectrum__data_arrays"),
    "required-column": (files(packed(spectrum=[{"index": 0, "time": 1.0}])), "spectrum__metadata"),
    "index-sequence": (files(packed(spectrum=[spectrum(0), spectrum(2)])), "spectrum 2"),
    "foreign-key": (
        files(packed(spectrum=[spectrum(0)], precursor=[{"source_index": 0, "precursor_index": 9}])),
        "spectrum 0",
    ),
    "reference": (files(one(data_processing_ref="nowhere")), "spectrum 0"),
    "duplicate-id": (files(packed(spectrum=[spectrum(0, id="a"), spectrum(1, id="a")])), "spectrum 1"),
    "metadata-value": (
        files(one(parameters=[param("MS:1000285", "total ion current", "high")])),
        "spectrum__metadata",
    ),
    "auxiliary-array": (files(one(auxiliary_arrays=[auxiliary(b"abc")])), "auxiliary array noise"),
    "array-index": (
        files(data=points([(0, 1.0, 1.0)], arrays=[array("point.gone", MZ)])),
        "spectrum__data_arrays",
    ),
    "signal-decodes": (files(data=chunks([chunk(0, 1.0, 2.0, [1.0], [1.0] * 5)])), "spectrum 0"),
    "null-marking": (files(data=points([(0, x, x) for x in (1.0, 2.0, None, 4.0, 5.0)])), "spectrum 0"),
    "axis-sorted": (
        files(data=points([(0, 1.0, 1.0), (1, 3.0, 1.0), (1, 2.0, 1.0)]), spectra=2),
        "spectrum 1",
    ),
    "chunk-order": (
        files(data=chunks([chunk(0, 1.0, 5.0, [4.0], [1.0, 1.0]), chunk(0, 3.0, 6.0, [3.0], [1.0, 1.0])])),
        "spectrum 0",
    ),
    "chunk-bounds": (files(data=chunks([chunk(0, 1.0, 9.0, [1.0], [1.0, 1.0])])), "spectrum 0"),
    "point-count": (files(one(MS_1003060_number_of_data_points=3), GOOD), "spectrum 0"),
    "footer-count": (files(packed({"spectrum_count": "7"}, spectrum=[spectrum(0)])), "spectrum__metadata"),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_trips(out, rule):
    case, place = CASES[rule]
    case(out) if callable(case) else zipped(out, case)
    report = mzpeak_sql.validate(out)
    found = [finding for finding in report.findings if finding.rule == rule]
    assert found and place in found[0].place and report.ok == (RULES[rule] == "warning")
    assert {finding.rule for finding in report.findings} <= {rule, "axis-sorted"}


@pytest.mark.parametrize(
    ("members", "rule"),
    [
        (files(data=points([(4, 1.0, 1.0)])), "foreign-key"),
        (files(packed(spectrum=[spectrum(0)], scan=[{"source_index": 3}])), "foreign-key"),
        (files(packed(spectrum=[spectrum(0), spectrum(0)])), "index-sequence"),
        (files(packed(spectrum=[{"id": "a", "time": 1.0}]), GOOD), "required-column"),
        (files(parquet(pa.table({"index": [0], "id": ["a"], "time": [1.0]}))), "index-shape"),
        (files() | {INDEX: b"{"}, "index-shape"),
        (files(b"not Parquet", GOOD), "member-readable"),
    ],
)
def test_other_ways_to_break_a_rule(out, members, rule):
    assert [finding.rule for finding in mzpeak_sql.validate(zipped(out, members)).findings] == [rule]


def test_a_good_archive_has_no_findings(out):
    assert (
        mzpeak_sql.validate(archive(out, data=GOOD)).findings == mzpeak_sql.validate(EXAMPLE).findings == []
    )


@pytest.mark.parametrize("name", ARCHIVES)
def test_the_corpus_has_no_errors(corpus, name):
    assert mzpeak_sql.validate(corpus / "mzpeak" / f"{name}.mzpeak").ok


def test_the_command(out):
    zipped(out, CASES["axis-sorted"][0])
    assert cli("validate", EXAMPLE).exit_code == 0
    text = cli("validate", EXAMPLE, out)
    assert text.exit_code == 1 and "error [axis-sorted] spectrum__data_arrays, spectrum 1: " in text.stdout
    (report,) = json.loads(cli("validate", out, "--format", "json").stdout)
    assert not report["ok"] and report["findings"][0]["rule"] == "axis-sorted"
