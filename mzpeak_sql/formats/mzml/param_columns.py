"""Turning mzML parameters into a facet (a table of metadata), in which common terms get columns of their own."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.params import Param
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT, inflect
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETER, TEXT
from mzpeak_sql.formats.time_units import default_to_seconds
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

_INTEGERS = (terms.MS_LEVEL, terms.CHARGE, *terms.PIXELS.values())
_TEXTS = (terms.TITLE, terms.FILTER_STRING)
_FLAGS = {terms.POLARITY: (terms.POSITIVE, terms.NEGATIVE), **terms.CATEGORIES}
_OWN = (
    *(terms.MS_LEVEL, terms.POLARITY, terms.REPRESENTATION, terms.SPECTRUM_TYPE, terms.CHROMATOGRAM_TYPE),
    *(
        terms.LOWEST_MZ,
        terms.HIGHEST_MZ,
        terms.BASE_PEAK_MZ,
        terms.BASE_PEAK_INTENSITY,
        terms.TOTAL_ION_CURRENT,
    ),
    *(terms.LOWEST_WAVELENGTH, terms.HIGHEST_WAVELENGTH, terms.TITLE),
)
PROMOTED: dict[str | None, Collection[str]] = {
    None: _OWN,
    "scan": (terms.SCAN_START_TIME, terms.FILTER_STRING, terms.INJECTION_TIME, *terms.PIXELS.values()),
    "scan_windows": (terms.WINDOW_LOWER, terms.WINDOW_UPPER),
    "isolation_window": (terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER),
    "selected_ion": (terms.SELECTED_MZ, terms.CHARGE, terms.PEAK_INTENSITY),
    "activation": (),  # The reference reader looks for these in the list only.
}
# The terms that the views read as numbers.
_NUMBERS = {term for promoted in PROMOTED.values() for term in promoted} - {*_TEXTS, *_FLAGS}
_NUMBERS |= {terms.COLLISION_ENERGY, *terms.MOBILITY_VALUES}
_NUMBERS |= {terms.ISOLATION_LOWER_LIMIT, terms.ISOLATION_UPPER_LIMIT, terms.ISOLATION_WIDTH}
# In a template, this and a number stand for the value at that position. XML cannot hold the character.
STAND_IN = "\0"


class ElementRows:
    """Elements of one kind: what each belongs to, its attributes and its parameters."""

    def __init__(self) -> None:
        self.owners: list[int] = []
        self.attributes: list[dict[str, str]] = []
        self.lists: list[list[Param]] = []

    def add(self, owner: int, attributes: dict[str, str]) -> list[Param]:
        """Returns the new row's list, to be filled."""
        self.owners.append(owner)
        self.attributes.append(attributes)
        self.lists.append([])
        return self.lists[-1]


class ValueCollector:
    """The values that templates stand in for. They are copied out of their arrays, which may hold far more."""

    def __init__(self) -> None:
        self._source = pa.array([], TEXT)
        self._starts: list[int] = []
        self._counts: list[int] = []
        self._copies: list[pa.Array] = []
        self._total = 0

    def add(self, source: pa.Array, start: int, count: int) -> int:
        """Returns the position that these values will have when joined."""
        if source is not self._source:
            self._copy_ranges()
            self._source = source
        self._starts.append(start)
        self._counts.append(count)
        self._total += count
        return self._total - count

    def _copy_ranges(self) -> None:
        places = ragged.expand_ranges(np.array(self._starts, np.int64), np.array(self._counts, np.int64))
        self._copies.append(self._source.take(ragged.to_arrow(places)))
        self._starts, self._counts = [], []

    def join(self) -> pa.Array:
        self._copy_ranges()
        return pa.concat_arrays(self._copies)


