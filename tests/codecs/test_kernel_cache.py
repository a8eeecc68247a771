"""A damaged, full or read-only cache of compiled code only costs time."""

import errno
import os
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Runs a kernel as a new process would. Gives its result, and whether its code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(addend=1234567):
        source = (
            f"from mzpeak_sql.codecs.kernel import kernel\n@kernel\ndef add(x):\n    return x + {addend}\n"
        )
        if not (path := tmp_path / "adding.py").exists() or path.read_text() != source:
            path.write_text(source)
        add = runpy.run_path(str(path), run_name="__main__")["add"]
        return add(1), bool(add.stats.cache_hits)

    return run


def change_the_constant(data):
    return data.replace(*(number.to_bytes(4, "little") for number in (1234567, 1234566)))


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-9]),
        ("nbc", lambda data: b""),
        ("nbc", change_the_constant),
    ],
)
def test_a_damaged_cache_is_rebuilt(run_kernel, tmp_path, suffix, damage):
    run_kernel()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run_kernel(), run_kernel()] == [(1234568, False), (1234568, True)]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_cache_that_cannot_be_written(run_kernel, monkeypatch, step, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    run_kernel()
    monkeypatch.setattr(IndexDataCacheFile, step, refuse)
    assert [run_kernel(5), run_kernel(5)] == [(6, False)] * 2  # Never the code of the older function.
