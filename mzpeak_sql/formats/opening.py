"""Telling what a source is, and opening it as an archive."""

from __future__ import annotations

import os
import re
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.cache import Slot
from mzpeak_sql.files.locate import (
    INDEX_NAME,
    derive_run_name,
    get_extension,
    is_archive_name,
    list_run_files,
    make_absolute,
)
from mzpeak_sql.files.remote import read_start
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.cached_archive import ConvertedFile, WatchedSource
from mzpeak_sql.formats.misnamed import check_not_a_table, inflate_start
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.caveats import warn_of_calibration
from mzpeak_sql.formats.mzpeak.read.container import Zip
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.formats.suffixes import SPECTRUM_FORMATS, find_format

if TYPE_CHECKING:
    from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter

_THERMO = b"\x01\xa1F\0i\0n\0n\0"
_MSCONVERT = (
    "Make mzML from it with ProteoWizard (msconvert FILE --mzML --zlib) or, for Thermo files, "
    "ThermoRawFileParser, and use that."
)


def detect_format(path: str) -> str:
    """A source's format, such as "mzml": from its first bytes where they tell, and otherwise from its name."""
    if os.path.isfile(os.path.join(path, INDEX_NAME)):
        return "mzpeak"
    head = b""
    if os.path.isfile(path):
        try:
            with open(path, "rb") as file:
                head = file.read(4096)
        except OSError as error:
            raise MzPeakError(describe_os_error(error), path) from None
    elif isinstance(path, Url):
        try:
            head = read_start(path, 4096)
        except MzPeakError as error:
            raise error.within(path) from None
    elif not os.path.lexists(path):
        raise MzPeakError("no such file or folder", path)
    suffix, named = get_extension(path), find_format(path)
    check_not_a_table(path, head)
    if head.startswith(_THERMO) or (named and named.is_vendor):
        raise MzPeakError(
            "this is a vendor's raw data, which mzpeak-sql cannot read", path, remedy=_MSCONVERT
        )
    if suffix == "ibd":
        raise MzPeakError(
            "this is the binary half of an image", path, remedy="Give the .imzML file beside it."
        )
    if head.startswith(b"PK"):
        return "mzpeak"
    if named and named.reader and suffix in SPECTRUM_FORMATS:
        return suffix
    if re.search(rb"<(\w+:)?(indexed)?mzML\b", inflate_start(head)) and not is_archive_name(path):
        return "mzml"
    if named and not named.is_written:
        raise MzPeakError("mzpeak-sql does not read this format", path, remedy=_MSCONVERT)
    return "mzpeak"


def read_into(writer: ArchiveWriter, path: str) -> None:
    kind = detect_format(path)
    if kind == "mzpeak":
        from mzpeak_sql.formats.mzpeak.write.carrying import copy_archive

        archive = Archive(path)
        warn_of_calibration([archive])
        return copy_archive(writer, archive)
    try:
        import_module(f"mzpeak_sql.formats.{SPECTRUM_FORMATS[kind].reader}").read_into(writer, path)
    except MzPeakError as error:
        raise error.within(path) from error.__cause__


def _is_readable(path: str) -> bool:
    try:
        Archive(path)
    except MzPeakError:
        return False
    return True


def _convert_into_cache(path: str) -> str:
    """The path of the source's archive in the cache, which is written unless it is there."""
    slot = Slot.for_sources("converted", list_run_files(path), ".mzpeak")
    exists = os.path.exists(slot.path)
    if exists and _is_readable(slot.path):
        return slot.path
    from mzpeak_sql.formats.mzpeak.write.archive_writer import open_writer

    slot.prepare()
    try:
        with open_writer(slot.path, Options(overwrite=exists)) as writer:
            writer.run_id = derive_run_name(
                path
            )  # Not the cached file's name, which changes with each chmod.
            read_into(writer, path)
    except MzPeakError:
        if exists or not os.path.exists(slot.path):  # If it exists now, another process was quicker.
            raise
    return slot.path


def open_run(path: str) -> Archive:
    """Open a source as an archive. One in another format is converted once, into the cache."""
    if detect_format(path) == "mzpeak":
        return Archive(path)
    source = WatchedSource(path)
    cached = _convert_into_cache(path)
    try:
        file = ConvertedFile(cached, source, partial(_convert_into_cache, make_absolute(path)))
        return Archive(cached, path, Zip(file))
    except MzPeakError as error:
        raise error.within(path) from None
