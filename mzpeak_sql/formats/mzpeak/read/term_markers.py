"""Columns whose mapping has a `term_marker`: each stands for a parameter without a value."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import Meaning
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETER, TEXT, VALUE
from mzpeak_sql.support import ragged


def belongs_in_list(found: Meaning, kind: pa.DataType) -> bool:
    """Whether a marker is read into the parameter list. A column of a category that we know stays a column."""
    is_known = found.accession in terms.CATEGORIES or found.accession == terms.POLARITY
    return found.accession is not None and (
        pa.types.is_boolean(kind) or (ragged.is_text(kind) and not is_known)
    )


def append_marked(lists: pa.Array, found: Meaning, values: pa.Array) -> pa.Array:
    """Each row's parameters, and the column's own term where it is true, or the child term that it holds."""
    if pa.types.is_boolean(values.type):
        rows = np.flatnonzero(ragged.is_true(values))
        accessions, names = (
            pa.repeat(pa.scalar(text, TEXT), len(rows)) for text in (found.accession, found.label)
        )
    else:
        rows = np.flatnonzero(ragged.is_present(values))
        accessions = values.take(ragged.to_arrow(rows)).cast(TEXT)
        at = pc.index_in(accessions, pa.array(terms.NAMES, TEXT))
        names = pc.coalesce(pa.array(terms.NAMES.values(), TEXT).take(at), accessions)
    slots = [pa.nulls(len(rows), VALUE), accessions, names, pa.nulls(len(rows), TEXT)]
    offsets, items = ragged.unlist(lists)
    items = pa.concat_arrays([items, pa.StructArray.from_arrays(slots, fields=list(PARAMETER))])
    owners = np.concatenate([ragged.find_owners(offsets), rows])
    order = np.argsort(owners, kind="stable")
    offsets = np.searchsorted(owners[order], np.arange(len(lists) + 1))
    return parameters.conform(
        ragged.make_lists(offsets, items.take(ragged.to_arrow(order))), parameters.PARAMETERS
    )
