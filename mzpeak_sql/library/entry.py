"""One entry of a Yogimass library, and what makes it valid."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from mzpeak_sql.errors import MzPeakError

VERSION = "1.0"
FIELDS = ("identifier", "precursor_mz", "metadata", "vector")


@dataclass
class Entry:
    """A library's entry. `vector` maps tokens to weights. Null metadata is dropped, and `name` is `compound_name` if missing."""

    identifier: str
    precursor_mz: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    vector: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.identifier, str) or not self.identifier:
            raise MzPeakError("the identifier is missing or is not text")
        if not isinstance(self.metadata, Mapping) or not isinstance(self.vector, Mapping):
            raise MzPeakError("metadata and vector must be objects")
        try:
            self.identifier.encode()
            mz = float(self.precursor_mz or math.nan)
            self.vector = dict(zip(map(str, self.vector), map(float, self.vector.values()), strict=True))
        except (TypeError, ValueError, OverflowError) as error:
            raise MzPeakError(f"the identifier, the precursor_mz or a weight is unusable ({error})") from None
        if not math.isfinite(sum(self.vector.values())) or math.isinf(mz):
            raise MzPeakError("the precursor_mz or a weight is not finite")
        self.precursor_mz = None if math.isnan(mz) else mz
        self.metadata = {
            str(key): kept
            for key, value in self.metadata.items()
            if (kept := _make_jsonable(value)) is not None
        }
        if "name" not in self.metadata and "compound_name" in self.metadata:
            self.metadata["name"] = self.metadata["compound_name"]


def _make_jsonable(value: Any) -> Any:
    """The value as JSON can hold it: NaN and infinity become None, arrays lists, and unknown types text."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.generic | np.ndarray):
        return _make_jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _make_jsonable(inner) for key, inner in value.items()}
    return list(map(_make_jsonable, value)) if isinstance(value, list | tuple) else str(value)


def encode_json(value: Any) -> str:
    """JSON in ASCII only, so that it reads the same whatever encoding a reader assumes."""
    return json.dumps(value)


def check_entries(rows: Iterable[Any]) -> Iterator[Entry]:
    """Validate Entry objects or stored JSON objects, and yield entries. A repeated identifier is an error."""
    seen: dict[str, int] = {}
    for number, row in enumerate(rows, 1):
        try:
            if not isinstance(row, Entry | Mapping):
                raise MzPeakError("it is not an object")
            given = vars(row) if isinstance(row, Entry) else row
            name = given.get("identifier", "")
            entry = Entry(
                str(name) if type(name) is int else name,
                given.get("precursor_mz"),
                given.get("metadata") or {},
                given.get("vector") or {},
            )
            if seen.setdefault(entry.identifier, number) != number:
                raise MzPeakError(
                    f"the identifier {entry.identifier!r} is that of entry {seen[entry.identifier]} too"
                )
        except MzPeakError as error:
            raise error.within(None, f"entry {number}") from None
        yield entry


def check_version(version: str | None) -> None:
    major = "1" if version is None else version.strip().split(".")[0]
    if not major.isdecimal():
        raise MzPeakError(f"the schema version {version!r} is not understood")
    if major.lstrip("0") not in ("", "1"):
        raise MzPeakError(
            f"the library has schema version {version}, and this release reads up to 1.x",
            remedy="Upgrade mzpeak-sql.",
        )


def make_duplicate_error(identifier: str) -> MzPeakError:
    return MzPeakError(
        f"it has an entry {identifier!r} already",
        remedy="To replace such entries, pass overwrite=True or --overwrite.",
    )


class Identifiers:
    """Makes repeated names distinct: caffeine, caffeine #2, caffeine #3."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def __call__(self, name: str) -> str:
        unique = name
        while unique in self._counts:
            self._counts[name] += 1
            unique = f"{name} #{self._counts[name]}"
        self._counts[unique] = 1
        return unique
