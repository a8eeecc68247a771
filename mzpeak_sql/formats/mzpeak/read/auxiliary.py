"""Auxiliary arrays, which are stored whole in an entry's metadata row and not in a signal member."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.facet_reader import AUXILIARY_ARRAY
from mzpeak_sql.formats.mzpeak.read.parameters import PARAMETER, TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints, Numbers


@dataclass(frozen=True)
class AuxiliaryArrays:
    """One row for each array of an entity, in ascending order of `keys`."""

    entity: Entity
    file: str
    member: str
    keys: Ints
    rows: Facet

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes

    def list_accessions(self) -> pa.Array:
        return pc.struct_field(self.rows.column("name", PARAMETER), "accession")

    def has_main_array(self) -> bool:
        """Whether any of these arrays is an axis or an intensity, and so stands in for the signal member's."""
        main = pa.array([self.entity.axis, terms.INTENSITY_ARRAY], TEXT)
        return bool(len(self.keys) and pc.any(pc.is_in(self.list_accessions(), main)).as_py())

    def names(self) -> pa.Array:
        """Each array's name. A non-standard array carries its name as its term's value."""
        value, accession, name, _ = self.rows.column("name", PARAMETER).flatten()
        return pc.coalesce(parameters.as_texts(value), name, accession)

    def units(self) -> pa.Array:
        return pc.coalesce(
            self.rows.column("unit", TEXT), pc.struct_field(self.rows.column("name", PARAMETER), "unit")
        )

    def decode(self, row: int) -> Numbers:
        columns = self.rows.columns
        data = ragged.view_values(ragged.unlist(columns["data"][row : row + 1])[1]).tobytes()
        try:
            steps = binary.list_steps([columns["compression"][row].as_py() or terms.BASIC])
            return binary.decode(data, columns["data_type"][row].as_py(), steps)
        except CodecFault as fault:
            place = f"{self.member}, {self.entity.place(self.keys[row])}, auxiliary array {self.names()[row]}"
            raise MzPeakError(fault.cause, self.file, place) from None

    def lists(self, indices: Ints) -> pa.Array:
        """The stored arrays of each of these entries."""
        begins = np.searchsorted(self.keys, indices)
        counts = np.searchsorted(self.keys, indices, "right") - begins
        items = parameters.conform(
            self.rows.take(ragged.expand_ranges(begins, counts)).struct(), AUXILIARY_ARRAY
        )
        return ragged.make_lists(ragged.make_offsets(counts), items)


def read_auxiliary_arrays(archive: Archive, entity: Entity) -> AuxiliaryArrays:
    def read() -> AuxiliaryArrays:
        reader = archive.get_facet_reader(entity)
        facet = reader.read_auxiliary() if reader else None
        if reader is None or facet is None:
            return AuxiliaryArrays(entity, archive.name, "", np.zeros(0, np.int64), Facet(0, {}))
        offsets, items = ragged.unlist(facet.columns["auxiliary_arrays"])
        keys = np.repeat(facet.keys, np.diff(offsets))
        return AuxiliaryArrays(entity, archive.name, reader.member.name, keys, Facet.from_struct(items))

    return archive.get_or_build((entity.name, "auxiliary"), read)
