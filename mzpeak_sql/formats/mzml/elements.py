"""One spectrum or chromatogram, taken apart."""

from __future__ import annotations

from typing import NamedTuple

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzml.data_types import parse_count
from mzpeak_sql.formats.mzml.decoding import ArrayForm, External, decode_array, mend_widths
from mzpeak_sql.formats.mzml.document import NAMES, Element, get_tag
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.params import Param, parse_param, resolve_group
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.support.ragged import Numbers


class ParsedElement:
    """A spectrum or chromatogram element, taken apart into parameters, arrays and parts such as scans."""

    def __init__(self, element: Element, header: MzmlHeader, external: External | None) -> None:
        self.attributes = dict(element.items())
        self.own: list[Param] = []
        self.parts: list[tuple[str, dict[str, str], list[Param]]] = []
        self.arrays: list[tuple[ArrayForm, Numbers]] = []
        self._groups, self._external = header.groups, external
        self.declared_length = parse_count(self.attributes.get("defaultArrayLength"))
        self._lengths: list[int | None] = []
        self.depends_on_targets = False  # Whether the values of isolation targets decided its parts.
        self._walk(element, self.own)
        mend_widths(self.arrays, self._lengths)
        self._keep_first_ion_apart()
        self.entity = CHROMATOGRAM if get_tag(element) == "chromatogram" else self._classify_spectrum()

    def _walk(self, element: Element, found: list[Param]) -> None:
        for child in element:
            name = NAMES[child.tag]
            if name == "cvParam" or name == "userParam":
                found.append(parse_param(child))
            elif name == "binaryDataArray":
                form, values, length = decode_array(child, self._groups, self._external, self.declared_length)
                self.arrays.append((form, values))
                self._lengths.append(length)
                self.own += form.others
            elif name == "referenceableParamGroupRef":
                found += resolve_group(child, self._groups)
            elif name in ("scan", "scanWindow", "precursor", "activation", "selectedIon", "product"):
                self.parts.append((name, dict(child.items()), []))
                self._walk(child, self.parts[-1][2])
            else:  # A list or an isolation window, whose parameters go to what holds it.
                self._walk(child, found)

    def _keep_first_ion_apart(self) -> None:
        """Give a first precursor with no ion an empty one, if a later one's could be taken for its own.

        An archive does not record which precursor an ion belongs to, so `fields.read_first_ion` goes by targets.
        """
        names = [part[0] for part in self.parts]
        if names.count("precursor") < 2 or "selectedIon" not in names:
            return
        places = [at for at, name in enumerate(names) if name == "precursor"]
        targets = {p[2] for at in places for p in self.parts[at][2] if p[0] == terms.ISOLATION_TARGET}
        is_clear = len(targets) == len(places) > names.count("selectedIon")
        self.depends_on_targets = names.index("selectedIon") > places[1]
        if self.depends_on_targets and not is_clear:
            self.parts.insert(places[0] + 1, ("selectedIon", {}, []))

    def _classify_spectrum(self) -> Entity:
        arrays = [form.kind.accession for form, _ in self.arrays]
        if terms.WAVELENGTH_ARRAY in arrays and terms.MZ_ARRAY not in arrays:
            return WAVELENGTH
        return SPECTRUM if terms.LIGHT_SPECTRA.isdisjoint([found[0] for found in self.own]) else WAVELENGTH


class Repeat(NamedTuple):
    """A spectrum that differs from a template only in its values and arrays."""

    template: ParsedElement
    id: str
    arrays: list[tuple[ArrayForm, Numbers]]
    values: pa.Array  # Shared with its neighbours.
    first_value: int  # The position in `values` from which the template's stand-ins count.
    value_count: int
