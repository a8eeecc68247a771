"""How a codec reports bad input."""

from __future__ import annotations

from typing import SupportsInt


class CodecFault(ValueError):
    """A codec's error in list number `item` of a batch. The caller knows which spectrum that is."""

    def __init__(self, item: SupportsInt, cause: str) -> None:
        super().__init__(item, cause)
        self.item, self.cause = int(item), cause
