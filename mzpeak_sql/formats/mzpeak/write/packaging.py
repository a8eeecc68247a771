"""Putting finished members into a ZIP file or a directory, atomically."""

from __future__ import annotations

import os
import shutil
import zipfile
from collections.abc import Mapping
from typing import IO

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import INDEX_NAME

_COPY_BYTES = 2**22


def check_target(path: str, overwrite: bool) -> None:
    """Raise unless `path` can be written. A folder is replaced only if it is empty or an archive."""
    if os.path.isdir(path) and os.listdir(path) and not os.path.isfile(os.path.join(path, INDEX_NAME)):
        raise MzPeakError("it is a folder, and not an archive that could be replaced", path)
    atomic.check_free(path, overwrite)


def package_members(members: Mapping[str, IO[bytes]], path: str, as_directory: bool, overwrite: bool) -> None:
    """Write the members as a ZIP file or a directory.

    Each is closed once copied, which frees its scratch space.
    """
    check_target(path, overwrite)
    if as_directory:
        with atomic.draft_path(path, overwrite) as draft:
            for name, member in members.items():
                os.makedirs(os.path.dirname(os.path.join(draft, name)), exist_ok=True)
                with member, open(os.path.join(draft, name), "wb") as target:
                    member.seek(0)
                    shutil.copyfileobj(member, target, _COPY_BYTES)
        return
    with atomic.draft_file(path, overwrite) as file, zipfile.ZipFile(file, "w") as archive:
        for name, member in members.items():
            info = zipfile.ZipInfo(name)  # With a fixed date, so that one source always gives the same bytes.
            info.external_attr = 0o100644 << 16
            info.file_size = member.seek(0, os.SEEK_END)  # zipfile needs the size first to choose ZIP64.
            with member, archive.open(info, "w") as entry:
                member.seek(0)
                shutil.copyfileobj(member, entry, _COPY_BYTES)
