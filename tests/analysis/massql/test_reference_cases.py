"""The answers of the massql package on real runs, from the corpus."""

import json

import pytest

import mzpeak_sql

pytestmark = pytest.mark.filterwarnings("ignore:MassQL")


def sum_namesakes(con, found):
    """The pesticides have two compounds with SCANS=613. The reference adds up both when one of them matches."""
    others = "FROM spectra SEMI JOIN found ON scan_number = scan ANTI JOIN found USING (spectrum_index)"
    return con.sql(
        f"SELECT coalesce(sum(intensity), 0) FROM points SEMI JOIN ({others}) USING (spectrum_index)"
    ).fetchall()[0][0]


def compare(con, case):
    found = mzpeak_sql.sql(con, f"FROM massql($${case['query']}$$)").df()
    assert [name for name in found if name not in ("run", "spectrum_index")] == case["columns"]
    assert len(found) == case["rows"]
    for column, key in (("scan", "scans"), ("ms1scan", "ms1scans"), ("precmz", "precmz")):
        if case.get(key) is not None:
            assert sorted(set(found[column])) == pytest.approx(case[key], rel=1e-9)
    if case.get("sum_i") is not None:
        extra = sum_namesakes(con, found) if ".mgf" in case["file"] else 0
        assert found.i.sum() + extra == pytest.approx(case["sum_i"], rel=1e-5)
    if "scan_x" in case:
        pairs = sorted(zip(found.scan, found.comment.astype(float), strict=True))
        assert pairs == [pytest.approx(tuple(pair), rel=1e-7) for pair in sorted(case["scan_x"])]


@pytest.mark.parametrize(
    "name",
    [
        "S30657",
        "S30657_synthetic_mobility",
        "LB12HL_AB",
        "QC_04",
        "yeast",
        "small_centroid",
        "Blank_MS3",
        "gnps_pesticides",
    ],
)
def test_queries_give_the_answers_of_the_reference(shared, name, subtests):
    lines = (shared / "massql" / "cases.jsonl").read_text().splitlines()
    cases = [case for case in map(json.loads, lines) if case["file"].split(".")[0] == name]
    with mzpeak_sql.connect(shared / "massql" / "data" / cases[0]["file"]) as con:
        for case in cases:
            with subtests.test(case["query"]):
                compare(con, case)
