"""COPY in the stock shell writes what it writes in Python, whole or not at all."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import EXAMPLE, rows
from live_shell import loading, open_session, without_runs
from pyteomics import mgf

import mzpeak_sql
from mzpeak_sql.formats import registry

MS2 = "(FROM spectra WHERE ms_level = 2 AND time < 1)"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    shutil.copyfile(EXAMPLE, folder / "simulated.mzpeak")
    with open_session(without_runs(), folder) as shell:
        assert shell.rows("SELECT current_setting('allow_unsigned_extensions')::INT") == [(0,)]
        shell.say("CALL mzpeak_attach('simulated.mzpeak')")
        yield shell, folder


@pytest.fixture
def shell(opened, tmp_path):
    opened[0].say(f".cd '{tmp_path}'\n")
    return opened[0]


@pytest.mark.parametrize(
    ("query", "name", "options"),
    [
        *((MS2, f"x.{entry.suffixes[0]}", "") for entry in registry.list_written()),
        ("(FROM points WHERE intensity > 1000)", "x.mzpeak", "(FORMAT mzpeak, ENCODING numpress)"),
        ("(FROM spectrum_arrays WHERE spectrum_index < 9)", "x.mzpeak", "(CONTAINER directory)"),
        ("(FROM spectra WHERE spectrum_index < 9)", "x.mzpeak", "(CENTROID)"),
        ("(SELECT time, intensity FROM tic())", "x.mzpeak", ""),
        ("(FROM spectra ORDER BY time DESC LIMIT 7)", "x.mzpeak", ""),
        ("(FROM spectra WHERE false)", "x.mzpeak", ""),
        (MS2, "x.mzpeak", "(POINTS 'SELECT run, spectrum_index, mz + 1 AS mz, intensity FROM points')"),
    ],
)
def test_the_same_file_as_from_python(shell, example, tmp_path, query, name, options):
    (tmp_path / "python").mkdir()
    mzpeak_sql.sql(example, f"COPY {query} TO '{tmp_path / 'python' / name}' {options}")
    assert shell.say(f"COPY {query} TO '{name}' {options}") == ""
    with (
        mzpeak_sql.connect(tmp_path / name) as ours,
        mzpeak_sql.connect(tmp_path / "python" / name) as theirs,
    ):
        for view in ("spectra", "points", "precursors", "chromatogram_points"):
            assert rows(ours, f"FROM {view}") == rows(theirs, f"FROM {view}"), view
    assert sorted(os.listdir(tmp_path)) == ["python", name]


def test_an_mgf_file_is_replaced_only_on_request_and_read_by_pyteomics(shell, example, tmp_path):
    (tmp_path / "x.mgf").write_text("old")
    for options in ("", "(OVERWRITE false)", "(OVERWRITE)", "(APPEND)", "(REPLACE false)"):
        said = shell.say(f"COPY {MS2} TO 'x.mgf' {options}")
        assert "x.mgf: it exists already. To replace it, add the option (REPLACE)" in said
        assert (tmp_path / "x.mgf").read_text() == "old"
    assert shell.say(f"COPY {MS2} TO 'x.mgf' (FORMAT mgf, REPLACE)") == ""
    with mgf.MGF(str(tmp_path / "x.mgf")) as reader:
        found = [entry["params"]["pepmass"][0] for entry in reader]
    assert [(mz,) for mz in found] == rows(example, f"SELECT precursor_mz FROM {MS2}") != []
    assert os.listdir(tmp_path) == ["x.mgf"]


def test_a_file_is_copied_without_being_attached(shell, tmp_path):
    assert shell.say(f"COPY (FROM '{EXAMPLE}' WHERE spectrum_index = 4) TO 'x.mzpeak'") == ""
    signal = "SELECT mz, intensity FROM points"
    assert rows(tmp_path / "x.mzpeak", signal) == rows(EXAMPLE, f"{signal} WHERE spectrum_index = 4")


def test_a_file_that_was_only_looked_at_can_be_written_again(shell, tmp_path):
    shutil.copyfile(EXAMPLE, tmp_path / "x.mzpeak")
    assert shell.say("COPY (FROM read_mzpeak('x.mzpeak', 'spectra') LIMIT 2) TO 'x.mzpeak' (REPLACE)") == ""
    expected = rows(EXAMPLE, "SELECT count(*) FROM points WHERE spectrum_index < 2")
    assert shell.rows("SELECT count(*) FROM 'x.mzpeak'") == expected
    assert shell.rows("SELECT count(*) FROM './'") == expected


@pytest.mark.parametrize("value", ["'POINT(1 2)'::GEOMETRY", "1::BIGNUM"])
def test_a_type_with_its_own_arrow_form_reaches_the_writer_whole(shell, value):
    """If the schema and the array differ in the width of their offsets, stray memory is read instead."""
    copy = "COPY (SELECT 0 AS spectrum_index, 100.0 AS mz, 2.0 AS intensity, {} AS x) TO 'x.mzpeak'"
    assert "does not fit its column" in shell.say(copy.format(value))


def test_an_empty_option_is_not_taken_for_true(shell, tmp_path):
    (tmp_path / "x.mgf").write_text("old")
    assert "replace must be true or false" in shell.say(f"COPY {MS2} TO 'x.mgf' (REPLACE '')")
    assert (tmp_path / "x.mgf").read_text() == "old"


def test_a_file_for_each_group(shell, tmp_path):
    copy = (
        "COPY (FROM spectra WHERE spectrum_index < 8) TO 'out' (FORMAT mzpeak, PARTITION_BY ('ms_level'){})"
    )
    advice = "FILE_EXTENSION 'mzpeak', WRITE_PARTITION_COLUMNS"
    assert advice in shell.say(copy.format(""))
    assert "Error" not in shell.say(copy.format(f", {advice}"))
    signal = "SELECT mz, intensity FROM points WHERE spectrum_index < 8"
    for level in (1, 2):
        (file,) = (tmp_path / "out" / f"ms_level={level}").glob("*.mzpeak")
        assert rows(file, signal) == rows(EXAMPLE, f"{signal} AND ms_level = {level}")


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize(
    ("query", "name", "options", "message"),
    [
        ("(FROM spectra, range(2))", "x.mzpeak", "", "selected twice"),
        ("(FROM points WHERE if(spectrum_index < 470, true, error('late')))", "x.mzpeak", "", "late"),
        (MS2, "x.mzpeak", "(LAYOUT sideways)", "layout must be"),
        (MS2, "x.mzpeak", "(COLOUR red)", "no option colour"),
        (MS2, "x.mzpeak", "(FORMAT mgf)", "go together"),
        (MS2, "x.mzXML", "", "does not write mzXML"),
        (MS2, "x.mgf.gz", "", "not written compressed"),
    ],
)
def test_a_failure_leaves_the_folder_as_it_was(shell, tmp_path, exists, query, name, options, message):
    if exists:
        (tmp_path / name).write_text("old")
    said = shell.say(f"COPY {query} TO '{name}' (REPLACE{options and ', '}{options.strip('()')})")
    assert message in said and "tmp_x" not in said and ".part" not in said
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == ({name: "old"} if exists else {})


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_failure_holds_no_room_on_the_disk(shell, tmp_path):
    """A file with no name takes room for as long as it is open or mapped."""
    (own,) = Path(f"/proc/{shell.process.pid}/task/{shell.process.pid}/children").read_text().split()
    assert "selected twice" in shell.say("COPY (FROM spectra, range(2)) TO 'x.mzpeak'")
    held = [os.readlink(link) for link in Path(f"/proc/{own}/fd").iterdir()]
    held += Path(f"/proc/{own}/maps").read_text().splitlines()
    assert [line for line in held if str(tmp_path) in line] == []


def wait_until(is_so):
    for _ in range(1200):
        if is_so():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def test_a_killed_shell_leaves_no_draft(tmp_path):
    (folder := tmp_path / "a b\\c*").mkdir()
    (old := folder / "x.mzpeak").write_text("old")
    endless = "FROM points WHERE mz < (SELECT sum(hash(range)) FROM range(100000000000000))"
    statements = f"CALL mzpeak_attach('{EXAMPLE}'); COPY {MS2} TO 'x.mzpeak' (REPLACE, POINTS '{endless}')"
    with subprocess.Popen(
        [*loading("-no-init"), "-c", statements], cwd=folder, stdout=subprocess.DEVNULL
    ) as shell:
        try:
            wait_until(lambda: len(os.listdir(folder)) > 1)
        finally:
            shell.kill()
    wait_until(lambda: os.listdir(folder) == ["x.mzpeak"])
    assert old.read_text() == "old"


def test_an_open_run_and_a_folder_are_not_replaced(opened, shell, tmp_path):
    source = opened[1] / "simulated.mzpeak"
    assert "a run that is open here" in shell.say(f"COPY {MS2} TO '{source}' (REPLACE)")
    assert source.read_bytes() == EXAMPLE.read_bytes()
    (tmp_path / "x.mzpeak").mkdir()
    assert "exists already" in shell.say(f"COPY {MS2} TO 'x.mzpeak' (REPLACE)")
    assert (tmp_path / "x.mzpeak").is_dir()
