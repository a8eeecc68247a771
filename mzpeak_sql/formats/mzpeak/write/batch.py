"""What the writer takes: consecutive spectra or chromatograms, with their facets and signal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.entities import Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.signal import Signal, find_common_type
from mzpeak_sql.support import ragged

# By facet name; None is the entity's own. Keys are the final indices, ascending.
Facets = dict[str | None, Facet]


@dataclass(frozen=True)
class Batch:
    entity: Entity
    facets: Facets
    signal: Signal
    peaks: Signal | None = None  # Centroids stored beside the signal.


def slice_facets(facets: Facets, start: int, stop: int) -> Facets:
    """The rows that belong to the indices from `start` up to `stop`."""
    found = {}
    for name, facet in facets.items():
        begin, end = np.searchsorted(facet.keys, [start, stop]).tolist()
        found[name] = Facet(end - begin, {key: column[begin:end] for key, column in facet.columns.items()})
    return found


def merge_types(name: str, kinds: Iterable[pa.DataType]) -> pa.DataType:
    """A type that holds all these, with the fields of structs matched by name."""
    known = [kind for kind in dict.fromkeys(kinds) if not pa.types.is_null(kind)]
    if len(known) < 2 or not any(map(pa.types.is_nested, known)):
        return find_common_type(known)
    if all(map(ragged.is_list, known)):
        return pa.large_list(merge_types(name, (kind.value_type for kind in known)))
    if not all(map(pa.types.is_struct, known)):
        raise MzPeakError(f"the column {name} has types that do not go together ({known[0]} and {known[1]})")
    fields: dict[str, list[pa.DataType]] = {}
    for kind in known:
        for field in kind:
            fields.setdefault(field.name, []).append(field.type)
    return pa.struct([(key, merge_types(key, types)) for key, types in fields.items()])


def stack_facets(facets: Sequence[Facet]) -> Facet:
    """One facet's rows after another's. A column that one lacks is null there."""
    if len(facets) == 1:
        return facets[0]
    structs = [facet.struct() for facet in facets]
    kind = merge_types("", (rows.type for rows in structs))
    return Facet.from_struct(pa.concat_arrays([parameters.conform(rows, kind) for rows in structs]))
