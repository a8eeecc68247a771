import json
import zipfile

import handmade
import pyarrow as pa
import pytest
from handmade import MZ, array, auxiliary, chunk, chunks, packed, param, points, spectrum
from helpers import ARCHIVES, EXAMPLE, INDEX, cli, parquet, zipped

import mzpeak_sql
from mzpeak_sql.formats.mzpeak.validate.findings import RULES

WIDE = pa.struct(
    {"index": pa.int64(), "id": pa.large_string(), "time": pa.float64(), "note": pa.large_string()}
)
GOOD = points([(0, 1.0, 1.0), (0, 2.0, 1.0)])


def files(*arguments, **keywords):
    members = handmade.files(*arguments, **keywords)
    members[INDEX]["metadata"]["version"] = "0.9.0"
    return members


def one(**columns):
    return packed(spectrum=[spectrum(0, **columns)])


def started(time):
    run = {
        "id": "a",
        "default_instrument_id": 0,
        "default_data_processing_id": "",
        "default_source_file_id": "",
    }
    return packed({"run": run | {"start_time": time}}, spectrum=[spectrum(0)])


def scanned(**columns):
    return packed(spectrum=[spectrum(0)], scan=[{"source_index": 0} | columns])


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
        files()
        | {
            INDEX: {
                "files": [
                    {"name": "spectrum__metadata", "entity_type": "spectrum", "data_kind": "metadata"},
                    {"name": INDEX},
                ],
                "metadata": {"version": "0.9.0"},
            }
        },
        "files[1]",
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
    "version": (handmade.files(), INDEX),
    "text-width": (
        files(parquet(pa.table({"spectrum": pa.array([spectrum(0, note="a")], WIDE)}))),
        "spectrum__metadata",
    ),
    "start-time": (files(started("2024-05-01T09:30:00")), "spectrum__metadata"),
    "scan-window": (files(scanned(scan_windows=[{"MS_1000501_lower": 1.0}])), "spectrum__metadata"),
    "time-unit": (
        files(scanned(MS_1000016_scan_start_time=1.0, MS_1000016_scan_start_time_unit="UO:0000010")),
        "spectrum__metadata",
    ),
    "old-spelling": (
        files(
            data=chunks(
                [chunk(0, 1.0, 2.0, [1.0], [1.0, 1.0], charge=[1.0, 2.0])],
                [array("chunk.charge", "MS:1000516", "secondary_chunk")],
            )
        ),
        "spectrum__data_arrays",
    ),
}


@pytest.mark.parametrize("rule", CASES)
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
        (handmade.files(parquet(pa.table({"index": [0], "id": ["a"], "time": [1.0]}))), "index-shape"),
        (files() | {INDEX: b"{"}, "index-shape"),
        (files(b"not Parquet", GOOD), "member-readable"),
    ],
)
def test_other_ways_to_break_a_rule(out, members, rule):
    assert [finding.rule for finding in mzpeak_sql.validate(zipped(out, members)).findings] == [rule]


def test_a_good_archive_has_no_findings(out):
    assert (
        mzpeak_sql.validate(zipped(out, files(data=GOOD))).findings
        == mzpeak_sql.validate(EXAMPLE).findings
        == []
    )


@pytest.mark.parametrize("name", ARCHIVES)
def test_the_corpus_has_no_errors(corpus, name):
    assert mzpeak_sql.validate(corpus / "mzpeak" / f"{name}.mzpeak").ok


@pytest.mark.parametrize(
    ("time", "is_right"),
    [
        ("2024-05-01T09:30:00Z", True),
        ("2024-05-01T09:30:00.123456789-05:00", True),
        (None, True),
        ("2024-05-01T09:30:00+0100", False),
        ("2024-13-01T09:30:00Z", False),
        ("2024-05-01", False),
        (5, False),
    ],
)
def test_start_times(out, time, is_right):
    findings = mzpeak_sql.validate(zipped(out, files(started(time)))).findings
    assert [finding.rule for finding in findings] == ([] if is_right else ["start-time"])


@pytest.mark.parametrize(
    "rule", ["version", "text-width", "start-time", "scan-window", "time-unit", "old-spelling"]
)
def test_the_remedy_that_a_finding_names_works(out, rule):
    (finding,) = mzpeak_sql.validate(zipped(out, CASES[rule][0])).findings
    assert "mzpeak-sql convert" in finding.message and (
        "Rust" in finding.message or "schema" in finding.message
    )
    assert cli("convert", out, "-o", out.with_name("new.mzpeak")).exit_code == 0
    assert mzpeak_sql.validate(out.with_name("new.mzpeak")).findings == []


def test_the_command(out):
    zipped(out, CASES["axis-sorted"][0])
    assert cli("validate", EXAMPLE).exit_code == 0
    text = cli("validate", EXAMPLE, out)
    assert text.exit_code == 1 and "error [axis-sorted] spectrum__data_arrays, spectrum 1: " in text.stdout
    (report,) = json.loads(cli("validate", out, "--format", "json").stdout)
    assert not report["ok"] and report["findings"][0]["rule"] == "axis-sorted"
