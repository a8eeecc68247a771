import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import EXAMPLE, rows, value

import mzpeak_sql
from mzpeak_sql import MzPeakError, write


@pytest.fixture
def existing(out):
    shutil.copy(EXAMPLE, out)
    return out


def assert_untouched(path):
    assert path.read_bytes() == EXAMPLE.read_bytes() and os.listdir(path.parent) == [path.name]


def test_nothing_is_replaced_unasked(example, existing):
    with pytest.raises(MzPeakError, match="overwrite"):
        write(example, existing, spectra="FROM spectra LIMIT 1")
    assert_untouched(existing)


def test_a_folder_of_other_things_is_never_replaced(example, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(MzPeakError, match="it is a folder"):
        write(example, tmp_path, spectra="spectra", container="directory", overwrite=True)
    assert (tmp_path / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize("container", ["zip", "directory"])
def test_a_query_can_replace_its_own_source(out, container):
    mzpeak_sql.convert(EXAMPLE, out, container=container)
    con = mzpeak_sql.connect(out)
    failing = "SELECT * REPLACE (if(spectrum_index < 400, mz, error('late')) AS mz) FROM points"
    with pytest.raises(MzPeakError, match="late"):
        write(con, out, points=failing, container=container, overwrite=True)
    assert value(con, "SELECT count(*) FROM spectra") == 480
    write(con, out, spectra="FROM spectra WHERE ms_level = 2", container=container, overwrite=True)
    assert rows(con, "SELECT mz FROM points") == rows(EXAMPLE, "SELECT mz FROM points WHERE ms_level = 2")
    assert os.listdir(out.parent) == [out.name]


def child(code, path):
    script = f"import os, sys, mzpeak_sql\npath = sys.argv[1]\n{code}\nmzpeak_sql.convert(path, path, overwrite=True)"
    return subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize(
    "during", ["pyarrow.parquet.ParquetWriter.write_table", "zipfile.ZipFile._write_end_record"]
)
def test_an_interrupted_write_leaves_the_old_archive_alone(existing, sent, during):
    stop = f"import pyarrow.parquet, time, zipfile\n{during} = lambda *a, **k: (os.kill(os.getpid(), {sent}), time.sleep(0.2))"
    assert child(stop, existing).returncode == -sent
    assert_untouched(existing)


def test_a_full_disk_leaves_the_old_archive_alone(existing):
    done = child("import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))", existing)
    assert done.stderr.strip().endswith("out.mzpeak: cannot be written: file too large")
    assert_untouched(existing)
