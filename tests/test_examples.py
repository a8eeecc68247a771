"""The example data is what its scripts make, and the demo and the manual's recipes find what was simulated."""

import re
from functools import cache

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
    return mzpeak_sql.connect(
        ROOT / source, sample_sheet=EXAMPLES / "samples.csv" if "study" in source else None
    )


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
