"""A damaged, full or read-only cache of compiled code only costs time."""

import errno
import os
import re
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from mzpeak_sql.codecs import kernel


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


def test_only_a_real_compilation_of_ours_is_announced(run_kernel, monkeypatch, caplog):
    monkeypatch.delenv("MZPEAK_SQL_COMPILE_NOTICE")
    monkeypatch.setattr(kernel, "_SAME_WAIT", 0)
    assert [run_kernel(), run_kernel()] == [(1234568, False), (1234568, True)]
    assert numba.njit(lambda x: x + 1)(1) == 2
    assert ["is compiling" in line and "once after installing" in line for line in caplog.messages] == [True]


def test_the_notice_reaches_standard_error_once_for_several_kernels(tmp_path):
    (tmp_path / "picking.py").write_text(
        "from mzpeak_sql.codecs.kernel import kernel\n"
        "@kernel\ndef inner(x):\n    return x + 1\n@kernel\ndef outer(x):\n    return inner(x)\n"
    )
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import picking; print(picking.outer(1))"
    environment = os.environ | {"MZPEAK_SQL_COMPILE_NOTICE": ""}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert done.stdout == "2\n" and re.fullmatch(r"mzpeak-sql is compiling .* peak picking.*\n", done.stderr)


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    head = "from mzpeak_sql.codecs.kernel import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from inner import give\n@kernel\ndef ask(): return give()\n")
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import outer; print(outer.ask())"
    for number in (1, 22):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef give(): return {number}\n")
        assert int(subprocess.check_output([sys.executable, "-c", script])) == number
