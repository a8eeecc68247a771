"""Every ```python, ```sql and ```sh block runs, in order, in a folder that has a copy of examples/.

A query runs on examples/simulated.mzpeak, or on what its first line names: `-- On examples/study`.
"""

import os
import re
import shutil
import subprocess
import sys
from functools import cache

import pytest
from helpers import ROOT
from make_reference import reference

import mzpeak_sql
from mzpeak_sql.formats.mzpeak.validate.findings import RULES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(python|sql|sh)\n(.*?)^```", page.read_text())


def list_anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def run_page(page, folder, archive=None):
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("*.parquet"))
    if archive:
        shutil.copyfile(archive, folder / "examples" / "simulated.mzpeak")
    os.chdir(folder)
    names, connect = {}, cache(mzpeak_sql.connect)
    environment = os.environ | {"PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "sql":
            named = re.match(r"-- On (examples/\S+)\n", code)
            con = connect(named[1] if named else "examples/simulated.mzpeak")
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


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "cache"))
    run_page(page, tmp_path)


def test_the_readme_runs_without_the_extras(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "base").mkdir()
    for extra in ("pandas", "polars", "matplotlib", "IPython", "distributed", "s3fs", "aiohttp"):
        (tmp_path / "base" / f"{extra}.py").write_text(f"raise ModuleNotFoundError(name={extra!r})")
    environment = os.environ | {
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "base"), str(ROOT)]),
    }
    for language, code in blocks(ROOT / "README.md"):
        command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert language != "python" or "132.10" in done.stdout
    assert (tmp_path / "areas.xlsx").exists() and (tmp_path / "review.html").exists()


def test_the_first_steps_run_on_a_real_archive(corpus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(ROOT / "docs" / "first-steps.md", tmp_path, corpus / "mzpeak" / "small.chunked.mzpeak")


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
        assert not anchor or anchor in list_anchors(path), anchor
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()
