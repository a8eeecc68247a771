"""Reading a sample sheet (a workbook, CSV, TSV or SDRF), and matching each of its rows to a run."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from unicodedata import normalize

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.spreadsheets import Sheet, read_sheet, tabulate_sheet
from mzpeak_sql.formats import registry

# Headers of the column that names the runs' files, in lower case and without punctuation. The best come
# first.
_FILE_HEADERS = [
    "commentdatafile",
    "filename",
    "file",
    "rawfile",
    "datafile",
    "rawfilename",
    "rawspectraldatafile",
    "spectrafilepath",
    "filepath",
    "path",
    "run",
    "runname",
    "commentfileuri",
]
# A sheet may name a run by its file, or by the instrument's file that it was made from.
_READ = "|".join(re.escape(suffix) for entry in registry.list_read() for suffix in entry.suffixes)
_EXTENSIONS = re.compile(rf"(?i)(\.({_READ}|mzxml|gz|zip|raw|d|wiff2?|scan|lcd|cdf))+$")


def _split_path(path: str) -> list[str]:
    """The file's bare name, then its folders upwards: a/b/run.mzML gives ["run", "b", "a"]."""
    return re.split(r"[/\\]+", _EXTENSIONS.sub("", normalize("NFC", path).rstrip("/\\")))[::-1]


def _rank_header(header: str) -> int:
    key = re.sub(r"[\W_]", "", header.lower())
    return _FILE_HEADERS.index(key) if key in _FILE_HEADERS else len(_FILE_HEADERS)


class _Runs:
    def __init__(self, paths: Mapping[str, str]) -> None:
        self._paths = paths
        self._by_name: dict[str, dict[str, list[str]]] = {}
        for run, path in paths.items():
            self._by_name.setdefault(_split_path(path)[0].casefold(), {})[run] = _split_path(path)

    def find_named(self, cell: str) -> list[str]:
        """The runs that a cell names.

        Where several files have that name, letter case and then folders narrow them down.
        """
        given = _split_path(cell)
        found = self._by_name.get(given[0].casefold(), {})
        for depth, part in enumerate(given):
            found = {
                run: parts for run, parts in found.items() if parts[depth : depth + 1] == [part]
            } or found
        return list(found) or [cell] * (cell in self._paths)


def _list_some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:5]) + f" and {len(listed) - 5} more" * (len(listed) > 5)


def _find_file_column(sheet: Sheet, runs: _Runs) -> int:
    """The position of the column that names the runs' files.

    Of the columns that match runs, one with a header from _FILE_HEADERS wins over one that matches by chance.
    """
    ranked = []
    for at, header in enumerate(sheet.headers):
        matches = sum(bool(runs.find_named(cells[at])) for _, cells in sheet.rows)
        ranked.append(
            (not matches, _rank_header(header) == len(_FILE_HEADERS), -matches, _rank_header(header), at)
        )
    unmatched, unnamed, *_, column = min(ranked)
    if unmatched and unnamed:
        raise MzPeakError(
            "no column names the runs' files",
            remedy=f"Call that column file. The columns are: {', '.join(sheet.headers)}.",
        )
    return column


def read_sample_sheet(path: str, paths: Mapping[str, str]) -> pa.Table:
    """The sheet with `run` as its first column. `paths` maps run names to files.

    A row that matches no run gets a null `run`, and a warning.
    """
    runs, found = _Runs(paths), list[str | None]()
    sheet = read_sheet(
        path,
        lambda cells: (
            min(map(_rank_header, cells)) < len(_FILE_HEADERS) and not any(map(runs.find_named, cells))
        ),
    )
    try:
        column = _find_file_column(sheet, runs)
        for place, cells in sheet.rows:
            if len(named := runs.find_named(cells[column])) > 1:
                raise MzPeakError(
                    f"{cells[column]!r} could be the runs {_list_some(named)}",
                    place=place,
                    remedy="Give its folder too.",
                )
            found.append(named[0] if named else None)
    except MzPeakError as error:
        raise error.within(path) from None
    counts = Counter(found)
    for complaint, names in {
        "rows that match no run": [
            f"{place} ({cells[column]})"
            for (place, cells), run in zip(sheet.rows, found, strict=True)
            if run is None
        ],
        "runs that have no row": [run for run in paths if not counts[run]],
        "runs that have several rows, so that a join repeats them": [run for run in paths if counts[run] > 1],
    }.items():
        if names:
            warnings.warn(f"{path}: {complaint}: {_list_some(names)}", stacklevel=2)
    return tabulate_sheet(sheet, taken=["run"]).add_column(0, "run", pa.array(found, pa.string()))
