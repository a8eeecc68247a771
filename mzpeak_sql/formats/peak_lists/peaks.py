"""A record's peak lines as arrays. Regular expressions and NumPy do the work for each peak."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.peak_lists.lines import Record, make_line_error
from mzpeak_sql.support.ragged import Floats

POINT = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_COMMA = r"[+-]?[0-9]++(?:,[0-9]++)?(?:[eE][+-]?[0-9]++)?"
_PLAIN = re.compile(rf"(?:[ \t]*+{POINT}[ \t]++{POINT}[ \t]*+\n)*+")
# After a peak, two more numbers are either further columns or another peak.
_MORE_NUMBERS = re.compile(
    rf"(?m)^[ \t]*+({POINT})[ \t]++{POINT}[ \t]++({POINT})[ \t]++{POINT}(?:[ \t]++{POINT}[ \t]++{POINT})*+[ \t]*+$"
)


def _compile_grammar(number: str, between: str, after: str) -> re.Pattern[str]:
    """A pattern that matches one peak with its annotation, or else the rest of a line that is not a peak."""
    following = rf"(?=[({{\[]?[ \t]*+{number}(?:{between}){number})"
    end = rf"[ \t]*+(?:;[ \t]*+(?:\n|{following})|\n)"
    return re.compile(
        rf"[ \t]*+[({{\[]?[ \t]*+({number})(?:{between})({number})(?:[ \t]*+[)}}\]])?"
        rf'(?:[ \t]*+"([^"\n]*+)")?(?:{end}|(?:{after}){following}|[ \t]++((?:[^\n;]++|;)+?){end})'
        rf"|([^\n]*+\n)"
    )


_GAP = r"[ \t]*+:[ \t]*+|[ \t]++"
_MARKED = rf'[ \t]*+(?=[({{\[])|(?<=")[ \t]++|[ \t]++(?={POINT}:)'
_ORDINARY = _compile_grammar(POINT, _GAP, rf"{_MARKED}|[ \t]*+,[ \t]++")
_DECIMAL_COMMAS = _compile_grammar(_COMMA, _GAP, _MARKED)
_SEPARATOR = r"[ \t]*+[,;:][ \t]*+|[ \t]++"
_ANY_SEPARATOR = _compile_grammar(POINT, _SEPARATOR, _SEPARATOR)
_EITHER_WAY = re.compile(r"(?<![0-9.])[0-9]++,[0-9]++(?!\.)")


@dataclass(frozen=True)
class Peaks:
    mz: Floats
    intensity: Floats
    annotations: list[str] | None = None


def _make_peak_error(record: Record, text: str, position: int, cause: str) -> MzPeakError:
    skipped = text.count("\n", 0, position)
    shown = text.split("\n")[skipped].strip()[:60]
    for line, run in record.peaks:
        if skipped < (count := run.count("\n")):
            return make_line_error(line + skipped, f"{shown!r} {cause}")
        skipped -= count
    raise AssertionError


def _parse(grammar: re.Pattern[str], text: str) -> Peaks | int:
    """The peaks, or the position of the first line that this grammar cannot read."""
    mz, intensity, quoted, bare, wrong = zip(*grammar.findall(text), strict=True)
    if any(wrong):
        return next(match.start() for match in grammar.finditer(text) if match[5])
    numbers = np.array(" ".join(mz + intensity).replace(",", ".").split(), np.float64).reshape(2, -1)
    notes = list(map(str.strip, map(" ".join, zip(quoted, bare, strict=True))))
    return Peaks(numbers[0], numbers[1], notes if any(notes) else None)


def _parse_any_dialect(record: Record, text: str) -> Peaks:
    """Parse the peak lines with the first grammar that fits every line and the declared count of peaks."""
    miscounted, furthest = None, 0
    for grammar in (_ORDINARY, _DECIMAL_COMMAS, _ANY_SEPARATOR):
        found = _parse(grammar, text)
        if isinstance(found, int):
            furthest = max(furthest, found)
        elif record.declared not in (None, len(found.mz)):
            miscounted = miscounted or found
        elif record.declared is None and grammar is _ANY_SEPARATOR and (unclear := _EITHER_WAY.search(text)):
            raise _make_peak_error(
                record,
                text,
                unclear.start(),
                "could have a decimal comma, or a comma between m/z and intensity",
            )
        else:
            more = _MORE_NUMBERS.finditer(text) if record.declared is None and found.annotations else ()
            if unclear := next((match for match in more if float(match[2]) > float(match[1])), None):
                raise _make_peak_error(
                    record, text, unclear.start(), "could be several peaks, or one with further columns"
                )
            return found
    if miscounted:
        return miscounted
    raise _make_peak_error(record, text, furthest, "is not an m/z and an intensity")


def read_peaks(record: Record) -> Peaks:
    text = "".join(run for _, run in record.peaks)
    if _PLAIN.fullmatch(text):
        numbers = np.array(text.split(), np.float64)
        found = Peaks(numbers[::2], numbers[1::2])
    else:
        found = _parse_any_dialect(record, text)
    if record.declared not in (None, len(found.mz)):
        raise make_line_error(
            record.line, f"the record declares {record.declared} peaks, but has {len(found.mz)}"
        )
    if not (np.isfinite(found.mz + found.intensity) & (found.mz >= 0)).all():
        raise make_line_error(
            record.line, "the spectrum has a negative m/z, or a number that is out of range"
        )
    return found
