"""One Parquet member of an archive."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import Blob, Stream
from mzpeak_sql.formats.mzpeak.parquet.page_headers import HeaderCheckingBlob
from mzpeak_sql.formats.mzpeak.parquet.row_groups import Footer
from mzpeak_sql.formats.mzpeak.parquet.seal import TRAILER, SealedBody, open_seal
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.container import Container
from mzpeak_sql.formats.mzpeak.read.member_index import MemberEntry
from mzpeak_sql.support import limits
from mzpeak_sql.support.memo import get_or_build

_VALUES_PER_ROW = 4


def check_length(count: float, what: str) -> None:
    if count > limits.ARRAY_VALUES:
        raise MzPeakError(f"{what} has {count:,.0f} values, over the limit of {limits.ARRAY_VALUES:,}")


class Member:
    def __init__(self, file: str, container: Container, entry: MemberEntry) -> None:
        self.file, self.entry, self.name = file, entry, entry.name
        self._container, self._identity = container, object()
        self._sealed: SealedBody | None = None  # Set when the footer is read.
        self._is_verified: bool | None = None

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Name this member in any error that reading it raises."""
        try:
            yield
        except MzPeakError as error:
            raise error.within(self.file, self.name) from None
        except MemoryError:
            raise MzPeakError("there is not enough memory to read it", self.file, self.name) from None
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = " ".join(str(error).split())
            raise MzPeakError(f"the Parquet data cannot be read ({cause})", self.file, self.name) from error

    @property
    def blob(self) -> Blob:
        with self.locate_errors():
            return self._container.blob(self.name)

    @cached_property
    def footer_span(self) -> tuple[int, int]:
        """The footer's offset and length."""
        size = self.blob.size
        tail = self.blob.read(size - 8, 8) if size >= 12 else b""
        if tail[4:] == b"PARE":
            raise MzPeakError("the member is encrypted, which mzpeak-sql does not support")
        length = int.from_bytes(tail[:4], "little")
        if tail[4:] != b"PAR1" or length > size - 12:
            raise MzPeakError("the member is cut short or is not Parquet: it has no Parquet footer")
        return size - 8 - length, length

    def _read_footer(self) -> bytes:
        """The bytes from the footer to the end, verified if the member has our checksums (see seal.py)."""
        offset, length = self.footer_span
        before = min(offset, TRAILER.size)
        data = self.blob.read(offset - before, before + length + 8)
        self._sealed = self._sealed or open_seal(self.blob, data[:before], data[before:])
        return data[before:]

    @cached_property
    def footer(self) -> pq.FileMetaData:
        with self.locate_errors():
            return pq.read_metadata(pa.BufferReader(b"PAR1" + self._read_footer()))

    def verify(self) -> bool:
        """Whether checksums cover all that is read from the member: its seal's, or else the container's."""
        if self._is_verified is None:
            with self.locate_errors():
                _ = self.footer
                self._is_verified = bool(self._sealed) or self._container.verify_member(self.name)
        return self._is_verified

    @property
    def is_sealed(self) -> bool:
        """Whether the member is as our writer left it."""
        return bool(self.footer and self._sealed)

    @property
    def body(self) -> Blob:
        """Where to read pages and the page index."""
        self.verify()
        return self._sealed or self.blob

    @cached_property
    def schema(self) -> pa.Schema:
        with self.locate_errors():
            return self.footer.schema.to_arrow_schema().remove_metadata()

    @cached_property
    def leaves(self) -> list[str]:
        """The dotted path of each Parquet column."""
        with self.locate_errors():
            schema = self.footer.schema
            return [schema.column(i).path for i in range(len(schema))]

    @property
    def layout(self) -> Footer:
        def parse() -> Footer:
            with self.locate_errors():
                self.verify()
                return Footer.parse(self._read_footer(), len(self.leaves))

        return get_or_build((self._identity, "footer"), parse)

    @cached_property
    def key_values(self) -> dict[bytes, bytes]:
        return dict(self.footer.metadata or {})

    def shape(self) -> Hashable:
        """A key for the member's columns and their meanings. It is quicker to get than the Arrow schema."""
        try:
            stated = tuple(value for key, value in self.key_values.items() if key.endswith(b"_array_index"))
            return (
                str(self.footer.schema).partition("\n")[2],
                stated,
                repr(self.entry.raw.get("column_mapping")),
            )
        except (MzPeakError, UnicodeError):
            return self

    def json(self, key: str) -> Any:
        """The JSON under a footer key, or None."""
        data = self.key_values.get(key.encode())
        try:
            return None if data is None else json_text.parse_bounded(data)
        except MzPeakError as error:
            raise error.within(self.file, f"{self.name}, footer key {key}") from None

    def _open(self, groups: list[int]) -> pq.ParquetFile:
        """A new pyarrow reader for each call, because one cannot be shared between threads."""
        unverified = not self.verify()
        body = HeaderCheckingBlob(self.body, self.layout, groups) if unverified else self.body
        return pq.ParquetFile(
            pa.PythonFile(Stream(body), mode="r"),
            metadata=self.footer,
            pre_buffer=False,
            page_checksum_verification=not self._sealed,
        )

    def check_values(self, count: float, what: str) -> None:
        """Raise if `count` values are too many to read at once, or implausibly many for the member's size.

        Only repeated values compress to more than a few in a byte.
        """
        check_length(count, what)
        if count > (allowed := max(limits.FREE_VALUES, limits.VALUES_PER_BYTE * self.blob.size)):
            raise MzPeakError(
                f"{what} has {count:,.0f} values, over the limit of {allowed:,} for {self.blob.size:,} stored bytes"
            )

    def _check_size(self, columns: Sequence[str] | None, groups: Iterable[int]) -> None:
        """Check the stated sizes first, since a few bytes of Parquet can expand beyond memory."""
        prefixes, stated = (
            tuple(f"{name}." for name in columns or ()),
            [self.layout.groups[number] for number in groups],
        )
        for leaf, path in enumerate(self.leaves):
            if columns is None or f"{path}.".startswith(prefixes):
                chunks = [group.chunks[leaf] for group in stated]
                self.check_values(sum(chunk.values for chunk in chunks), f"column {path}")
                if sum(chunk.size for chunk in chunks) > limits.COLUMN_BYTES:
                    raise MzPeakError(
                        f"column {path} decompresses to more than the limit of {limits.COLUMN_BYTES:,} bytes"
                    )

    def read(self, columns: Sequence[str] | None = None, group: int | None = None) -> pa.Table:
        """Some columns, by dotted path, of one row group or of all."""
        with self.locate_errors():
            groups = list(range(len(self.layout.groups))) if group is None else [group]
            self._check_size(columns, groups)
            if group is None:  # Only metadata is read whole, and each row becomes dozens of columns.
                rows = sum(stored.rows for stored in self.layout.groups)
                self.check_values(_VALUES_PER_ROW * rows, f"the table of {rows:,} rows")
            table = self._open(groups).read_row_groups(groups, columns, use_threads=False)
            if table.num_columns and len(table) != (
                stated := sum(self.layout.groups[number].rows for number in groups)
            ):
                raise MzPeakError(f"the footer states {stated} rows where there are {len(table)}")
            return table
