"""Times whose unit a file does not state."""

from __future__ import annotations

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.source_warnings import note_doubt


def default_to_seconds(unit: str | None) -> str:
    if unit is None:
        note_doubt("the file gives times without a unit; they are taken to be seconds")
    return unit or terms.SECOND
