"""`write`: an archive from query results, data frames or a stream of records."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

import duckdb

from mzpeak_sql.api.connection import reopen_runs
from mzpeak_sql.api.from_results.assembly import Assembly
from mzpeak_sql.api.from_results.column_roles import CORE_NAMES
from mzpeak_sql.api.from_results.grouping import Unordered
from mzpeak_sql.api.from_results.inputs import Input
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.instance import get_instance
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, resolve_path
from mzpeak_sql.files.urls import StorageOptions
from mzpeak_sql.formats.mzpeak.write.options import Encoding, Generation, Layout, Options, Packaging, Zeros
from mzpeak_sql.formats.suffixes import check_spectra_name
from mzpeak_sql.formats.thin_waist import SpectrumBatch
from mzpeak_sql.formats.writing import open_output


def write(
    con: duckdb.DuckDBPyConnection | None,
    path: Path,
    *,
    spectra: Any = None,
    points: Any = None,
    chromatograms: Any = None,
    layout: Layout | None = None,
    encoding: Encoding | None = None,
    zeros: Zeros = "keep",
    metadata: Generation = "packed",
    container: Packaging | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    centroid: bool = False,
) -> None:
    """Write an mzPeak archive from query results. It appears whole or not at all.

    Each input is SQL text, a relation, an Arrow table or a data frame; `con` may be None without SQL.

    - `spectra` alone selects from registered runs, and everything that belongs to those spectra follows.
    - `spectra` with `points` gives the same spectra new signal.
    - `points` alone, or rows with `mz` and `intensity` lists, make a new run.
    - So does an iterable of `SpectrumRecord` or `SpectrumBatch` as `spectra`, which is read as a stream.
    - `chromatograms` has `time` (minutes) and `intensity`, or selects from the view of that name.

    The defaults are bit-exact. `zeros="strip"`, `zeros="mark"` and Numpress give up detail for size.
    `centroid=True` writes what `centroids()` gives in place of each profile.
    `path` may end in .mzML or .mgf, and may be an s3:// URL, for which `storage_options` default to those of `connect`.
    A name that says another format, such as .mzXML, is refused.
    """
    options = Options(layout, encoding, zeros, metadata, container, overwrite, centroid)
    check_spectra_name(resolve_path(path), container)
    write_results(
        con,
        resolve_path(path, storage_options),
        {"spectra": spectra, "points": points, "chromatograms": chromatograms},
        options,
    )


def write_results(
    con: duckdb.DuckDBPyConnection | None,
    path: Path,
    given: dict[str, Any],
    options: Options,
    queried_elsewhere: Sequence[Catalog] = (),
    open_elsewhere: Sequence[Catalog] = (),
) -> None:
    """Write the inputs in `given`, whose keys are "spectra", "points" and "chromatograms".

    The key "" holds a query whose columns decide which of the three it is. The extension gives rows that
    another database computed, and so names the catalogs which that query read, and those that are open there.
    """
    if con is None:
        with duckdb.connect() as own:
            return write_results(own, path, given, options, queried_elsewhere, open_elsewhere)
    if not isinstance(con, duckdb.DuckDBPyConnection):
        raise MzPeakError(
            f"the first argument of write must be a connection or None, not {type(con).__name__}"
        )
    with translate_errors():
        instance = get_instance(con)
        registered = [*instance.catalogs(con), *open_elsewhere]
    path, inputs, queried, records = instance.add_credentials(resolve_path(path)), {}, {}, None
    try:
        for role, rows in given.items():
            if role in ("spectra", "points") and _is_records(rows):
                if given["spectra"] is not None and given["points"] is not None:
                    raise MzPeakError("records hold both spectra and points", remedy="Pass them alone.")
                records = rows
            elif rows is not None:
                with instance.watch_bindings() as catalogs:
                    found = Input(con, rows, role or "the query", CORE_NAMES)
                found.role = role or _infer_role(found, given)
                inputs[found.role], queried[found.role] = found, catalogs or list(queried_elsewhere)
        if not inputs and records is None:
            raise MzPeakError("there is nothing to write", remedy="Pass spectra, points or chromatograms.")
    except MzPeakError as error:
        raise error.within(os.fspath(path)) from error.__cause__
    assembly = Assembly(
        inputs.get("spectra"),
        inputs.get("points"),
        inputs.get("chromatograms"),
        queried,
        registered,
        records,
    )
    while True:
        try:
            with open_output(path, options) as writer:
                assembly.run(writer)
        except Unordered:
            continue
        return reopen_runs(con, path)


def _is_records(rows: Any) -> bool:
    tables = (str, bytes, dict, duckdb.DuckDBPyRelation)
    is_table = isinstance(rows, tables) or hasattr(rows, "__arrow_c_stream__") or hasattr(rows, "columns")
    return isinstance(rows, SpectrumBatch) or (isinstance(rows, Iterable) and not is_table)


def _infer_role(rows: Input, given: dict[str, Any]) -> str:
    if "mz" in rows.columns:
        role = "points"
    elif "chromatogram_index" in rows.columns or {"time", "intensity"} <= set(rows.columns):
        role = "chromatograms"
    else:
        role = "spectra"
    if given.get(role) is not None:
        raise MzPeakError(f"the query gives {role}, and so does the option of that name")
    return role
