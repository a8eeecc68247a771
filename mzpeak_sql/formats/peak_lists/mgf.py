"""The records of an MGF file."""

from __future__ import annotations

from collections.abc import Iterator

from mzpeak_sql.formats.peak_lists.lines import HeaderLine, Record, make_line_error, parse_header, read_pieces
from mzpeak_sql.formats.source_warnings import note_doubt

_OUTSIDE = "outside a block, with no BEGIN IONS before"


def read_records(path: str) -> Iterator[Record]:
    """Headers outside the blocks hold for every later block that does not have its own.

    Lines of numbers outside the blocks are Mascot's queries by mass alone, which are no spectra.
    """
    shared, record, used = Record(1), None, 0
    masses: list[int] = []  # The first line of each stretch of numbers outside the blocks.
    for line, text, is_peaks in read_pieces(path):
        mark = "".join(text.split()).upper() if len(text) < 20 else ""
        if mark == "BEGINIONS":
            if record is not None:
                raise make_line_error(line, f"the block from line {record.line} has no END IONS")
            record = Record(line)
        elif record is None and is_peaks:
            if any(item.key in ("pepmass", "title") and item.line > used for item in shared.headers):
                raise make_line_error(line, f"peaks stand {_OUTSIDE}")
            masses.append(line)
        elif record is None and mark == "ENDIONS":
            if masses and masses[-1] > used:
                raise make_line_error(masses[-1], f"peaks stand {_OUTSIDE}")
            raise make_line_error(line, f"END IONS stands {_OUTSIDE}")
        elif record is not None and mark == "ENDIONS":
            own = {item.key for item in record.headers}
            record.headers += [item for item in shared.headers if item.key not in own]
            yield record
            record, used = None, line
        elif text:
            item = text if is_peaks else parse_header(line, text, "=")
            # Concatenated files each bring their own global headers.
            if record is None and isinstance(item, HeaderLine):
                shared.headers = [h for h in shared.headers if h.key != item.key or h.line > used]
            (record or shared).add(line, item)
    if record is not None:
        raise make_line_error(record.line, "the block has no END IONS", "The file was probably cut short.")
    if masses and not used:
        raise make_line_error(masses[0], f"peaks stand {_OUTSIDE}")
    if masses:
        note_doubt(
            f"line {masses[0]}: masses outside BEGIN IONS and END IONS are no spectra, and are left out"
        )
