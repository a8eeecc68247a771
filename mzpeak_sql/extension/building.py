"""Compiling the loader for this installation, into the cache."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension.c_api import API_VERSION
from mzpeak_sql.files import atomic
from mzpeak_sql.files.cache import Slot
from mzpeak_sql.version import __version__

_LOADER = Path(__file__).with_name("loader.c")
_FILE_NAME = "mzpeak.duckdb_extension"  # DuckDB derives the name of the entry function from it.
_ENTRY_CODE = """
import sys
sys.path[:0] = [folder for folder in {folders!a} if folder not in sys.path]
from mzpeak_sql.extension.loading import publish_entry
publish_entry(slot)
"""


def find_libpython() -> str:
    """This Python's shared library.

    It is also looked for under the prefix, because a Python that was moved still reports where it was built.
    """
    setting, version = sysconfig.get_config_var, sysconfig.get_config_var("LDVERSION")
    folders = [setting("LIBDIR"), os.path.join(sys.base_prefix, "lib"), setting("PYTHONFRAMEWORKPREFIX")]
    names = [setting("INSTSONAME"), *(f"libpython{version}.{end}" for end in ("so.1.0", "so", "dylib"))]
    for folder in filter(None, folders):
        for name in filter(None, names):
            if not name.endswith(".a") and os.path.isfile(path := os.path.join(folder, name)):
                return path
    raise MzPeakError(
        "the extension needs Python's shared library, and this Python has none",
        remedy=f"Install it (on Debian and Ubuntu, libpython{version}), or use a Python built with --enable-shared.",
    )


def _find_compiler() -> list[str]:
    choices = [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]
    for command in choices:
        if command and shutil.which(command[0]):
            return command
    raise MzPeakError(
        "the extension is built with a C compiler, and none was found",
        remedy="Install gcc or clang, or set CC to the one that you have.",
    )


def _list_import_folders() -> list[str]:
    """Where mzpeak_sql is, and the folders of PYTHONPATH. Python finds the others from its executable."""
    listed = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return list(dict.fromkeys([str(_LOADER.parents[2]), *map(os.path.abspath, listed)]))


def _define_array(kind: str, name: str, codes: bytes | list[int]) -> str:
    """A C string, spelled as numbers so that no path needs quoting."""
    return f"static const {kind} {name}[] = {{{', '.join(f'({kind}){code}' for code in [*codes, 0])}}};\n"


def _build_trailer() -> bytes:
    """The 512 bytes by which DuckDB knows an extension: eight fields, then room for a signature."""
    import duckdb

    with duckdb.connect() as con:
        ((platform,),) = con.execute("PRAGMA platform").fetchall()
    fields = ["", "", "", "C_STRUCT", __version__, API_VERSION, platform, "4"]
    return b"".join(field.encode().ljust(32, b"\0") for field in fields) + bytes(256)


def _compile_loader(compiler: list[str], source: str, path: str) -> None:
    command = [*compiler, "-shared", "-fPIC", "-O1", "-x", "c", "-", "-o", path, "-ldl", "-lpthread"]
    done = subprocess.run(command, input=source, capture_output=True, text=True, errors="replace")
    if done.returncode or not os.path.isfile(path):
        raise MzPeakError(
            f"{compiler[0]} could not build the extension: {done.stderr.strip()[-500:] or 'it gave no reason'}",
            remedy="Install gcc or clang with the C library's headers, or set CC to a compiler that works.",
        )
    with open(path, "ab") as file:
        file.write(_build_trailer())


def build_extension() -> str:
    """The path of the extension for this installation. It is built if the cache lacks it."""
    if os.name != "posix":
        raise MzPeakError("the extension is not available on Windows", remedy="It works under WSL.")
    libpython, folders = find_libpython(), _list_import_folders()
    slot = Slot.for_sources("extension", [str(_LOADER), __file__, libpython], ".d", [sys.executable, folders])
    path = os.path.abspath(os.path.join(slot.path, _FILE_NAME))
    if not os.path.isfile(path):
        compiler = _find_compiler()
        source = (
            "#include <stddef.h>\n"
            + _define_array("char", "LIBPYTHON", os.fsencode(libpython))
            + _define_array("char", "ENTRY_CODE", _ENTRY_CODE.format(folders=folders).encode())
            + _define_array("wchar_t", "EXECUTABLE", list(map(ord, sys.executable)))
            + _LOADER.read_text("utf-8")
        )
        slot.prepare()
        os.makedirs(slot.path, exist_ok=True)
        with atomic.draft_path(path, True) as draft:
            _compile_loader(compiler, source, draft)
    return path
