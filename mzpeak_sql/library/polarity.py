"""A library entry's polarity: 1, -1, or 0 where nothing tells it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mzpeak_sql.chemistry.polarity import (
    ADDUCT_KEYS,
    parse_adduct_polarity,
    parse_charge_polarity,
    parse_mode,
)
from mzpeak_sql.formats.mzpeak.read import fields, parameter_tables
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

# Keys are compared in lower case, without spaces and underscores. The first that tells a polarity counts.
_MODE_KEYS = ("polarity", "ionmode", "ionizationmode", "ionisationmode", "msmode")
_CHARGE_KEYS = ("charge", "precursorcharge")
_KEYS = _MODE_KEYS + ADDUCT_KEYS + _CHARGE_KEYS


@lru_cache(4096)
def _normalise_key(key: str) -> str:
    return re.sub(r"[^a-z]", "", key.lower())


@lru_cache(4096)
def _parse_polarity(key: str, text: str) -> int:
    if key in _MODE_KEYS:
        return parse_mode(text)
    return parse_adduct_polarity(text) if key in ADDUCT_KEYS else parse_charge_polarity(text)


def infer_polarity(metadata: Mapping[str, Any]) -> int:
    """From the ion mode, else the adduct, else a signed charge."""
    stated = {_normalise_key(key): value for key, value in metadata.items()}
    signs = (_parse_polarity(key, str(stated[key])) for key in _KEYS if key in stated)
    return next(filter(None, signs), 0)


def read_polarities(archive: Archive, rows: Ints) -> Ints:
    """Each spectrum's polarity: as recorded, else from its parameters or a negative charge, else 0."""
    spectra = archive.facet(SPECTRUM).take(rows)
    signs = np.array(ragged.fill_nulls(fields.read_spectrum_polarity(archive, spectra), 0), np.int64)
    if signs.all():
        return signs
    offsets, items = ragged.unlist(parameter_tables.list_parameters(spectra))
    names, values, owners = (
        pc.struct_field(items, "name"),
        pc.struct_field(items, "value"),
        ragged.find_owners(offsets),
    )
    spellings = [name for name in pc.unique(names).to_pylist() if name and _normalise_key(name) in _KEYS]
    for name in sorted(spellings, key=lambda name: _KEYS.index(_normalise_key(name))):
        places = ragged.view_values(pc.indices_nonzero(pc.equal(names, name)))
        told = [_parse_polarity(_normalise_key(name), text or "") for text in values.take(places).to_pylist()]
        known = signs[owners[places]]
        signs[owners[places]] = np.where(known, known, told)
    signs[(signs == 0) & (ragged.fill_nulls(fields.read_precursor_ion(archive)[1].take(rows), 0) < 0)] = -1
    return signs