class ElementColumns:
    """The elements of a batch, in which those of a template are repeated with each spectrum's own values."""

    def __init__(self, rows: ElementRows, picks: Ints, first_values: Ints, values: pa.Array) -> None:
        """For each owner in the batch, `picks` is its number in `rows`, and `first_values` its place in `values`."""
        owners = np.array(rows.owners, np.int64)
        starts = np.searchsorted(owners, picks)
        counts = np.searchsorted(owners, picks, "right") - starts
        self._rows, self._values = rows, values
        self.owners = np.repeat(np.arange(len(picks)), counts)
        self.picks, self.first_values = ragged.expand_ranges(starts, counts), first_values[self.owners]

    def _pick_texts(self, texts: list[str | None], picks: Ints, first_values: Ints) -> pa.Array:
        """The picked texts, with values in place of stand-ins."""
        given = pa.array(texts, TEXT)
        stands_in = pc.starts_with(given, STAND_IN)
        if not stands_in.true_count:
            return given.take(ragged.to_arrow(picks))
        numbers = pc.utf8_slice_codeunits(pc.if_else(stands_in, given, None), 1).cast(pa.int64())
        gaps = ragged.fill_nulls(numbers, -1)[picks]
        places = np.where(gaps < 0, len(self._values) + picks, first_values + gaps)
        return pa.concat_arrays([self._values, given]).take(ragged.to_arrow(places))

    def attribute(self, name: str) -> pa.Array | None:
        texts = [found.get(name) for found in self._rows.attributes]
        return self._pick_texts(texts, self.picks, self.first_values) if any(texts) else None

    def list_attribute(self, name: str) -> list[str | None]:
        texts = [found.get(name) for found in self._rows.attributes]
        picked = self._pick_texts(texts, self.picks, self.first_values)
        return list(picked.to_numpy(zero_copy_only=False))

    def facet(self, kind: str | None, place: Callable[[int], str]) -> Facet:
        """The rows as a facet. `place(row)` names a row's spectrum or chromatogram for error messages."""
        flat = [found for row in self._rows.lists for found in row]
        bounds = ragged.make_offsets([len(found) for found in self._rows.lists])
        count, counts = len(self.picks), np.diff(bounds)[self.picks]
        # For each parameter of the batch, `picks` is its position in `flat`, `accession`, `name` and `unit`.
        offsets, picks = ragged.make_offsets(counts), ragged.expand_ranges(bounds[self.picks], counts)
        owners = ragged.find_owners(offsets)
        accession, name, unit = (pa.array([found[at] for found in flat], TEXT) for at in (0, 1, 3))
        value = self._pick_texts([found[2] for found in flat], picks, self.first_values[owners])
        is_number = np.array([found[4] for found in flat], np.bool_)[picks]
        coded = accession.dictionary_encode()
        codes, known = ragged.fill_nulls(coded.indices, -1)[picks], coded.dictionary.to_pylist()

        def find_holders(accessions: Collection[str]) -> Ints:
            return np.flatnonzero(
                np.append([term in accessions for term in known], False).astype(np.bool_)[codes]
            )

        numeric = find_holders(_NUMBERS)
        is_number[numeric] = True
        numbers = np.full(len(picks), np.nan)
        value, numbers[numeric] = _parse_numbers(
            value, numeric, lambda at: (flat[picks[at]][1], place(owners[at]))
        )

        columns, listed = {}, np.ones(len(picks), np.bool_)
        for term in PROMOTED[kind]:
            at = find_holders(_FLAGS.get(term, (term,)))
            if term in _NUMBERS:
                at = at[
                    (numbers[at] == np.floor(numbers[at])) if term in _INTEGERS else ~np.isnan(numbers[at])
                ]
            at = at[ragged.is_present(value)[at]] if term in _TEXTS else at
            if not len(at):
                continue
            first, found = ragged.find_keys(owners[at], np.arange(count))
            listed[at[first[found]]] = False
            index = ragged.to_arrow(picks[at[first]], found)
            if term == terms.POLARITY:
                values = pc.if_else(pc.equal(accession.take(index), terms.POSITIVE), 1, -1)
            elif term in _NUMBERS:
                values = ragged.to_arrow(numbers[at[first]], found).cast(
                    pa.int64() if term in _INTEGERS else pa.float64()
                )
                columns[inflect(term) + UNIT] = units = unit.take(index)
                if term == terms.SCAN_START_TIME and units.null_count > values.null_count:
                    columns[inflect(term) + UNIT] = units.fill_null(default_to_seconds(None))
            elif term in _TEXTS:
                values = value.take(ragged.to_arrow(at[first], found))
            else:
                values = accession.take(index)
            columns[inflect(term)] = values
        kept = np.flatnonzero(listed)
        value = value.take(ragged.to_arrow(kept))
        rest = [array.take(ragged.to_arrow(picks[kept])) for array in (accession, name, unit)]
        items = pa.StructArray.from_arrays(
            [parameters.parse_values(value, is_number[kept]), *rest], fields=list(PARAMETER)
        )
        return Facet(
            count, columns | {"parameters": ragged.make_lists(np.searchsorted(kept, offsets), items)}
        )


def _parse_numbers(
    value: pa.Array, at: Ints, named: Callable[[int], tuple[str | None, str]]
) -> tuple[pa.Array, ragged.Floats]:
    """The values with decimal commas mended, which a converter's locale can leave, and the numbers at `at`."""
    text = value.take(ragged.to_arrow(at))
    numbers = parameters.as_numbers(text)
    if numbers.null_count > text.null_count:
        text = pc.replace_substring_regex(text, r"^(-?\d+),(\d+([eE][+-]?\d+)?)$", r"\1.\2")
        value = pc.replace_with_mask(value, ragged.to_arrow(np.isin(np.arange(len(value)), at)), text)
        numbers = parameters.as_numbers(text)
        missing = pc.match_substring_regex(text, r"^\s*(-?nan)?\s*$", ignore_case=True)
        wrong = ragged.is_true(pc.invert(missing)) & ~ragged.is_present(numbers)
        if wrong.any():
            name, place = named(int(at[wrong.argmax()]))
            raise MzPeakError(
                f"the {name} {text[int(wrong.argmax())].as_py()!r} is not a number", place=place
            )
    return value, ragged.fill_nulls(numbers, np.nan)
