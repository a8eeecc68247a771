"""xic() in two steps, so that it reads only the spectra that the query keeps.

`_mzpeak_trace_rows` lists the trace's rows without their intensities. DuckDB applies conditions such as
`WHERE time BETWEEN 5 AND 6` to those, and calls `_mzpeak_trace_sums` for the rest, a vector at a time. A run with an
m/z index gets its intensities in the first step, since the index gives them all at once.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction import fetching, sums
from mzpeak_sql.analysis.extraction.visibility import Targets, Visibility
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

_FULL_VECTOR = 2048  # DuckDB's vector size.


class _SomeSpectra(Visibility):
    """The rule for one target, narrowed to the spectra `rows`."""

    rows: Ints

    def list_candidates(self) -> Ints:
        return np.sort(self.rows)


class _KnownSums:
    """The sums that one query has computed for one target, by each spectrum's rank in time."""

    def __init__(self, spectra: int) -> None:
        self.values, self.is_known = np.zeros(spectra), np.zeros(spectra, np.bool_)
        self.nbytes = 9 * spectra


def list_trace_rows(rule: Visibility, options: dict[str, Any]) -> pa.Array:
    """One value of `sums.RESULT_TYPE`, whose list of intensities is empty if they are left for later."""
    if fetching.expects_index([rule.archive], "points"):
        found = sums.add_zeros(rule, sums.sum_windows(rule, options["threads"]))
        return sums.pack_result(rule.archive, rule.spectra, found)
    rows = sums.pack_result(rule.archive, rule.spectra, sums.add_zeros(rule, sums.NO_SUMS))
    nothing = ragged.make_lists(np.zeros(2, np.int64), ragged.to_arrow(np.zeros(0)))
    return pa.StructArray.from_arrays([*rows.flatten()[:-1], nothing], [field.name for field in rows.type])


def _sum_spectra(rule: _SomeSpectra, indices: Ints, request_id: int, threads: int) -> Floats:
    spectra = rule.spectra
    known = rule.archive.get_or_build((_KnownSums, request_id), lambda: _KnownSums(len(spectra.index)))
    asked = spectra.rank[np.searchsorted(spectra.index, indices)]
    missing = np.unique(asked[~known.is_known[asked]])
    if len(missing) and len(asked) >= _FULL_VECTOR:
        # The query seems to want the spectra that follow too. One vector may be too little work for all cores, so
        # read ahead, by as much as has been asked for so far.
        every = spectra.rank[rule.list_rows(0)]
        ahead = every[every > missing[-1]][: len(missing) + int(known.is_known.sum())]
        missing = np.append(missing, ahead[~known.is_known[ahead]])
    if len(missing):
        rule.rows = spectra.by_time[missing]
        ranks, values = sums.sum_windows(rule, threads)
        known.values[ranks] = values
        known.is_known[missing] = True
    found: Floats = known.values[asked]
    return found


def make_trace_summer(run: Callable[[int], tuple[Catalog, Archive]]) -> Callable[..., pa.Array]:
    """A function of a run's key, a spectrum's index, a request's hash and the request."""

    def sum_vector(keys: pa.Array, indices: pa.Array, hashes: pa.Array, requests: pa.Array) -> pa.Array:
        runs, spectra, ids = (ragged.view_values(ragged.make_contiguous(a)) for a in (keys, indices, hashes))
        lists, options = ragged.make_contiguous(requests).flatten()
        changes = np.flatnonzero((runs[1:] != runs[:-1]) | (ids[1:] != ids[:-1])) + 1
        found = np.zeros(len(runs))
        with relay_errors():
            for start, stop in pairwise([0, *changes.tolist(), len(runs)]):
                archive, chosen = run(int(runs[start]))[1], options[start].as_py()
                rule = _SomeSpectra(archive, Targets(ragged.unlist(lists[start : start + 1])[1]), "trace")
                found[start:stop] = _sum_spectra(
                    rule, spectra[start:stop], int(ids[start]), chosen["threads"]
                )
        return ragged.to_arrow(found)

    return sum_vector
