"""The example data is what its scripts make, and the demo and the manual's recipes find what was simulated."""

import re
from functools import cache

import duckdb
import numpy as np
import pytest
import simulate_methods as methods
from helpers import ROOT
from simulate import PEAK_SIGMA
from simulate_study import COMPOUNDS, SAMPLES, write_study

import mzpeak_sql

EXAMPLES = ROOT / "examples"
BY_NAME = {compound.name: compound for compound in COMPOUNDS}
AREA_OF_HEIGHT = PEAK_SIGMA * np.sqrt(2 * np.pi)


@pytest.fixture(autouse=True)
def in_the_clone(monkeypatch):
    monkeypatch.chdir(ROOT)


@cache
def connect(source):
    return mzpeak_sql.connect(ROOT / source)


def ask(page, heading):
    """The rows of the first query under a heading, on the source that it names."""
    section = (ROOT / "docs" / page).read_text().split(f"# {heading}", 1)[1]
    source, query = re.search(r"(?s)```sql\n-- On (\S+)\n(.*?)```", section).groups()
    return mzpeak_sql.sql(connect(source), query).fetchall()


def true_areas(name):
    return pytest.approx({sample.run: sample.compute_area(BY_NAME[name]) for sample in SAMPLES}, rel=0.04)


def test_the_committed_files_are_those_of_the_scripts(tmp_path):
    write_study(tmp_path)
    methods.write_methods(tmp_path / "methods")
    for name in ("samples.csv", "compounds.csv", "methods/psms.tsv"):
        assert (tmp_path / name).read_text() == (EXAMPLES / name).read_text()
    made, kept = (mzpeak_sql.connect([top / "study", top / "methods"]) for top in (tmp_path, EXAMPLES))
    for view, place in (("points", "mz"), ("chromatogram_points", "time")):
        query = f"SELECT run, count(*), round(sum({place}), 2), sum(intensity) FROM {view} GROUP BY run ORDER BY run"
        assert made.sql(query).fetchall() == kept.sql(query).fetchall() != []


def test_the_demo_gives_the_true_areas():
    table = connect("examples/study").sql((EXAMPLES / "demo.sql").read_text())
    found = {name: dict(zip(table.columns[2:], areas, strict=True)) for name, _, *areas in table.fetchall()}
    assert found.keys() == BY_NAME.keys()
    assert [run for run, area in found["caffeine"].items() if area is None] == [f"control_{n}" for n in "123"]
    for name, areas in found.items():
        assert {run: area or 0 for run, area in areas.items()} == true_areas(name)


def test_retention_windows_part_isomers():
    found = ask("cookbook.md", "How do I integrate isomers")
    for isomer in ("betaine", "valine"):
        assert {run: area for run, name, area in found if name == isomer} == true_areas(isomer)


def test_drift_is_measured_to_within_half_a_cycle():
    mean = np.mean([sample.drift for sample in SAMPLES])
    expected = {sample.run: 60 * (sample.drift - mean) for sample in SAMPLES}
    assert dict(ask("cookbook.md", "How far did retention times drift")) == pytest.approx(expected, abs=1)


def test_polarities_are_kept_apart():
    assert dict(ask("cookbook.md", "How do I keep positive and negative")) == true_areas("citrate")
    totals = {(run, sign): total for run, sign, total in ask("cookbook.md", "How do I add up the signal")}
    scans = [scan for scan in SAMPLES[0].acquire() if "precursor_mz" not in scan and scan["polarity"] < 0]
    assert totals["control_1", -1] == pytest.approx(sum(scan["peaks"].intensity.sum() for scan in scans))


def test_isotopologue_shares_are_binomial():
    ratios = np.array([BY_NAME["citrate"].compute_isotope_ratio(heavy) for heavy in range(7)])
    found = ask("cookbook.md", "What share of a compound")
    for sample in SAMPLES:
        shares = [share for run, _, share, _ in found if run == sample.run]
        assert shares == pytest.approx(ratios / ratios.sum(), rel=0.06, abs=3e-4)


