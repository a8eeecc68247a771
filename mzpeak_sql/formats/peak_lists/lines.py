"""Splitting an MGF or MSP file into header lines and blocks of peak lines, each with its line number."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.streams import read_blocks
from mzpeak_sql.files.text_files import detect_encoding
from mzpeak_sql.support import limits

_PIECE = re.compile(r"((?:[ \t]*+[({\[]?[ \t]*+[+-]?\.?[0-9][0-9.eE+-]*+(?=[\s:;,])[^\n]*+\n)++)|[^\n]*+\n")
_COMMENT = ("#", ";", "!", "/")
_NOISE = "\ufeff\u200b\x1a"  # Byte-order marks stand in the middle of files that were joined.


def make_line_error(line: int, cause: str, remedy: str | None = None) -> MzPeakError:
    return MzPeakError(cause, place=f"line {line}", remedy=remedy)


@lru_cache(1024)
def normalise_key(name: str) -> str:
    """PRECURSOR_MZ, PrecursorMZ and "precursor m/z" are one key."""
    return "".join(filter(str.isalnum, name)).lower()


@dataclass(frozen=True, slots=True)
class HeaderLine:
    line: int
    name: str
    value: str
    key: str


@dataclass
class Record:
    line: int
    headers: list[HeaderLine] = field(default_factory=list)
    peaks: list[tuple[int, str]] = field(default_factory=list)
    declared: int | None = None  # The number of peaks, where the file gives it.
    size: int = 0

    def add(self, line: int, item: HeaderLine | str) -> None:
        if isinstance(item, HeaderLine):
            self.headers.append(item)
        else:
            self.peaks.append((line, item))
        self.size += len(item.value) + 256 if isinstance(item, HeaderLine) else len(item) + 64
        if self.size > limits.RECORD_CHARACTERS:
            raise make_line_error(
                self.line, f"the spectrum is larger than the limit of {limits.RECORD_CHARACTERS:,} characters"
            )


def _read_whole_lines(path: str) -> Iterator[str]:
    """The text in blocks of whole lines, with line feeds as their endings. An overlong line is an error."""
    data = read_blocks(path)
    head = next(data, b"")
    encoding, errors = detect_encoding(head)
    decoder, rest = codecs.getincrementaldecoder(encoding)(errors), ""
    for block in chain([head], data, [b""]):
        text = rest + decoder.decode(block, not block) + "\n" * (not block)
        cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        text, rest = text[:cut], text[cut:]
        for noise in _NOISE:
            text = text.replace(noise, "")
        yield text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
        if len(rest) > limits.LINE_CHARACTERS:
            raise MzPeakError(f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters")


def read_pieces(path: str) -> Iterator[tuple[int, str, bool]]:
    """Each piece's first line, its text, and whether it is peaks. Comments are left out, and blank lines are ""."""
    line = 1
    try:
        for text in _read_whole_lines(path):
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise MzPeakError("it is not text")
            for match in _PIECE.finditer(text):
                if peaks := match[1]:
                    yield line, peaks, True
                elif not (other := match[0].strip()).startswith(_COMMENT):
                    yield line, other, False
                line += peaks.count("\n") if peaks else 1
    except UnicodeError as error:
        raise make_line_error(line, f"it is not text from here on ({error})") from None
    except MzPeakError as error:
        raise make_line_error(line, error.cause, error.remedy) from None


def parse_header(line: int, text: str, separator: str) -> HeaderLine:
    name, found, value = text.partition(separator)
    if not found or not normalise_key(name):
        raise make_line_error(line, f"{text[:60]!r} is neither a peak nor of the form key{separator}value")
    return HeaderLine(line, name.strip(), value.strip(), normalise_key(name))
