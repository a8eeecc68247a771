"""A guess about a source is told with the source's name, each time that it is opened."""

import warnings

import mzml_text as xml
import pytest

import mzpeak_sql
from mzpeak_sql.files import streams

UNITLESS = "the file gives times without a unit; they are taken to be seconds"


def list_warnings(action, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        action(*arguments)
    return sorted(str(warning.message) for warning in caught)


def test_each_run_is_named_also_when_it_comes_from_the_cache(tmp_path):
    unitless = f"<scanList><scan>{xml.cv(1000016, 90)}</scan></scanList>"
    for name in "ab":
        (tmp_path / f"{name}.mzML").write_text(xml.document(*(xml.spectrum(n, scans=unitless) for n in "xy")))
    (tmp_path / "sound.mzML").write_text(xml.document(xml.spectrum()))
    expected = [f"{tmp_path / name}.mzML: {UNITLESS}" for name in "ab"]
    assert list_warnings(mzpeak_sql.connect, tmp_path) == expected
    assert list_warnings(mzpeak_sql.connect, tmp_path) == expected

    archive, copy = tmp_path / "c.mzpeak", tmp_path / "c.mzML"
    assert list_warnings(mzpeak_sql.convert, tmp_path / "a.mzML", archive) == expected[:1]
    assert UNITLESS in str(mzpeak_sql.connect(archive).sql("FROM data_processing").fetchall())
    assert list_warnings(mzpeak_sql.convert, archive, copy) == list_warnings(mzpeak_sql.connect, copy) == []


@pytest.mark.parametrize("block", [97, 2**20])
def test_files_joined_end_to_end(tmp_path, monkeypatch, block):
    monkeypatch.setattr(streams, "_BLOCK", block)
    (source := tmp_path / "both.mzML").write_text(2 * xml.document(xml.spectrum()))
    with pytest.warns(UserWarning, match=r"both\.mzML: it is several files joined"):
        assert mzpeak_sql.connect(source).sql("SELECT count(*) FROM spectra").fetchall() == [(1,)]
