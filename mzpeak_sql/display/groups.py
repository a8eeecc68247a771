"""Which column of a sample sheet sorts the runs into groups, for colouring them."""

from __future__ import annotations

import re

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError

_GROUP_HEADERS = re.compile(r"(?i)factor value|\b(group|condition|treatment|class|genotype)s?\b")
_MOST_GROUPS = 10
UNGROUPED = "(none)"


def _read_texts(sheet: pa.Table, column: str) -> list[str]:
    return [UNGROUPED if cell in (None, "") else str(cell) for cell in sheet[column].to_pylist()]


def choose_group_column(sheet: pa.Table, wanted: str | None) -> str | None:
    """The column `wanted`, or else one with a header such as "group", or else the first whose few values repeat."""
    columns: list[str] = sheet.column_names[1:]
    if wanted is not None:
        if not (found := [name for name in columns if name.casefold() == wanted.casefold()]):
            raise MzPeakError(
                f"the sample sheet has no column {wanted!r}", remedy=f"It has {', '.join(columns)}."
            )
        return found[0]
    counts = {name: len(set(_read_texts(sheet, name))) for name in columns}
    named = [name for name in columns if _GROUP_HEADERS.search(name.replace("_", " "))]
    varied = [name for name in named if counts[name] > 1]
    repeating = [name for name in columns if 1 < counts[name] <= min(_MOST_GROUPS, len(sheet) - 1)]
    return next(iter(varied + repeating + named), None)


def read_groups(sheet: pa.Table, column: str) -> dict[str, str]:
    """Each run's group, in the sheet's order. A run with several rows is in a group named after all of them."""
    found: dict[str, dict[str, None]] = {}
    for run, group in zip(sheet["run"].to_pylist(), _read_texts(sheet, column), strict=True):
        if run is not None:
            found.setdefault(run, {})[group] = None
    return {run: ", ".join(groups) for run, groups in found.items()}
