"""The metadata tables as small Parquet files in a private folder, since the C API cannot add a file system.

The paths are those of engine/filesystem.py, so DuckDB prunes runs and spectra as it does in Python. Every file starts
as an empty placeholder. A scan has a filter on `{_mzpeak_prepare: filename}::VARCHAR`, which DuckDB evaluates just
before it opens a file that survived pruning. That cast is ours: it fills the file, and checks that the run's source
is unchanged. If DuckDB ever opened a file first, the placeholder would give an error and no wrong rows.

It is a cast to VARCHAR because DuckDB trusts those not to fail. A filter that may fail, as any C function may, is
kept out of a scan that has other filters. The price is that the cast really must not fail, or DuckDB shuts the database
down. tests/extension/test_shell_pruning.py pins all this.

A study has many runs and each has many tables, so until a run is first read, its folder is only a link to one
folder of placeholders that all share.
"""

from __future__ import annotations

import glob
import itertools
import os
import shutil
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from mzpeak_sql.cli.common import print_error
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.filesystem import FIRST, PROTOCOL, list_run_folders
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.extension.c_api import describe_error
from mzpeak_sql.files import atomic

_SEQUEL = "That stops the query. DuckDB's next message, about a Parquet file, has no other cause."

# It waits for the end of its input, which comes when this process ends.
_CLEANUP = r"""
drafts=$(cat)
printf '%s\n' "$drafts" | while IFS= read -r path; do
    case $path in *.part) [ -e "$path" ] && rm -rf -- "$path" ;; esac
done
rm -rf -- "$0"
"""


@cache
def _start_janitor() -> tuple[str, subprocess.Popen[bytes]]:
    """Make the folder, and a process that removes it once this one has ended in any way, even by SIGKILL.

    Python's exit hooks never run in a client, so Python's own temporary files go into the folder too. The process also
    removes the drafts of outputs, whose paths it reads as lines.
    """
    folder = tempfile.tempdir = os.path.abspath(tempfile.mkdtemp(prefix="mzpeak-sql-"))
    janitor = subprocess.Popen(
        ["/bin/sh", "-c", _CLEANUP, folder],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={"PATH": os.defpath + os.pathsep + os.environ.get("PATH", "")},
        start_new_session=True,
    )

    def send_draft(path: str) -> None:
        # Half of a path could name another file, and a write to a closed pipe could end the client.
        if janitor.stdin and "\n" not in path and janitor.poll() is None:
            with suppress(OSError):
                janitor.stdin.write(os.fsencode(path) + b"\n")

    atomic.draft_watchers.append(send_draft)
    return folder, janitor


def _write_file(path: str, data: bytes) -> None:
    """Replace the file in one step, since another thread may be reading it."""
    draft = f"{path}.{threading.get_ident()}"
    with open(draft, "wb") as file:
        file.write(data)
    os.replace(draft, path)


def _make_placeholders(folder: str) -> None:
    os.makedirs(folder, exist_ok=True)
    for table in TABLES:
        os.close(os.open(os.path.join(folder, table), os.O_CREAT | os.O_WRONLY, 0o600))


class TableMirror:
    def __init__(self, find_catalog: Callable[[int], Catalog]) -> None:
        self._find_catalog = find_catalog
        self._root = _start_janitor()[0]
        self._unfilled = os.path.join(self._root, "placeholders")
        self._lock = threading.Lock()
        self._clock = itertools.count(1)
        self._last_read: weakref.WeakKeyDictionary[Catalog, int] = weakref.WeakKeyDictionary()

    def read_clock(self) -> int:
        return next(self._clock)

    def list_read_since(self, moment: int) -> list[Catalog]:
        """The catalogs whose tables were scanned after `read_clock` gave `moment`."""
        with self._lock:
            return [catalog for catalog, last in self._last_read.items() if last > moment]

    def _lay_out(self, catalog: Catalog, home: str) -> None:
        shutil.rmtree(home, ignore_errors=True)  # An earlier try may have met a full disk.
        _make_placeholders(self._unfilled)
        first, *runs = list_run_folders(catalog.runs)
        os.makedirs(os.path.join(home, first))
        os.mkdir(os.path.join(home, FIRST, "study"))
        for folder in runs:
            os.mkdir(os.path.join(home, os.path.dirname(folder)))
            os.symlink(self._unfilled, os.path.join(home, folder))
        weakref.finalize(catalog, shutil.rmtree, home, True)
        self._last_read[catalog] = 0

    def _explain(self, error: OSError) -> MzPeakError:
        return MzPeakError(
            f"the temporary folder cannot be written: {describe_os_error(error)}",
            self._root,
            remedy="Set TMPDIR to a folder that has room, and start again.",
        )

    def locate_files(self, pattern: str) -> str:
        """The glob on disk for a pattern of engine/filesystem.py. DuckDB asks whenever it binds a scan."""
        number, *middle, table = pattern.removeprefix(f"{PROTOCOL}://").split("/")
        catalog, home = self._find_catalog(int(number)), os.path.join(self._root, number)
        is_study = middle != ["*"]
        first = os.path.join(home, FIRST, "study" if is_study else f"run={FIRST}", table)
        try:
            with self._lock:
                if catalog not in self._last_read:
                    self._lay_out(catalog, home)
                if not os.path.exists(first):  # It gives the columns, so it is read while binding.
                    _write_file(first, catalog.build_parquet(table, None))
        except OSError as error:
            raise self._explain(error) from None
        return glob.escape(first) if is_study else os.path.join(glob.escape(home), "*", "run=*", table)

    def _fill_file(self, path: str) -> None:
        number, position, partition, table = path.split(os.sep)[-4:]
        catalog = self._find_catalog(int(number))
        with self._lock:
            self._last_read[catalog] = next(self._clock)
        if position == FIRST:
            return
        catalog.archives[int(position)].check_unchanged()
        parent = os.path.join(self._root, number, position)
        own = os.path.join(parent, "tables")
        if os.path.exists(file := os.path.join(own, table)) and os.path.getsize(file):
            return
        data = catalog.build_parquet(table, int(position))
        try:
            with self._lock:
                if os.readlink(link := os.path.join(parent, partition)) != own:
                    _make_placeholders(own)
                    os.symlink(own, draft := os.path.join(parent, "link"))
                    os.replace(draft, link)
            _write_file(file, data)
        except OSError as error:
            raise self._explain(error) from None

    def _is_own(self, path: str) -> bool:
        """Any SQL can ask for the cast, with the name of any file."""
        return "\0" not in path and os.path.normpath(path).startswith(self._root + os.sep)

    def prepare_file(self, path: str) -> None:
        """Fill a file, and never raise. On a failure, print it and empty the file, which makes the query fail."""
        if not self._is_own(path):
            return
        try:
            self._fill_file(path)
        except BaseException as error:
            with suppress(OSError):
                os.truncate(path, 0)
            with suppress(OSError):
                print_error(f"{describe_error(error).decode()}\n{_SEQUEL}")
