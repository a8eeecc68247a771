"""From many runs to the files that a search engine takes."""

import base64
import re

import mzml_text as xml
import numpy as np
import pytest
from helpers import EXAMPLE, cli
from mzml_checks import check_file, load_openms
from pyteomics import mgf

import mzpeak_sql


def write_runs(folder, **ids):
    folder.mkdir(exist_ok=True)
    for run, name in ids.items():
        (folder / f"{run}.mzML").write_text(xml.document(xml.spectrum(name)))
    return folder


def list_ids(path):
    return [spectrum.getNativeID() for spectrum in load_openms(path)]


def test_a_folder_gets_a_file_of_each_run(tmp_path):
    runs, out = write_runs(tmp_path / "runs", a="scan=7", b="scan=9"), tmp_path / "out"
    assert cli("convert", runs, "-o", out, "--format", "mzML", "-j", 1).exit_code == 0
    assert {path.name: list_ids(path) for path in out.iterdir()} == {
        "a.mzML": ["scan=7"],
        "b.mzML": ["scan=9"],
    }
    assert cli("convert", EXAMPLE, "-o", out, "--format", "mgf").exit_code == 0
    with mgf.MGF(str(out / "simulated.mgf")) as spectra:
        assert next(spectra)["params"]["pepmass"][0] > 0


def test_a_format_neither_contradicts_a_name_nor_replaces_a_source(tmp_path):
    runs = write_runs(tmp_path / "runs", a="scan=7")
    before = (runs / "a.mzML").read_bytes()
    assert "says otherwise" in cli("convert", runs, "-o", tmp_path / "a.mgf", "--format", "mzml").output
    assert "would replace" in cli("convert", runs, "-o", runs, "--format", "mzml", "--overwrite").output
    assert (runs / "a.mzML").read_bytes() == before and not (tmp_path / "a.mgf").exists()


@pytest.mark.parametrize("other", ["merged=0 frame=1", "controllerType=0 controllerNumber=1 scan=7"])
def test_a_merge_has_one_kind_of_id(tmp_path, other):
    runs, out = write_runs(tmp_path / "runs", a="scan=7", b=other), tmp_path / "out.mzML"
    with mzpeak_sql.connect(runs) as con, pytest.warns(UserWarning, match="different kinds of id"):
        mzpeak_sql.write(con, out, spectra="FROM spectra")
    assert list_ids(out) == ["index=0", "index=1"] and f'value="b {other}"' in out.read_text()


def test_points_alone_warn_that_precursors_are_lost(example, tmp_path):
    with pytest.warns(UserWarning, match="get no precursors"):
        mzpeak_sql.write(example, tmp_path / "a.mzML", points="FROM peaks WHERE ms_level = 2")


def test_only_arrays_that_shrink_are_packed(tmp_path):
    mz, out = np.sort(np.random.default_rng(1).uniform(100, 2000, 20_000)), tmp_path / "a.mzML"
    peaks = mzpeak_sql.PeakArrays(mz=mz, intensity=np.arange(len(mz)) % 7.0)
    mzpeak_sql.write(
        None, out, spectra=[mzpeak_sql.SpectrumRecord(spectrum_id=0, retention_time=1.0, peaks=peaks)]
    )
    check_file(out)
    axis, intensity = map(base64.b64decode, re.findall("<binary>(.*)</binary>", out.read_text()))
    assert mz[:100].tobytes() in axis and len(intensity) < len(mz)
    np.testing.assert_array_equal(load_openms(out)[0].get_peaks(), [mz, peaks.intensity])
