"""`library.build`: making a Yogimass library from runs, other libraries or a query's rows."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.engine.sorting import LIST_ROWS
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read import as_peak_lists, fields, parameter_tables
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.library import storage, vectors
from mzpeak_sql.library.entry import Entry, Identifiers
from mzpeak_sql.library.vectors import PeakLists
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_identifier

Row = dict[str, Any]
_CALLED = ("identifier", "name", "compound_name", "compoundname", "title", "spectrum_title", "id")
_DERIVED = (
    terms.MS_LEVEL,
    terms.TOTAL_ION_CURRENT,
    terms.BASE_PEAK_MZ,
    terms.BASE_PEAK_INTENSITY,
    terms.LOWEST_MZ,
    terms.HIGHEST_MZ,
)
_NOT_METADATA = ("mz", "intensity", "ion_mobility", "annotation", "identifier", "num_peaks")


def _collect_metadata(row: Row) -> Row:
    """An entry's metadata: the spectrum's parameters, overridden by the row's columns.

    Parameter names become lower-case keys. A parameter with several values becomes a list.
    """
    listed: dict[str, list[str]] = {}
    for item in row.pop("parameters", None) or ():
        if item["value"] and item["name"] and item["accession"] not in _DERIVED:
            listed.setdefault("_".join(item["name"].lower().split()), []).append(item["value"])
    found: Row = {
        key: values[0] if key in _CALLED or len(set(values)) == 1 else values
        for key, values in listed.items()
    }
    if "retention_time" in found:  # As in an MSP header, where the unit is unknown. Ours is in seconds.
        found["retention_time_as_given"] = found.pop("retention_time")
    if row.get("time") is not None:
        row["retention_time"] = round(float(row.pop("time")) * 60, 9)
    return found | {key: value for key, value in row.items() if value is not None}


def _make_entries(rows: list[Row], peaks: PeakLists) -> Iterator[Entry]:
    found = vectors.build_vectors(peaks)
    tokens, weights = vectors.format_tokens(found.mz).to_pylist(), found.intensity.tolist()
    for given, (start, stop) in zip(rows, pairwise(found.offsets.tolist()), strict=True):
        precursor_mz, row = given.get("precursor_mz"), _collect_metadata(given)
        called = next((key for key in _CALLED if str(row.get(key, ""))), None)
        if called not in (None, "identifier", "id"):
            row.setdefault("name", row[str(called)])
        metadata = {key: value for key, value in row.items() if key not in _NOT_METADATA}
        name = str(row[called]) if called else "spectrum"
        yield Entry(
            f"{row['run']} {name}" if called == "id" and "run" in row else name,
            precursor_mz,
            metadata,
            dict(zip(tokens[start:stop], weights[start:stop], strict=True)),
        )


def _read_archive(archive: Archive, run: str) -> Iterator[Entry]:
    own = archive.facet(SPECTRUM)
    precursor_mz, charge = fields.read_precursor_ion(archive)
    columns = {
        "run": pa.repeat(pa.scalar(run, TEXT), own.length),
        "spectrum_index": ragged.to_arrow(own.keys),
        "id": own.column("id", TEXT),
        "time": fields.read_time(archive, SPECTRUM),
        "polarity": fields.read_spectrum_polarity(archive, own),
        "precursor_mz": precursor_mz,
        "precursor_charge": charge.cast(pa.int64(), safe=False),
    }
    for rows, signal in as_peak_lists.stream_centroids(archive, as_peak_lists.select_identifiable(archive)):
        described = (
            pa.table(columns)
            .take(rows)
            .append_column("parameters", parameter_tables.list_parameters(own.take(rows)))
        )
        yield from _make_entries(
            described.to_pylist(), PeakLists.from_arrays(signal.offsets, signal.axis, signal.intensity())
        )


def _read_sources(sources: Any) -> Iterator[Entry]:
    for run, path in locate_runs(sources).items():
        yield from (
            storage.stream_entries(path)
            if storage.is_library_name(path)
            else _read_archive(open_run(path), run)
        )


def _gather_peak_lists(con: duckdb.DuckDBPyConnection | None, given: Any) -> duckdb.DuckDBPyRelation:
    """One row for each spectrum, with mz and intensity as lists.

    `given` has such lists, points, or rows of `spectra`.
    """
    relation = (
        sql_text.bind_query(con, sql_text.split_statements(con, given)[-1])
        if con and isinstance(given, str)
        else as_relation(con, given, "the source")
    )
    relation = relation.project(
        ", ".join(
            f"{quote_identifier(name)} AS {quote_identifier(name.lower())}" for name in relation.columns
        )
    )
    kinds = dict(zip(relation.columns, relation.types, strict=True))
    if {"mz", "intensity"} <= kinds.keys():
        if kinds["mz"].id in ("list", "array"):
            return relation
        keys = ", ".join(
            quote_identifier(name)
            for name in kinds
            if name not in ("mz", "intensity", "ion_mobility", "annotation")
        )
        return relation.aggregate(
            f"{keys}{', ' * bool(keys)}list(mz) AS mz, list(intensity) AS intensity", keys
        ).order("ALL")
    if con is None or not {"run", "spectrum_index"} <= kinds.keys():
        raise MzPeakError(
            "the rows need mz and intensity, or the run and spectrum_index of registered spectra"
        )
    joined = relation.query("_chosen", "FROM _with_centroids('_chosen')")
    assert joined is not None
    return joined


def _read_rows(con: duckdb.DuckDBPyConnection | None, given: Any) -> Iterator[Entry]:
    with translate_errors():
        relation = _gather_peak_lists(con, given).project(
            "* REPLACE (mz::DOUBLE[] AS mz, intensity::DOUBLE[] AS intensity)"
        )
        with relation.to_arrow_reader(8 * LIST_ROWS) as reader:
            for batch in reader:
                if batch["mz"].null_count:
                    raise MzPeakError("a row is not a registered spectrum, or its mz is NULL")
                peaks = PeakLists.from_lists(batch["mz"], batch["intensity"])
                rows = pa.Table.from_batches([batch]).drop_columns(["mz", "intensity"])
                yield from _make_entries(
                    rows.to_pylist() if rows.num_columns else [{} for _ in range(len(batch))], peaks
                )


def build(
    source: Any,
    path: Path,
    *,
    con: duckdb.DuckDBPyConnection | None = None,
    append: bool = False,
    overwrite: bool = False,
) -> int:
    """Make a Yogimass library, and return how many entries went in.

    `source` is what `connect` takes or another library; or rows, as a relation, a data frame or, with `con`, SQL.
    Rows have `mz` and `intensity`, or are rows of `spectra` on `con`. Their other columns become metadata.
    With `append` an existing library is updated, and `overwrite` then replaces entries and not the file.
    """
    is_path = isinstance(source, os.PathLike | list | tuple) or (
        isinstance(source, str) and (con is None or os.path.exists(source))
    )
    counts, distinct = {"all": 0, "empty": 0}, Identifiers()

    def name_entries(entries: Iterable[Entry]) -> Iterator[Entry]:
        for entry in entries:
            entry.identifier = distinct(entry.identifier)
            counts["all"] += 1
            counts["empty"] += not entry.vector
            yield entry

    entries = name_entries(_read_sources(source) if is_path else _read_rows(con, source))
    (storage.update if append else storage.write)(path, entries, overwrite=overwrite)
    if counts["empty"]:
        warnings.warn(
            f"{path}: {counts['empty']:,} entries have no peaks, so nothing can match them", stacklevel=2
        )
    return counts["all"]
