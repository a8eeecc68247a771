"""The rules of split archives, on one that is built here by the current specification and then spoiled."""

import hashlib
import json
import zipfile

import pyarrow as pa
import pytest
from handmade import CENTROID, INTENSITY, MZ, TIME, array, param
from helpers import INDEX, ROOT, cli, parquet, zipped
from test_validate import CASES

import mzpeak_sql
from mzpeak_sql.formats.mzpeak.validate import checksum_rules
from mzpeak_sql.formats.mzpeak.validate.findings import RULES

IMS = f"https://raw.githubusercontent.com/imzML/imzML/{'a' * 40}/imagingMS.obo"


def keys(*numbers):
    return pa.array(numbers, pa.uint64())


def mapped(path, accession, **more):
    return {"name": path, "path": path, "accession": accession} | more


class Draft:
    """An image of two pixels. Tests change its parts before it is written."""

    def __init__(self):
        self.spectra = {"index": keys(0, 1), "id": ["a", "b"], "time": [0.0, 1.0], "number_of_peaks": [2, 1]}
        self.spectra["spectrum_representation"] = [CENTROID] * 2
        self.scans = {"source_index": keys(0, 1), "scan_index": keys(0, 1)}
        self.scans |= {"position_x": [1, 2], "position_y": [1, 1]}
        self.mappings = [mapped("position_x", "IMS:1000050"), mapped("position_y", "IMS:1000051")]
        self.points = {"spectrum_index": keys(0, 0, 1), "mz": [1.0, 2.0, 1.0], "intensity": [5.0] * 3}
        self.arrays = [
            array(
                "point.spectrum_index",
                "MS:1003870",
                "index",
                data_type="MS:1000522",
                unit=None,
                sorting_rank=0,
            ),
            array("point.mz", MZ, sorting_rank=1),
            array("point.intensity", INTENSITY),
        ]
        self.grid = [{"name": "count", "accession": f"IMS:100004{n}", "value": 4 - n} for n in (2, 3)]
        self.cvs = [{"id": "MS", "version": "4.1.249", "uri": "http://example.org/4.1.249/ms.obo"}]
        self.cvs += [{"id": "UO", "version": "2026-01-16", "uri": "http://example.org/2026-01-16/uo.obo"}]
        self.cvs += [{"id": "IMS", "version": "1.1.0", "uri": IMS}]
        self.metadata = {"version": "0.9.0", "cv_list": self.cvs, "imaging": {"is_imaging": True}}
        self.metadata["scan_settings_list"] = [{"id": "grid", "parameters": self.grid}]
        self.entry, self.options = {}, {}  # Of the signal member.

    def members(self):
        points = pa.table({"point": pa.table(self.points).to_struct_array()})
        index = {"spectrum_array_index": {"prefix": "point", "entries": self.arrays}}
        members = {
            "metadata": parquet(pa.table(self.spectra)),
            "scans": parquet(pa.table(self.scans)),
            "other": b"some notes",
            "peaks": parquet(points, index, **self.options),
        }
        files = [
            {
                "name": kind,
                "entity_type": "spectrum",
                "data_kind": kind,
                "checksum": hashlib.sha512(data).hexdigest(),
            }
            for kind, data in members.items()
        ]
        files[1]["column_mapping"] = self.mappings
        files[3] |= self.entry
        return members | {INDEX: {"files": files, "metadata": self.metadata}}


def add_array(draft, name, values, *arguments, **keywords):
    draft.points[name] = values
    draft.arrays.append(array(f"point.{name}", *arguments, **keywords))


def order_by_mobility(draft):
    draft.points["mz"] = [2.0, 1.0, 1.0]
    add_array(draft, "mobility", [1.0, 2.0, 1.0], "MS:1003006")


def list_parameter(draft, parameter):
    draft.spectra["parameters"] = [[parameter], []]


