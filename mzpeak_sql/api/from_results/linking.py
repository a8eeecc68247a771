"""Finding the registered spectra or chromatograms that a result's rows stand for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.engine import metadata_tables
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.extra_columns import find_stored_extras
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described
from mzpeak_sql.formats.mzpeak.write.edits import get_fields
from mzpeak_sql.formats.mzpeak.write.result_columns import Columns
from mzpeak_sql.formats.mzpeak.write.selection import Selection
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints


def index_runs_by_name(catalogs: Sequence[Catalog]) -> dict[str, list[Archive]]:
    """The archives under each run name.

    A name has several if different schemas register different files under it.
    """
    found: dict[str, dict[str, Archive]] = {}
    for catalog in catalogs:
        for name, archive in catalog.runs.items():
            found.setdefault(name, {}).setdefault(archive.path, archive)
    return {name: list(archives.values()) for name, archives in found.items()}


def cast_to_integers(values: pa.Array, name: str) -> Ints:
    if values.null_count:
        raise MzPeakError(f"a row has no {name}")
    try:
        return ragged.view_values(values.cast(pa.int64()))
    except pa.ArrowException:
        raise MzPeakError(f"the column {name} must hold whole numbers") from None


def link_rows(
    entity: Entity, rows: Columns, key: str, runs: dict[str, list[Archive]], keep_order: bool
) -> tuple[Selection, Ints]:
    """Find the stored spectra or chromatograms that the rows name.

    Returns them, and the row that named each.
    """
    indices = cast_to_integers(rows[key], key)
    if "run" in rows:
        named = pc.unique(rows["run"].cast(TEXT)).to_pylist()
        for name in named:
            if name not in runs:
                raise MzPeakError(f"there is no registered run {name!r} to take the {entity.plural} from")
        names = [name for name in runs if name in named] or list(runs)[: len(runs) == 1]
        sources = ragged.view_values(pc.index_in(rows["run"].cast(TEXT), pa.array(names, TEXT))).astype(
            np.int64
        )
    elif len(runs) == 1:
        names, sources = list(runs), np.zeros(len(indices), np.int64)
    else:
        raise MzPeakError(f"{entity.plural} lacks the column run, and {len(runs)} runs are registered")
    for name in names:
        if len(runs[name]) > 1:
            paths = " and ".join(archive.name for archive in runs[name])
            raise MzPeakError(
                f"the run {name!r} could be {paths}", remedy="Select from the views of one schema."
            )
    archives = [runs[name][0] for name in names]

    order = np.lexsort((indices, sources))
    twice = order[1:][(np.diff(indices[order]) == 0) & (np.diff(sources[order]) == 0)]
    if len(twice):
        place = f"run {names[sources[twice[0]]]}, {entity.place(indices[twice[0]])}"
        raise MzPeakError("it is selected twice", place=place, remedy="Use SELECT DISTINCT or a SEMI JOIN.")
    order = np.arange(len(indices)) if keep_order else order
    selection = Selection(entity, archives, sources[order], indices[order])
    for archive, new in selection.group_by_source():
        check_signal_is_described(archive, entity)
        found = ragged.find_keys(archive.facet(entity).keys, selection.indices[new])[1]
        if not found.all():
            raise MzPeakError(
                f"there is no {entity.place(selection.indices[new][found.argmin()])}", archive.name
            )
    return selection, order


def read_core_columns(selection: Selection) -> dict[str, pa.Array]:
    """What the views show for the selected entries."""
    entity = selection.entity
    fill = (
        metadata_tables.build_spectrum_records if entity is SPECTRUM else metadata_tables.build_chromatograms
    )
    parts: dict[str, list[pa.Array]] = {}
    for archive, new in selection.group_by_source():
        rows = ragged.to_arrow(np.searchsorted(archive.facet(entity).keys, selection.indices[new]))
        for name, column in fill(archive).items():
            if name in get_fields(entity):
                parts.setdefault(name, []).append(
                    column.take(rows).cast(get_fields(entity)[name].type, safe=False)
                )
    return {name: selection.restore_order(arrays) for name, arrays in parts.items()}


def map_stored_names(selection: Selection) -> dict[str, str]:
    """Map each extra column of the view, in lower case, to the name that the column has in a Facet."""
    table = TABLES[selection.entity.plural]
    return {
        name.lower(): column.meaning.name
        for archive in selection.archives
        for name, _, column in find_stored_extras(archive, table)
    }
