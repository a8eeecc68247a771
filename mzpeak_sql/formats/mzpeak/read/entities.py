"""The entities, which are the three things that have signal: spectra, chromatograms and wavelength spectra."""

from __future__ import annotations

from dataclasses import dataclass

from mzpeak_sql.chemistry import terms


@dataclass(frozen=True)
class Entity:
    name: str
    plural: str
    root: str  # The packed column that holds the entity's own facet.
    axis: str  # The accession of its main array.
    axis_unit: str
    facets: tuple[str, ...]  # The facets that refer to it.

    @property
    def key(self) -> str:
        return f"{self.name}_index"

    @property
    def axis_name(self) -> str:
        return terms.ARRAY_COLUMNS[self.axis]

    def place(self, index: int) -> str:
        """How a message names one entry, such as "spectrum 12"."""
        return f"{self.name.replace('_', ' ')} {index}"


_PRECURSOR_FACETS = ("precursor", "selected_ion", "product")
SPECTRUM = Entity(
    "spectrum", "spectra", "spectrum", terms.MZ_ARRAY, terms.MZ_UNIT, ("scan", *_PRECURSOR_FACETS)
)
CHROMATOGRAM = Entity(
    "chromatogram", "chromatograms", "chromatogram", terms.TIME_ARRAY, terms.MINUTE, _PRECURSOR_FACETS
)
WAVELENGTH = Entity(
    "wavelength_spectrum",
    "wavelength_spectra",
    "spectrum",
    terms.WAVELENGTH_ARRAY,
    terms.NANOMETER,
    ("scan",),
)
ENTITIES = {entity.name: entity for entity in (SPECTRUM, CHROMATOGRAM, WAVELENGTH)}
