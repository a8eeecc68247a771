"""Writing files and folders atomically: the output is drafted under a hidden name, and renamed once complete."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.support import stopping

# Each is told the absolute path of every draft. A host in which Python never hears of signals cleans up by them.
draft_watchers: list[Callable[[str], None]] = []


def make_exists_error(path: str) -> MzPeakError:
    return MzPeakError("it exists already", path, remedy="To replace it, pass overwrite=True or --overwrite.")


def check_free(path: str, overwrite: bool) -> None:
    if is_url(path):
        raise MzPeakError(
            "this output cannot be written to a server", path, remedy="Write it here, and upload it."
        )
    if os.path.lexists(path) and not overwrite:
        raise make_exists_error(path)
    if not os.path.isdir(os.path.dirname(os.path.abspath(path))):
        raise MzPeakError("the folder to write into does not exist", path)


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            os.unlink(path)


def _flush(path: str) -> None:
    files = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    for name in files if os.path.isdir(path) else [path]:
        with open(name, "r+b") as file:
            os.fsync(file.fileno())


def _exchange(one: str, other: str) -> bool:
    """Swap two paths in one step, where the system can."""
    import ctypes

    current_directory, exchange = -100, 2
    try:
        rename = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):
        return False
    return not rename(current_directory, os.fsencode(one), current_directory, os.fsencode(other), exchange)


def _publish(draft: str, path: str, overwrite: bool) -> None:
    if not overwrite and os.path.isfile(draft):
        try:
            os.link(draft, path)  # Unlike a rename, this fails if someone else got there first.
            return
        except OSError as error:
            if error.errno == errno.EEXIST:
                raise make_exists_error(path) from None
    check_free(path, overwrite)
    if not os.path.lexists(path) or not (os.path.isdir(path) or os.path.isdir(draft)):
        os.replace(draft, path)
    elif not _exchange(draft, path):
        aside = draft.removesuffix(".part") + ".old"
        os.rename(path, aside)
        try:
            os.rename(draft, path)
        except BaseException:
            os.rename(aside, path)
            raise
        remove(aside)


def _clean_draft_after(draft: str) -> AbstractContextManager[None]:
    for watch in draft_watchers:
        watch(draft)
    return stopping.clean_after(lambda: remove(draft))


@contextmanager
def _draft_beside(path: str, overwrite: bool) -> Iterator[str]:
    check_free(path, overwrite)
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    draft = os.path.join(folder, f".{plain[:100]}.{secrets.token_hex(4)}.part")
    try:
        with _clean_draft_after(draft):
            yield draft
            if os.path.isdir(target) and not os.path.isdir(draft) and not name.lower().endswith(".mzpeak"):
                raise MzPeakError("it is a folder", path)
            _flush(draft)
            with stopping.postpone_stop():
                stopping.check_not_stopped()
                _publish(draft, target, overwrite)
    except OSError as error:
        raise MzPeakError(f"cannot be written: {describe_os_error(error)}", path) from error


@contextmanager
def draft_path(path: str, overwrite: bool) -> Iterator[str]:
    """Yield a hidden path to write a file or folder to. The draft becomes `path` unless the block raises.

    The draft lies in a folder of its own, so that files a library puts beside it, such as DuckDB's .wal file,
    are removed too.
    """
    with _draft_beside(path, overwrite) as draft:
        folder = draft.removesuffix(".part") + ".d.part"
        inner = os.path.join(folder, "draft.part")
        with _clean_draft_after(folder):
            os.mkdir(folder)
            try:
                yield inner
            except MzPeakError as error:
                if inner not in error.cause:
                    raise
                cause = error.cause.replace(inner, path)
                raise MzPeakError(cause, error.file, error.place, error.remedy) from error
            os.rename(inner, draft)


@contextmanager
def draft_file(path: str, overwrite: bool) -> Iterator[IO[bytes]]:
    """Yield an open file that becomes `path` unless the block raises.

    On Linux the file has no name until it is complete, so a killed process leaves nothing behind.
    """
    with _draft_beside(path, overwrite) as draft:
        try:
            descriptors = os.open("/proc/self/fd", os.O_RDONLY)
        except OSError:
            descriptors = None
        try:
            nameless = None
            with suppress(OSError, AttributeError):
                if descriptors is not None:
                    nameless = os.open(os.path.dirname(draft), os.O_TMPFILE | os.O_RDWR, 0o666)
            with open(draft if nameless is None else nameless, "w+b") as file:
                yield file
                if nameless is not None:
                    file.flush()
                    os.fsync(nameless)
                    try:
                        os.link(str(nameless), draft, src_dir_fd=descriptors)
                    except OSError:
                        file.seek(0)
                        with open(draft, "wb") as copy:
                            shutil.copyfileobj(file, copy)
        finally:
            if descriptors is not None:
                os.close(descriptors)
