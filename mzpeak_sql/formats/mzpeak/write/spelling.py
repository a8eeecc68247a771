"""What each generation calls a metadata column."""

from __future__ import annotations

import re

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL, inflect, make_column_name, parse_meaning

_PACKED_NAMES = {
    "data_processing_id": "data_processing_ref",
    "instrument_configuration_id": "instrument_configuration_ref",
    inflect(terms.PEAK_INTENSITY): "MS_1000042_intensity",  # mzPeakJ knows it by the reference's name only.
}
_SUMMARIES = (
    *(terms.POLARITY, terms.POINT_COUNT, terms.LOWEST_MZ, terms.HIGHEST_MZ),
    *(terms.LOWEST_WAVELENGTH, terms.HIGHEST_WAVELENGTH, "MS:1003437", "MS:1003438"),
)
_SPECTRUM = (
    *(terms.MS_LEVEL, terms.REPRESENTATION, terms.SPECTRUM_TYPE, terms.PEAK_COUNT, terms.TITLE),
    *(terms.TOTAL_ION_CURRENT, terms.BASE_PEAK_MZ, terms.BASE_PEAK_INTENSITY, terms.COMBINATION),
    *("MS:1003439", "MS:1003812"),
)
_SCAN = (1000011, 1000015, 1000497, 1000502, 1000616, 1000800, 1000803, 1000826, 1000880, 1001879)
_ACTIVATION = (1000138, 1000509, 1002013, 1002014, 1002218, 1002219, 1002680, 1003410)
# The terms for which the specification has a column, by facet or group. Each is named after its term.
_STANDARD = {
    "spectrum": (*_SUMMARIES, *_SPECTRUM),
    "chromatogram": (*_SUMMARIES, terms.CHROMATOGRAM_TYPE, "MS:1000809"),
    "scan": (
        *(terms.SCAN_START_TIME, terms.FILTER_STRING, terms.INJECTION_TIME, *terms.PIXELS.values()),
        *(f"MS:{number}" for number in (*_SCAN, 1002082, 1002083)),
    ),
    "scan_windows": (terms.WINDOW_LOWER, terms.WINDOW_UPPER),
    "isolation_window": (terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER),
    "activation": (terms.COLLISION_ENERGY, terms.DISSOCIATION, *(f"MS:{number}" for number in _ACTIVATION)),
    "selected_ion": (terms.SELECTED_MZ, terms.CHARGE, terms.PEAK_INTENSITY),
}
_SPLIT_NAMES = {
    "mz_delta_model": "polynomial_delta_coordinate_interpolation",
    inflect(terms.ISOLATION_TARGET): "isolation_window_target",
}


def spell_packed(name: str) -> str:
    return _PACKED_NAMES.get(name, name)


def spell_split(name: str, group: str) -> str:
    """The specification's name for a column of a facet or group, and for any other column one with `opt_`."""
    found = parse_meaning(name)
    if name in STRUCTURAL:
        return _SPLIT_NAMES.get(name, name)
    if found.accession in _STANDARD.get(group, ()) and found.name == name:
        return _SPLIT_NAMES.get(name) or make_column_name(found.label).lower()
    return "opt_" + re.sub(r"\W", "_", name.removeprefix("opt_"), flags=re.ASCII)  # The mapping has the name.
