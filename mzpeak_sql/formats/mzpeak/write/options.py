"""How an archive is to be written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from mzpeak_sql.errors import MzPeakError

Layout = Literal["point", "chunked"]
Encoding = Literal["delta", "basic", "numpress"]
Zeros = Literal["keep", "strip", "mark"]
Generation = Literal["packed", "split"]
Packaging = Literal["zip", "directory"]

CHOICES = {
    "layout": ("point", "chunked"),
    "encoding": ("delta", "basic", "numpress"),
    "zeros": ("keep", "strip", "mark"),
    "metadata": ("packed", "split"),
    "container": ("zip", "directory"),
}


def parse_switch(name: str, text: str) -> bool:
    """The value of a COPY option that is on or off."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise MzPeakError(f"{name} must be true or false, not {text.lower()!r}")
    return text.lower() in ("true", "1")


@dataclass(frozen=True)
class Options:
    """The options of `write` and `convert`. None leaves the choice to us."""

    layout: Layout | None = None
    encoding: Encoding | None = None
    zeros: Zeros = "keep"
    metadata: Generation = "packed"
    container: Packaging | None = None
    overwrite: bool = False
    centroid: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value not in choices and (value is not None or name in ("zeros", "metadata")):
                raise MzPeakError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        if self.centroid not in (True, False):
            raise MzPeakError(f"centroid must be True or False, not {self.centroid!r}")
        if self.encoding == "numpress" and self.zeros == "mark":
            raise MzPeakError(
                "Numpress cannot be combined with null marking, because its bytes have no way to say null",
                remedy='Use zeros="strip" with Numpress, or encoding="delta" with zeros="mark".',
            )
        if self.encoding == "numpress" and self.layout == "point":
            raise MzPeakError("Numpress encodes chunks", remedy='Use layout="chunked" with it.')

    @property
    def chunked(self) -> bool:
        return self.layout == "chunked" or (self.layout is None and self.encoding is not None)

    @property
    def split(self) -> bool:
        return self.metadata == "split"