def test_transitions_and_their_ratio():
    found = sorted(row[1:] for row in ask("cookbook.md", "Which transitions were measured"))
    assert np.array(found) == pytest.approx(
        np.array(sorted(row[1:] for row in methods.TRANSITIONS)), rel=0.03
    )
    assert ask("cookbook.md", "What is the ratio of qualifier") == [("srm", pytest.approx(0.25, rel=0.01))]


def test_dia_windows_and_fragments():
    assert [row[1:3] for row in ask("cookbook.md", "What are the isolation windows")] == methods.WINDOWS
    apex, height = methods.PEPTIDES["YLYEIAR"]
    area = pytest.approx(height * methods.Y_SHARE * AREA_OF_HEIGHT, rel=0.04)
    expected = [("dia", f"y{n}", pytest.approx(apex, abs=0.03), area) for n in (3, 4, 5, 6)]
    assert sorted(ask("cookbook.md", "Do a peptide's fragments")) == expected


def test_the_image_shows_the_tissue():
    pixels = ask("cookbook.md", "Where is an ion")
    assert len(pixels) == methods.SIDE**2
    for x, y, intensity, normalised in pixels:
        assert intensity == pytest.approx(methods.LIPID_LEVEL * methods.is_in_tissue(x, y), rel=0.12)
        assert normalised == pytest.approx(0.243 * methods.is_in_tissue(x, y), rel=0.15)
    assert ask("cookbook.md", "What is the mean spectrum")[1] == pytest.approx((760.6, 1e5), rel=0.03)


def test_identifications_meet_their_spectra():
    joined = ask("cookbook.md", "How do I join identifications")
    assert len(joined) == len((EXAMPLES / "methods" / "psms.tsv").read_text().splitlines()) - 1
    for _, _, peptide, time, ppm in joined:
        assert time == pytest.approx(methods.PEPTIDES[peptide][0], abs=0.09) and abs(ppm) < 0.1
    # Every b and y ion but b1 is simulated.
    expected = [(run, scan, peptide, 2 * len(peptide) - 3) for run, scan, peptide, *_ in joined]
    assert sorted(ask("cookbook.md", "How many b and y ions")) == sorted(expected)


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("By precursor", "caffeine"),
        ("By fragment", "isoleucine"),
        ("By neutral loss", "tryptophan"),
        ("By pattern", "isoleucine"),
    ],
)
def test_spectra_are_found_where_the_compound_elutes(heading, name):
    compound, drifts = BY_NAME[name], {sample.run: sample.drift for sample in SAMPLES}
    found = ask("finding-spectra.md", heading)
    assert {row[0] for row in found} == {sample.run for sample in SAMPLES if sample.compute_area(compound)}
    assert all(abs(time - drifts[run] - compound.time) < 3 * PEAK_SIGMA for run, _, time, *_ in found)


def test_the_library_search_tells_betaine_from_valine():
    found = {(run, name): time for run, name, time, *_ in ask("identifying.md", "Which compounds are in")}
    expected = {
        (sample.run, name): BY_NAME[name].time + sample.drift
        for sample in SAMPLES
        for name in ("betaine", "tryptophan", "caffeine")
        if sample.compute_area(BY_NAME[name])
    }
    assert found == pytest.approx(expected, abs=3 * PEAK_SIGMA)


def test_duckdb_differs_as_the_cookbook_says():
    con = duckdb.connect()
    con.execute("CREATE TABLE numbers AS SELECT 1")
    relation = con.sql("FROM numbers")
    assert not hasattr(relation, "fetchone") and not hasattr(relation, "fetchmany")
    assert relation.fetchall() == [(1,)]
    con.execute("INSERT INTO numbers VALUES (2)")
    assert relation.fetchall() == [(1,), (2,)]
    with pytest.raises(duckdb.BinderException, match="lambda"):
        con.sql("SELECT list_transform([1], x -> x + 1)")
    con.execute("SELECT 1").fetchone()
    with pytest.raises(duckdb.ResourceInUseException):
        relation.fetchall()
