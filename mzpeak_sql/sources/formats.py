"""Telling what a source is, and opening it as an archive."""

from __future__ import annotations

import os
import re
from importlib import import_module
from typing import TYPE_CHECKING

from mzpeak_sql.archive.description import Archive
from mzpeak_sql.cache import Slot
from mzpeak_sql.errors import MzPeakError, os_cause
from mzpeak_sql.locate import INDEX_NAME, VENDOR_FILE, extension, files_of, is_archive_name
from mzpeak_sql.urls import Url
from mzpeak_sql.writer.options import Options

if TYPE_CHECKING:
    from mzpeak_sql.writer.archive_writer import ArchiveWriter

# Each module has `read_into(writer, path)`.
_READERS = {
    "mzml": "mzml.reading",
    "imzml": "mzml.reading",
    "mgf": "peak_lists.reading",
    "msp": "peak_lists.reading",
}
_THERMO = b"\x01\xa1F\0i\0n\0n\0"
_MSCONVERT = (
    "Make mzML from it with ProteoWizard (msconvert FILE --mzML --zlib) or, for Thermo files, "
    "ThermoRawFileParser, and use that."
)


def format_of(path: str) -> str:
    """By content where that tells, and otherwise by name."""
    if os.path.isfile(os.path.join(path, INDEX_NAME)):
        return "mzpeak"
    head = b""
    if os.path.isfile(path):
        try:
            with open(path, "rb") as file:
                head = file.read(4096)
        except OSError as error:
            raise MzPeakError(os_cause(error), path) from None
    elif not isinstance(path, Url) and not os.path.lexists(path):
        raise MzPeakError("no such file or folder", path)
    suffix = extension(path)
    if head.startswith(_THERMO) or VENDOR_FILE.search(path):
        raise MzPeakError(
            "this is a vendor's raw data, which mzpeak-sql cannot read", path, remedy=_MSCONVERT
        )
    if suffix in ("mzxml", "mzdata", "mz5", "mzmlb", "cdf"):
        raise MzPeakError("mzpeak-sql does not read this format", path, remedy=_MSCONVERT)
    if suffix == "ibd":
        raise MzPeakError(
            "this is the binary half of an image", path, remedy="Give the .imzML file beside it."
        )
    if head.startswith(b"PK"):
        return "mzpeak"
    if suffix in _READERS:
        return suffix
    if re.search(rb"<(\w+:)?(indexed)?mzML\b", head) and not is_archive_name(path):
        return "mzml"
    return "mzpeak"


def read_into(writer: ArchiveWriter, path: str) -> None:
    kind = format_of(path)
    if kind == "mzpeak":
        from mzpeak_sql.writer.carrying import copy

        return copy(writer, Archive(path))
    try:
        import_module(f"mzpeak_sql.sources.{_READERS[kind]}").read_into(writer, path)
    except MzPeakError as error:
        raise error.within(path) from error.__cause__


def open_run(path: str) -> Archive:
    """Any other format is converted once, into the cache."""
    if format_of(path) == "mzpeak":
        return Archive(path)
    slot = Slot.of("converted", files_of(path), ".mzpeak")
    damaged = False
    if os.path.exists(slot.path):
        try:
            return Archive(slot.path, path)
        except MzPeakError:
            damaged = True
    from mzpeak_sql.writer.archive_writer import writing

    slot.prepare()
    try:
        with writing(slot.path, Options(overwrite=damaged)) as writer:
            read_into(writer, path)
    except MzPeakError:
        if damaged or not os.path.exists(slot.path):  # If it exists, another process was quicker.
            raise
    return Archive(slot.path, path)
