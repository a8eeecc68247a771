"""Every ```python, ```sql and ```sh block runs, in order, in a folder that has a copy of examples/."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT
from make_reference import reference

import mzpeak_sql
from mzpeak_sql.formats.mzpeak.validate.findings import RULES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(python|sql|sh)\n(.*?)^```", page.read_text())


def run_page(page, folder, archive=None):
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("*.parquet"))
    if archive:
        shutil.copyfile(archive, folder / "examples" / "simulated.mzpeak")
    os.chdir(folder)
    names, con = {}, mzpeak_sql.connect("examples/simulated.mzpeak")
    environment = os.environ | {"PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "sql":
            assert mzpeak_sql.sql(con, code).fetchall(), code
        else:
            done = subprocess.run(
                ["bash", "-ec", code],
                env=environment,
                capture_output=True,
                text=True,
                stdin=subprocess.DEVNULL,
            )
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "cache"))
    run_page(page, tmp_path)


def test_the_readme_runs_on_a_real_archive(corpus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(ROOT / "README.md", tmp_path, corpus / "mzpeak" / "small.chunked.mzpeak")


def test_the_reference_is_current():
    assert (ROOT / "docs" / "reference.md").read_text() == reference(), "run docs/make_reference.py"


def test_every_validation_rule_is_explained():
    assert (
        dict(re.findall(r"(?m)^\| `(.*?)` \| (\w+)", (ROOT / "docs" / "validation.md").read_text())) == RULES
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or re.search(rf"(?mi)^#+ {anchor.replace('-', '.')}$", path.read_text()), anchor
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()