RUN = {"id": "a", "default_instrument_id": 7, "default_data_processing_id": "", "default_source_file_id": ""}
# The rule, a part of the finding's text, and how to break it.
FAULTS = [
    ("member-checksum", "peaks: its SHA-512", lambda d: d.entry.update(checksum="0" * 128)),
    ("member-checksum", "128 hex digits", lambda d: d.entry.update(checksum=5)),
    ("checksum-stated", "peaks: it has no", lambda d: d.entry.update(checksum=None)),
    (
        "checksum-stated",
        "lower case",
        lambda d: d.entry.update(checksum=hashlib.sha512(d.members()["peaks"]).hexdigest().upper()),
    ),
    ("version", "newer", lambda d: d.metadata.update(version="1.2.0")),
    ("version", "form", lambda d: d.metadata.update(version="0.9.0-beta")),
    ("json-shape", '"parameters"', lambda d: d.metadata.update(sample_list=[{"id": "a"}])),
    ("json-shape", "true or false", lambda d: d.metadata.update(imaging={"is_imaging": "yes"})),
    ("reference", "default_instrument_id 7", lambda d: d.metadata.update(run=RUN)),
    ("page-index", "point.mz", lambda d: d.options.update(write_statistics=["point.spectrum_index"])),
    ("axis-sorted", "spectrum 0", order_by_mobility),
    ("time-unit", "minutes", lambda d: d.scans.update(opt_MS_1000016_start_unit_UO_0000010=[0.0, 60.0])),
    ("signal-member", "spectrum 1", lambda d: d.spectra.update(number_of_peaks=[2, None])),
    (
        "signal-member",
        "centroided",
        lambda d: (
            d.entry.update(data_kind="data_arrays"),
            d.spectra.update(number_of_data_points=d.spectra.pop("number_of_peaks")),
        ),
    ),
    ("column-type", "index must be uint64", lambda d: d.spectra.update(index=[0, 1])),
    ("column-name", "column note", lambda d: d.spectra.update(note=[0, 1])),
    ("column-name", "MS_1000511", lambda d: d.spectra.update(MS_1000511_ms_level=[1, 1])),
    ("column-name", "first", lambda d: d.scans.update(source_index=d.scans.pop("source_index"))),
    ("column-mapping", "no column", lambda d: d.mappings.append(mapped("gone", None))),
    ("column-mapping", "dots", lambda d: d.mappings[0].update(path=["position_x"])),
    ("column-mapping", "term_marker", lambda d: d.mappings[0].update(term_marker=True)),
    ("parameter", "both", lambda d: list_parameter(d, param("MS:1003059", "number of peaks", 2))),
    (
        "parameter",
        "one type",
        lambda d: list_parameter(d, param(None, "a") | {"value": {"integer": 1, "float": 2.0}}),
    ),
    ("row-number", "each once", lambda d: d.scans.update(scan_index=keys(0, 0))),
    ("row-number", "null", lambda d: d.scans.update(source_index=keys(0, None))),
    ("row-number", "order", lambda d: d.spectra.update(index=keys(1, 0), number_of_peaks=[1, 2])),
    ("array-entry", "must be listed", lambda d: d.arrays.pop(0)),
    ("array-entry", "uint64", lambda d: d.points.update(spectrum_index=[0, 0, 1])),
    ("array-entry", "holds double", lambda d: d.arrays[1].update(data_type="MS:1000521")),
    ("array-entry", "no binary data type", lambda d: d.arrays[1].update(data_type=MZ)),
    (
        "array-entry",
        "minutes",
        lambda d: add_array(d, "spectrum_time", [0.0, 0.0, 60.0], TIME, "index", unit="UO:0000010"),
    ),
    ("vocabulary", "declare BTO", lambda d: list_parameter(d, param("BTO:0000142", "brain"))),
    ("vocabulary", "declare MS", lambda d: d.cvs.pop(0)),
    ("vocabulary", "fixed release", lambda d: d.cvs[0].update(uri="http://example.org/ms.obo")),
    ("imaging", "spectrum 1 has only one", lambda d: d.scans.update(position_y=[1, None])),
    ("imaging", "integer column", lambda d: d.scans.update(position_y=[1.0, 1.0])),
    ("imaging", "mapped to IMS:1000051", lambda d: d.mappings.pop()),
    ("imaging", "but 0 do", lambda d: d.grid.pop()),
    ("imaging", "1 or more", lambda d: d.grid[0].update(value=0)),
    (
        "imaging",
        "unit of length",
        lambda d: d.grid.append({"name": "size", "accession": "IMS:1000046", "value": 5}),
    ),
    ("imaging", "commit", lambda d: d.cvs[2].update(uri="http://example.org/1.1.0/ims.obo")),
]


