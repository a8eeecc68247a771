"""`write(spectra=…, points=…)`: giving the selected spectra the signal from the `points` query."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.api.from_results.grouping import EntryGroup, Shape
from mzpeak_sql.api.from_results.linking import cast_to_integers
from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.auxiliary import AuxiliaryArrays
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.batch import Batch, Facets, slice_facets
from mzpeak_sql.formats.mzpeak.write.edits import summarise_signal
from mzpeak_sql.formats.mzpeak.write.result_columns import Columns
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

POSITION = "_position"


class Matcher:
    """Gives each row of points the new index of its spectrum."""

    def __init__(self, spectra: Columns, key: str, shape: Shape) -> None:
        self._key = shape.keys[-1] if shape.keys else ""
        if self._key not in ("spectrum_index", "spectrum_id"):
            raise MzPeakError("points lacks the column spectrum_index")
        self._names = pc.unique(spectra["run"].cast(TEXT)) if "run" in spectra else pa.nulls(0, TEXT)
        self._by_run = "run" in shape.keys and "run" in spectra
        if len(self._names) > 1 and not self._by_run:
            raise MzPeakError(
                f"points lacks the column run, and the spectra come from {len(self._names)} runs"
            )
        codes = self._encode_keys(spectra, key)
        self._order = np.argsort(codes, kind="stable")
        self._sorted = codes[self._order]
        if (twice := np.diff(self._sorted) == 0).any():
            raise MzPeakError(
                "spectra has it twice", place=SPECTRUM.place(self._sorted[twice.argmax()] % 2**40)
            )
        # Without a run to match on, points of several runs must not be merged unnoticed.
        details = ["run"] * ("run" in shape.keys and not self._by_run)
        self.shape = replace(shape, keys=[POSITION], details=details, names=shape.keys)

    def _encode_keys(self, rows: Columns, key: str) -> Ints:
        indices = cast_to_integers(rows[key], key)
        if not self._by_run:
            return indices
        runs = rows["run"] if ragged.is_text(rows["run"].type) else rows["run"].cast(TEXT)
        return (
            ragged.fill_nulls(pc.index_in(runs, self._names.cast(runs.type)), -1).astype(np.int64) * 2**40
            + indices
        )

    def match_rows(self, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
        """The rows whose spectrum is selected, with its position."""
        for table in tables:
            codes = self._encode_keys(
                {name: ragged.make_contiguous(table[name]) for name in self.shape.names}, self._key
            )
            starts = np.flatnonzero(np.diff(codes, prepend=codes[:1] - 1))
            at, found = ragged.find_keys(self._sorted, codes[starts])
            counts = np.diff(starts, append=len(codes))
            positions = np.repeat(self._order[at] if len(self._order) else at, counts)
            table = table.append_column(POSITION, ragged.to_arrow(positions))
            yield table if found.all() else table.filter(ragged.to_arrow(np.repeat(found, counts)))


def attach_signal(facets: Facets, groups: Iterator[EntryGroup], keep: Sequence[str] = ()) -> Iterator[Batch]:
    """Batches of every spectrum in `facets`, with its signal from `groups`.

    A spectrum without points is empty.
    """
    done, total = 0, facets[None].length

    def make_batch(stop: int, signal: Signal) -> Batch:
        part = slice_facets(facets, done, stop)
        own = summarise_signal(_drop_stale_arrays(part[None], signal), signal, keep)
        return Batch(SPECTRUM, part | {None: own}, signal)

    for group in groups:
        positions = ragged.view_values(ragged.make_contiguous(group.heads[POSITION]))
        chosen = np.zeros(positions[-1] + 1 - done, np.bool_)
        chosen[positions - done] = True
        yield make_batch(done + len(chosen), group.signal.spread(chosen))
        done += len(chosen)
    if done < total:
        yield make_batch(total, Signal.empty(total - done))


def _drop_stale_arrays(own: Facet, signal: Signal) -> Facet:
    """Drop auxiliary arrays that had a value for each old point, unless there are as many new ones."""
    offsets, arrays = ragged.unlist(own.columns.get("auxiliary_arrays", pa.nulls(own.length)))
    if not len(arrays):
        return own
    owners = ragged.find_owners(offsets)
    stored = AuxiliaryArrays(SPECTRUM, "", "", own.keys[owners], Facet.from_struct(arrays))
    lengths = np.array([len(stored.decode(row)) for row in range(len(arrays))])
    parallel = (lengths == own.floats(terms.POINT_COUNT)[owners]) | (
        lengths == own.floats(terms.PEAK_COUNT)[owners]
    )
    replaced = ragged.is_true(
        pc.is_in(stored.list_accessions(), pa.array([terms.MZ_ARRAY, terms.INTENSITY_ARRAY], TEXT))
    )
    kept = np.flatnonzero(~replaced & (~parallel | (lengths == signal.counts[owners])))
    lists = ragged.make_lists(np.searchsorted(kept, offsets), arrays.take(ragged.to_arrow(kept)))
    return own.replace_columns({"auxiliary_arrays": lists})
