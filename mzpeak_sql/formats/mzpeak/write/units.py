"""What a term's column may hold: one unit, and nothing that the row's parameter list has too."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT, inflect, parse_meaning
from mzpeak_sql.formats.mzpeak.read.facet import Facet, rescale_times
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETER, TEXT, VALUE
from mzpeak_sql.formats.mzpeak.write.values import find_differences
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools

_TIME_UNITS = {
    "time": terms.MINUTE,
    inflect(terms.SCAN_START_TIME): terms.MINUTE,
    inflect(terms.INJECTION_TIME): terms.MILLISECOND,
}


def convert_times(facet: Facet) -> Facet:
    """With times in the units of the specification, by the same arithmetic as the views use."""
    for name, unit in _TIME_UNITS.items():
        values, units = facet.columns.get(name), facet.columns.get(name + UNIT)
        if values is None or units is None:
            continue
        with suppress(MzPeakError):  # A value or unit that is not a time is left as it is.
            if set(pc.unique(units).to_pylist()) - {unit, None}:
                values = rescale_times(parameters.as_numbers(values, name), units, unit)
            stated = None if name == "time" else pa.repeat(pa.scalar(unit, TEXT), facet.length)
            facet = facet.replace_columns({name: values, name + UNIT: stated})
    return facet


def can_list(name: str, column: pa.Array) -> bool:
    """Whether a parameter list can hold this column's values, and show them as the column did."""
    accession = parse_meaning(name).accession
    is_scalar = ragged.is_number(column.type) or ragged.is_text(column.type)
    return is_scalar and accession not in (None, terms.POLARITY, *terms.CATEGORIES)


def move_to_parameters(facet: Facet, name: str, rows: Bools) -> Facet:
    """With a term's values in the chosen rows at the head of the parameter lists, each with its own unit."""
    column, found = facet.columns[name], parse_meaning(name)
    rows = rows & ragged.is_present(column)
    moved = ragged.to_arrow(np.flatnonzero(rows))
    kind = column.type
    slot = "string" if ragged.is_text(kind) else "integer" if pa.types.is_integer(kind) else "float"
    added = pa.StructArray.from_arrays(
        [
            parameters.conform(pa.StructArray.from_arrays([column.take(moved)], [slot]), VALUE),
            *(pa.repeat(pa.scalar(text, TEXT), len(moved)) for text in (found.accession, found.label)),
            facet.column(name + UNIT, TEXT).take(moved),
        ],
        fields=list(PARAMETER),
    )
    offsets, items = ragged.unlist(facet.parameters)
    order = np.argsort(np.concatenate([np.flatnonzero(rows), ragged.find_owners(offsets)]), kind="stable")
    lists = ragged.make_lists(
        ragged.make_offsets(np.diff(offsets) + rows),
        pa.concat_arrays([added, parameters.conform(items, PARAMETER)]).take(ragged.to_arrow(order)),
    )
    kept = column.take(ragged.to_arrow(np.arange(facet.length), ~rows))
    return facet.replace_columns({"parameters": lists, name: kept})


def drop_listed_copies(facet: Facet, name: str) -> Facet:
    """Without the parameters that say exactly what a term's column says in their row."""
    column, term = facet.columns[name], parse_meaning(name).accession
    offsets, items = ragged.unlist(facet.parameters)
    owners = ragged.to_arrow(ragged.find_owners(offsets))
    value, accession, _, unit = items.flatten()
    stated = parameters.as_texts(column).take(owners)
    if term in terms.CATEGORIES:  # The column holds a child term, which a list has without a value.
        same = ragged.is_true(pc.equal(accession, stated)) & ~ragged.is_present(parameters.as_texts(value))
    else:
        same = ragged.is_true(pc.equal(accession, term)) & ~find_differences(
            parameters.as_texts(value), stated
        )
        same &= ragged.is_present(stated) & ~find_differences(
            unit, facet.column(name + UNIT, TEXT).take(owners)
        )
    kept = np.flatnonzero(~same)
    lists = ragged.make_lists(np.searchsorted(kept, offsets), items.take(ragged.to_arrow(kept)))
    return facet.replace_columns({"parameters": lists})
