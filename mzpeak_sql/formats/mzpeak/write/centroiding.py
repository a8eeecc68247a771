"""`centroid=True`: replacing a batch's profiles by their centroids, and recording that."""

from __future__ import annotations

import warnings

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.auxiliary import AuxiliaryArrays
from mzpeak_sql.formats.mzpeak.read.centroids import pick_centroids
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.batch import Batch
from mzpeak_sql.formats.mzpeak.write.edits import set_term, summarise_signal
from mzpeak_sql.formats.mzpeak.write.file_json import make_parameter, record_step
from mzpeak_sql.formats.mzpeak.write.preparation import check_axis
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints


def centroid_batch(batch: Batch) -> tuple[Batch, bool]:
    """The batch with only the centroids that `centroids()` gives, and whether any spectrum had a profile."""
    own, data = batch.facets[None], batch.signal
    check_axis(SPECTRUM, own, data)
    stored = Signal.empty(len(data)) if batch.peaks is None else batch.peaks
    labels = fields.is_centroid(own)
    relabelled = ~ragged.is_true(labels)
    if not relabelled.any():
        return Batch(SPECTRUM, batch.facets, stored.fill_empty_from(data)), False
    profile = relabelled.copy()
    if (unknown := ~ragged.is_present(labels)).any():
        profile[unknown] = ~infer_centroids(data.take(np.flatnonzero(unknown)))[0]
    chosen = profile & (stored.counts == 0)
    picked = pick_centroids(data.keep_entries(chosen), lambda at: SPECTRUM.place(own.keys[at]))
    signal = stored.fill_empty_from(picked).fill_empty_from(data.keep_entries(~profile))
    own = _drop_profile_arrays(own, profile, data.counts, signal.counts)
    label = pa.repeat(pa.scalar(terms.CENTROID, TEXT), own.length)
    own = summarise_signal(set_term(own, terms.REPRESENTATION, label, relabelled), signal, only=profile)
    return Batch(SPECTRUM, batch.facets | {None: own}, signal), bool(profile.any())


def _drop_profile_arrays(own: Facet, profile: Bools, before: Ints, after: Ints) -> Facet:
    """Drop the auxiliary arrays that have a value for each point of a profile that is gone."""
    offsets, arrays = ragged.unlist(own.columns.get("auxiliary_arrays", pa.nulls(own.length)))
    if not len(arrays):
        return own
    owners = ragged.find_owners(offsets)
    stored = AuxiliaryArrays(SPECTRUM, "", "", own.keys[owners], Facet.from_struct(arrays))
    accessions, keep = stored.list_accessions().to_pylist(), np.ones(len(arrays), np.bool_)
    for row in np.flatnonzero(profile[owners]).tolist():
        owner = owners[row]
        if accessions[row] in (terms.MZ_ARRAY, terms.INTENSITY_ARRAY) and not after[owner]:
            raise MzPeakError(
                "its profile is in auxiliary arrays, which cannot be centroided in a copy",
                place=SPECTRUM.place(own.keys[owner]),
                remedy="Write it with points='FROM centroids()'.",
            )
        keep[row] = before[owner] == after[owner] or len(stored.decode(row)) != before[owner]
    if not keep.all():
        warnings.warn("auxiliary arrays with a value for each point of a profile are left out", stacklevel=2)
    kept = np.flatnonzero(keep)
    lists = ragged.make_lists(np.searchsorted(kept, offsets), arrays.take(ragged.to_arrow(kept)))
    return own.replace_columns({"auxiliary_arrays": lists})


def record_centroiding(metadata: Json) -> Json:
    """With a record of the peak picking, and with the file's contents described as centroids."""
    method = "stored centroids, or else a parabola through each local maximum"
    found = record_step(
        metadata, [make_parameter("peak picking", "MS:1000035"), make_parameter("method", None, method)]
    )
    description = found["file_description"]
    others = [p for p in description["contents"] if p["accession"] not in (terms.PROFILE, terms.CENTROID)]
    description["contents"] = [*others, make_parameter(terms.NAMES[terms.CENTROID], terms.CENTROID)]
    return found
