"""Telling what a source is, and opening it as an archive."""

from __future__ import annotations

import os
import re
from functools import partial
from typing import TYPE_CHECKING

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.cache import Slot
from mzpeak_sql.files.locate import make_absolute
from mzpeak_sql.files.remote import read_start
from mzpeak_sql.files.text_files import detect_encoding
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats import registry, source_warnings
from mzpeak_sql.formats.cached_archive import ConvertedFile, WatchedSource
from mzpeak_sql.formats.finding import derive_run_name, list_run_files
from mzpeak_sql.formats.misnamed import check_not_a_table, inflate_start
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.container import Zip
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.formats.registry import MZPEAK, Format

if TYPE_CHECKING:
    from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter

_HEAD_BYTES = 2**12
_SNIFFED_BYTES = 2**16
_MSCONVERT = (
    "Make mzML from it with ProteoWizard (msconvert FILE --mzML --zlib) or, for Thermo files, "
    "ThermoRawFileParser, and use that."
)


def _read_head(path: str, size: int) -> bytes:
    """A file's first bytes. A folder has none."""
    try:
        if isinstance(path, Url):
            return read_start(path, size)
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(size)
    except OSError as error:
        raise MzPeakError(describe_os_error(error), path) from None
    except MzPeakError as error:
        raise error.within(path) from None
    if not os.path.lexists(path):
        raise MzPeakError("no such file or folder", path)
    return b""


def _sniff_text(path: str, head: bytes) -> Format | None:
    """The format whose pattern the start of the file's text has."""
    if len(head) == _HEAD_BYTES:  # Comments and headers can be long.
        head = _read_head(path, _SNIFFED_BYTES)
    head = inflate_start(head)
    text = head.decode(detect_encoding(head)[0], "replace").replace("\r\n", "\n").replace("\r", "\n")
    return next(
        (entry for entry in registry.FORMATS if entry.pattern and re.search(entry.pattern, text)), None
    )


def detect_format(path: str) -> Format:
    """A source's format: from its marker or magic, else from its name, else from its text.

    A format that is not read is an error. What nothing identifies is taken for an archive, to fail on opening.
    """
    if marked := registry.find_folder_format(path):
        return marked
    head, named = _read_head(path, _HEAD_BYTES), registry.find_source_format(path)
    check_not_a_table(path, head)
    proven = next((entry for entry in registry.FORMATS if entry.magic and head.startswith(entry.magic)), None)
    if (
        (around := registry.find_folder_format(os.path.dirname(path)))
        and around.raw_library
        and named
        and named.is_vendor
    ):
        raise MzPeakError(
            f"this is one part of a {around.name} run", path, remedy="Give the folder that holds it."
        )
    if any(entry and entry.is_vendor for entry in (proven, named)):
        raise MzPeakError(
            "this is a vendor's raw data, which mzpeak-sql cannot read", path, remedy=_MSCONVERT
        )
    for entry in registry.FORMATS:
        if registry.split_suffix(path)[0] == entry.companion:
            remedy = f"Give the .{entry.suffixes[0]} file beside it."
            raise MzPeakError(f"this is the binary half of an {entry.name} run", path, remedy=remedy)
    if proven and proven.reader:
        return proven
    if named and named.raw_library and (sniffed := _sniff_text(path, head)) and sniffed.reader:
        return sniffed  # It lacks the raw file's magic, and is a converted file under the old name.
    if named and registry.is_readable_as(path, named):
        return named
    # Formats of plain lines look alike: an .sptxt file would pass for MSP, and be misread.
    if (sniffed := _sniff_text(path, head)) and sniffed.reader and not (named and sniffed.is_lines):
        return sniffed
    if proven or sniffed or (named and named is not MZPEAK):
        remedy = f"{registry.describe_read()} {_MSCONVERT}"
        raise MzPeakError("mzpeak-sql does not read this format", path, remedy=remedy)
    return MZPEAK


def _read_quietly(writer: ArchiveWriter, path: str) -> list[str]:
    """Add a source to the writer. Returns what there is to warn of, which the archive records too."""
    found = detect_format(path)
    assert found.reader is not None
    try:
        with source_warnings.collect_doubts() as causes:
            found.load(found.reader)(writer, path)
    except MzPeakError as error:
        if found is MZPEAK:  # An archive's errors name it already, and the rest are the writer's.
            raise
        raise error.within(path) from error.__cause__
    if causes:
        source_warnings.record_doubts(writer.metadata, causes)
    return causes


def read_into(writer: ArchiveWriter, path: str) -> None:
    """Add a source of any format to the writer."""
    source_warnings.warn_of_doubts(path, _read_quietly(writer, path))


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
            _read_quietly(writer, path)
    except MzPeakError:
        if exists or not os.path.exists(slot.path):  # If it exists now, another process was quicker.
            raise
    return slot.path


def open_run(path: str) -> Archive:
    """Open a source as an archive. One in another format is converted once, into the cache."""
    if detect_format(path) is MZPEAK:
        return Archive(path)
    source = WatchedSource(path)
    cached = _convert_into_cache(path)
    try:
        file = ConvertedFile(cached, source, partial(_convert_into_cache, make_absolute(path)))
        archive = Archive(cached, path, Zip(file))
    except MzPeakError as error:
        raise error.within(path) from None
    source_warnings.warn_of_doubts(path, source_warnings.read_doubts(archive.index_metadata))
    return archive
