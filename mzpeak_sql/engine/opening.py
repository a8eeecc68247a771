"""From sources to a catalog, with or without the runs that cannot be read."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

import pyarrow as pa

from mzpeak_sql.engine.catalog import SKIPPED_RUNS, Catalog
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, Sources, resolve_path
from mzpeak_sql.files.urls import StorageOptions, Url
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.caveats import warn_of_calibration, warn_of_left_out
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.support.threads import map_in_parallel

OnError = Literal["raise", "skip"]
_REQUESTS_AT_A_TIME = 16


def should_skip(on_error: str) -> bool:
    if on_error not in ("raise", "skip"):
        raise MzPeakError(f"on_error must be 'raise' or 'skip', not {on_error!r}")
    return on_error == "skip"


def open_and_check(path: str, thoroughly: bool) -> Archive:
    """Open a run.

    With `thoroughly`, check its metadata and array indexes now, while on_error="skip" can still skip it.
    """
    archive = open_run(path)
    if not thoroughly:
        if isinstance(path, Url):  # Fetch the footers now, while the runs are opened in parallel.
            for member in archive.known.values():
                with suppress(MzPeakError):
                    _ = member.schema
        return archive
    for member in archive.known.values():
        _ = member.schema
    for entity in ENTITIES.values():
        check_signal_is_described(archive, entity)
        for signal in archive.list_signal_members(entity):
            if not signal.is_empty:
                with signal.member.locate_errors():
                    signal.check_decodable(["intensity"])
    return archive


def build_study_tables(
    paths: Mapping[str, str],
    errors: Mapping[str, MzPeakError],
    sample_sheet: Path | None,
    storage_options: StorageOptions = None,
) -> dict[str, pa.Table]:
    """The tables that belong to no one run. Skipped runs are warned of."""
    rows = [
        {"run": run, "path": str(paths[run]), "error": str(error.within(paths[run]))}
        for run, error in errors.items()
    ]
    for row in rows:
        warnings.warn(f"the run {row['run']} is skipped: {row['error']}", stacklevel=2)
    if errors and len(errors) == len(paths):
        warnings.warn("no run could be read, so every view is empty", stacklevel=2)
    tables = {"skipped_runs": pa.Table.from_pylist(rows, SKIPPED_RUNS)}
    if sample_sheet is not None:
        from mzpeak_sql.engine.sample_sheets import read_sample_sheet

        if not isinstance(sample_sheet, str | os.PathLike):
            raise MzPeakError(f"sample_sheet must be a path, not {type(sample_sheet).__name__}")
        tables["sample_sheet"] = read_sample_sheet(resolve_path(sample_sheet, storage_options), paths)
    return tables


def open_catalog(
    sources: Sources | None,
    on_error: OnError = "raise",
    sample_sheet: Path | None = None,
    storage_options: StorageOptions = None,
) -> Catalog:
    skip = should_skip(on_error)
    paths = locate_runs(sources, storage_options, lenient=skip)

    def try_open(path: str) -> Archive | MzPeakError:
        try:
            return open_and_check(path, skip)
        except MzPeakError as error:
            if not skip:
                raise
            return error

    waiting = any(isinstance(path, Url) for path in paths.values())
    found = dict(
        zip(
            paths,
            map_in_parallel(try_open, list(paths.values()), _REQUESTS_AT_A_TIME if waiting else 1),
            strict=True,
        )
    )
    errors = {run: error for run, error in found.items() if isinstance(error, MzPeakError)}
    runs = {run: archive for run, archive in found.items() if isinstance(archive, Archive)}
    catalog = Catalog(runs, build_study_tables(paths, errors, sample_sheet, storage_options))
    warn_of_calibration(catalog.archives)
    warn_of_left_out(catalog.archives)
    return catalog
