"""What a picture needs and its rows do not hold, looked up in the runs that are connected."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import pyarrow as pa

from mzpeak_sql.engine.instance import list_open_runs
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.image_geometry import describe_image

T = TypeVar("T")
Transitions = dict[str, tuple[str, float, float]]


def _ask_run(run: str, read: Callable[[Archive], T]) -> T | None:
    """The answer for the open run of this name. Two connections can have runs of one name, which must agree."""
    answers = []
    for name, archive in list_open_runs():
        if name == run:
            with suppress(MzPeakError):
                archive.check_unchanged()
                answers.append(read(archive))
    return answers[0] if answers and all(answer == answers[0] for answer in answers) else None


def find_pixel_size(run: str) -> list[float] | None:
    """A pixel's width and height in micrometres, if the run says."""
    return _ask_run(run, lambda archive: (describe_image(archive) or {}).get("pixel_size_um"))


def find_transitions(run: str, key: str) -> Transitions:
    """The id, precursor and product m/z (or 0) of a run's stored traces, by the text of their column `key`."""

    def read(archive: Archive) -> Transitions:
        columns = TABLES["chromatograms"].fill(archive)
        chosen = [columns.get(name) for name in (key, "id", "precursor_mz", "product_mz")]
        if any(column is None for column in chosen):
            return {}
        rows = zip(*(pa.array(column).to_pylist() for column in chosen), strict=True)
        return {str(value): (name, q1 or 0, q3 or 0) for value, name, q1, q3 in rows}

    return _ask_run(run, read) or {}
