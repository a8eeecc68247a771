"""The names that writers give ion mobility where they do not use the vocabulary's terms."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind

# A pattern for each kind of mobility, matched against a name in lower case without punctuation.
# sql/plain/metadata.sql has the same patterns.
VALUE_NAMES = {
    terms.INVERSE_MOBILITY: "inverse?(reduced)?(ion)?mobility|(1|oneover|oo|inv|inverse)k0",
    terms.DRIFT_TIME: "(ionmobility)?drifttime(ms|msec)?",
    terms.FAIMS_VOLTAGE: "faims(cv|voltage)|(faims)?compensationvoltage",
    terms.MOBILITY: "((product|precursor)?ion)?mobility",
}
_ARRAYS = {
    terms.INVERSE_MOBILITY: terms.INVERSE_MOBILITY_ARRAY,
    terms.DRIFT_TIME: terms.DRIFT_TIME_ARRAY,
    terms.MOBILITY: terms.MOBILITY_ARRAY,
}


@lru_cache(maxsize=1024)
def classify_name(name: str) -> str | None:
    """The kind of mobility that a parameter of this name holds, if any."""
    letters = re.sub("[^a-z0-9]", "", name.lower())
    return next((kind for kind, pattern in VALUE_NAMES.items() if re.fullmatch(pattern, letters)), None)


@lru_cache(maxsize=256)
def _standardise_array(kind: ArrayKind) -> ArrayKind:
    # OpenMS adds a term in brackets: "Ion Mobility (MS:1002476)".
    name = re.sub(r"(?i)^(raw|mean|deconvoluted)[ _]|[ _]?(array|centroid)$|\s*[(\[].*", "", kind.label)
    accession = _ARRAYS.get(classify_name(name) or "")
    return ArrayKind.from_term(accession, None, kind.unit) if accession else kind


def find_named_array(kinds: Sequence[ArrayKind]) -> tuple[ArrayKind, ArrayKind] | None:
    """The first non-standard array that is named as mobility, and the standard array that it stands for.

    None if there is no such array, or if a standard one is there already.
    """
    if any(kind.accession in terms.MOBILITY_ARRAYS for kind in kinds):
        return None
    named = ((kind, _standardise_array(kind)) for kind in kinds if kind.accession == terms.OTHER_ARRAY)
    return next((pair for pair in named if pair[0] != pair[1]), None)
