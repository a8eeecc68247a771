"""An opened archive: its members, facets and file-level metadata, each read when first needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME, make_absolute
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read.column_names import inflect
from mzpeak_sql.formats.mzpeak.read.container import Container, open_container
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.facet_reader import FacetReader
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.member_index import FACET_KINDS, read_index
from mzpeak_sql.formats.mzpeak.read.signal_member import SignalMember
from mzpeak_sql.support import memo

FILE_METADATA_KEYS = (
    "run",
    "file_description",
    "instrument_configuration_list",
    "data_processing_method_list",
    "software_list",
    "sample_list",
    "scan_settings_list",
    "cv_list",
)
SIGNAL_KINDS = ("data_arrays", "peaks")
_KNOWN_KINDS = ("metadata", *SIGNAL_KINDS, *FACET_KINDS.values())


class Archive:
    """An opened archive. Opening reads only the container's directory and the index."""

    def __init__(
        self,
        path: str,
        shown_as: str | None = None,
        container: Container | None = None,
        check_index: bool = True,
    ) -> None:
        self.path = make_absolute(path)
        self.name = shown_as or path  # For messages.
        self.source = make_absolute(self.name)  # Differs from the path for a converted file.
        self._identity = object()
        place = None
        try:
            self.container = container or open_container(path)
            place = INDEX_NAME
            entries, self.index_metadata = read_index(self.container.blob(INDEX_NAME))
            if check_index:
                self.container.verify_member(INDEX_NAME)
        except MzPeakError as error:
            raise error.within(self.name, place) from None
        self.members = [Member(self.name, self.container, entry) for entry in entries]
        self.known: dict[tuple[str, str], Member] = {}
        for member in self.members:
            role = (member.entry.entity, member.entry.kind)
            if role[0] in ENTITIES and role[1] in _KNOWN_KINDS:
                if role in self.known:
                    cause = f"both {self.known[role].name} and {member.name} are listed as {' '.join(role)}"
                    raise MzPeakError(cause, self.name, INDEX_NAME)
                self.known[role] = member
        self._signals = {
            (entity, kind): SignalMember(member, ENTITIES[entity], self.index_metadata)
            for (entity, kind), member in self.known.items()
            if kind in SIGNAL_KINDS
        }
        self._readers: dict[tuple[str, str], FacetReader | None] = {}

    def get_or_build(self, key: Hashable, build: Callable[[], memo.T]) -> memo.T:
        """The result of `build`, cached for this archive under `key` while memory allows."""
        try:
            return memo.get_or_build((self._identity, key), build)
        except MzPeakError as error:
            raise error.within(self.name) from None

    def check_unchanged(self) -> None:
        try:
            for file in self.container.files():
                file.check()
        except MzPeakError as error:
            raise error.within(self.name) from None

    def get_signal_member(self, entity: Entity, kind: str) -> SignalMember | None:
        return self._signals.get((entity.name, kind))

    def list_signal_members(self, entity: Entity) -> list[SignalMember]:
        return [member for kind in SIGNAL_KINDS if (member := self.get_signal_member(entity, kind))]

    def get_facet_reader(self, entity: Entity, name: str | None = None) -> FacetReader | None:
        """The reader of a facet such as "scan" or, with no name, of the spectra or chromatograms themselves."""
        role = (entity.name, name or entity.root)
        if role not in self._readers:
            self._readers[role] = self._locate(entity, name)
        return self._readers[role]

    def _locate(self, entity: Entity, name: str | None) -> FacetReader | None:
        own = self.known.get((entity.name, FACET_KINDS[name])) if name else None
        member = own or self.known.get((entity.name, "metadata"))
        if member is None:
            return None
        key = "source_index" if name else "index"
        for root in [name] if name else [entity.root, entity.name]:
            if root in member.schema.names and pa.types.is_struct(member.schema.field(root).type):
                return FacetReader(member, name or entity.root, root, key)
        return FacetReader(member, name or entity.root, None, key) if own or not name else None

    def facet(self, entity: Entity, name: str | None = None) -> Facet:
        """A facet's rows in ascending order of their key; none if the archive lacks it."""
        reader = self.get_facet_reader(entity, name)
        if reader is None and (member := self.known.get((entity.name, "metadata"))):
            member.verify()  # A damaged name in the footer looks like a missing facet.
        return Facet(0, {}) if reader is None else self.get_or_build((entity.name, name), reader.read)

    def read_essentials(self, entity: Entity, *also: str) -> Facet:
        """The columns of the entity's own facet that reading signal needs.

        They are quicker to read than all of it.
        """
        reader = self.get_facet_reader(entity)
        needed = ("time", *map(inflect, (terms.MS_LEVEL, terms.POLARITY, terms.REPRESENTATION, *also)))
        found = reader and self.get_or_build((entity.name, needed), partial(reader.read_only, needed))
        return found if found and found.columns else self.facet(entity)

    def shape(self) -> Hashable:
        """A key that is equal for archives whose members have the same columns, with the same meanings."""
        return tuple((role, member.shape()) for role, member in self.known.items())

    @property
    def generation(self) -> str:
        readers = [reader for entity in ENTITIES.values() if (reader := self.get_facet_reader(entity))]
        split = readers[0].root is None if readers else "version" in self.index_metadata
        return "split" if split else "packed"

    @cached_property
    def metadata(self) -> Json:
        """File-level metadata: the index's, completed from the members' footers."""
        found = dict(self.index_metadata)
        members = sorted(self.known.values(), key=lambda member: member.entry.kind != "metadata")
        for member in members:
            try:
                for key in FILE_METADATA_KEYS:
                    if not found.get(key) and (value := member.json(key)) is not None:
                        member.verify()
                        found[key] = value
                if member.entry.kind == "metadata" and not all(map(found.get, FILE_METADATA_KEYS)):
                    member.verify()  # A damaged key looks like a missing one.
            except MzPeakError:
                if member.entry.kind == "metadata":  # Other members hold copies at most.
                    raise
        return found
