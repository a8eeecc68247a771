"""Times whose unit a file does not state."""

from __future__ import annotations

import warnings

from mzpeak_sql.chemistry import terms


def default_to_seconds(unit: str | None) -> str:
    if unit is None:
        warnings.warn("the file gives times without a unit; they are taken to be seconds", stacklevel=2)
    return unit or terms.SECOND