@pytest.mark.parametrize(
    ("rule", "words", "spoil"), FAULTS, ids=[f"{rule} {words}" for rule, words, _ in FAULTS]
)
def test_each_fault_is_found_and_nothing_else(out, rule, words, spoil):
    spoil(draft := Draft())
    report = mzpeak_sql.validate(zipped(out, draft.members()))
    assert {finding.rule for finding in report.findings} == {rule} and words in str(report)
    assert report.ok == (RULES[rule] == "warning")


def test_every_rule_is_tested():
    assert {*CASES, *(rule for rule, _, _ in FAULTS)} == set(RULES)


def test_what_the_specification_allows(out):
    draft = Draft()
    order_by_mobility(draft)
    draft.arrays[1]["sorting_rank"], draft.arrays[3]["sorting_rank"] = 2, 1
    add_array(draft, "spectrum_time", [0.0, 0.0, 1.0], TIME, "index", unit="UO:0000031")
    draft.spectra["opt_note"] = ["a", None]
    draft.metadata["unknown"] = {"key": [1]}
    report = mzpeak_sql.validate(zipped(out, draft.members() | {"unlisted.txt": b"a"}))
    assert (report.findings, report.edition) == ([], "current")


def test_an_early_split_archive_is_not_held_to_the_later_text(out):
    draft = Draft()
    draft.arrays.pop(0)
    draft.spectra["MS_1000511_ms_level"] = [1, 1]
    members = draft.members()
    for entry in members[INDEX]["files"]:
        del entry["checksum"]
    report = mzpeak_sql.validate(zipped(out, members))
    assert report.edition == "early split"
    assert [(finding.rule, finding.count) for finding in report.findings] == [("checksum-stated", 4)]


@pytest.mark.parametrize("form", ["stored", "deflated", "folder"])
def test_a_changed_member_is_named_in_every_container(out, monkeypatch, form):
    monkeypatch.setattr(checksum_rules, "_BLOCK_BYTES", 7)
    members = Draft().members() | {"other": b"some notez"}  # The ZIP directory agrees with the change.
    zipped(out, members, zipfile.ZIP_DEFLATED if form == "deflated" else zipfile.ZIP_STORED)
    if form == "folder":
        with zipfile.ZipFile(out) as packed:
            packed.extractall(out := out.with_name("folder.mzpeak"))
    done = cli("validate", out, "--format", "json")
    found = [f for f in json.loads(done.stdout)[0]["findings"] if f["rule"] != "member-stored"]
    assert done.exit_code == 1 and [(f["rule"], f["place"]) for f in found] == [("member-checksum", "other")]


@pytest.mark.parametrize("junk", [None, 5, "a", [[]], {"a": {}}], ids=repr)
def test_json_of_the_wrong_type_gives_findings_not_a_crash(out, junk):
    draft = Draft()
    draft.metadata["run"] = dict.fromkeys(RUN, junk)
    for part in (draft.cvs[2], draft.grid[0], draft.mappings[0], draft.arrays[2]):
        part.update(dict.fromkeys(part, junk))
    assert "json-shape" in {f.rule for f in mzpeak_sql.validate(zipped(out, draft.members())).findings}


def test_the_newer_corpus_has_no_errors(corpus):
    reports = [mzpeak_sql.validate(path) for path in sorted((corpus / "mzpeak-newer").glob("*.mzpeak"))]
    assert [str(report) for report in reports if not report.ok] == []
    assert [report.edition for report in reports] == ["packed"] * 5 + ["current"] * 3


def test_what_the_first_release_wrote_is_valid_with_warnings():
    found = {}
    for name in ("packed", "split"):
        report = mzpeak_sql.validate(ROOT / "tests" / "stored" / "0.1.0" / f"{name}.mzpeak")
        assert report.ok
        found[name] = {finding.rule for finding in report.findings}
    assert "version" in found["packed"] and {"checksum-stated", "scan-window"} <= found["split"]
