"""The records of an MSP file."""

from __future__ import annotations

from collections.abc import Iterator

from mzpeak_sql.formats.peak_lists.lines import HeaderLine, Record, make_line_error, parse_header, read_pieces

_COUNTS = ("numpeaks", "numberofpeaks")
_ONCE = ("name", "compoundname", "precursormz", *_COUNTS)


def _opens_next(record: Record, item: HeaderLine, after_blank: bool) -> bool:
    """Whether this header starts a new record.

    Records need not start with a name, nor have blank lines between.
    """
    again = item.key in _ONCE and any(other.key == item.key for other in record.headers)
    if record.peaks or record.declared == 0:
        return after_blank or again or item.key == record.headers[0].key
    return again and (after_blank or (item.key == "name" and record.headers[-1].key != "name"))


def read_records(path: str) -> Iterator[Record]:
    record, after_blank = None, False
    for line, text, is_peaks in read_pieces(path):
        if is_peaks:
            if record is None:
                raise make_line_error(line, "peaks stand before any header")
            record.add(line, text)
        elif text:
            item = parse_header(line, text, "=" if ":" not in text and "=" in text else ":")
            if record is not None and _opens_next(record, item, after_blank):
                yield record
                record = None
            record = record or Record(line)
            if item.key in _COUNTS and item.value:
                if not (item.value.isdecimal() and len(item.value) < 12) or record.declared is not None:
                    raise make_line_error(line, f"{text[:60]!r} is not the record's one count of peaks")
                record.declared = int(item.value)
            record.add(line, item)
        after_blank = not text
    if record is not None:
        if not record.peaks and record.declared is None:
            raise make_line_error(
                record.line,
                "the last record has neither peaks nor a count of them",
                "The file was probably cut short.",
            )
        yield record
