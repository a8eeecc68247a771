"""Cutting the text of many spectra into what they share and what varies, in array operations that free the GIL.

`<cvParam name="ms level" value="2"/>` becomes the outline `<cvParam name="ms level" value="\\0"/>` and the value `2`.
Nothing here parses XML, so a cut is a guess. templates.py has a real parser confirm it, once for each outline.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints, Numbers

END_TAG = b"</spectrum>"
GAP = b"\0"  # XML cannot hold this character.
_ENTITIES = {"&quot;": '"', "&apos;": "'", "&lt;": "<", "&gt;": ">", "&amp;": "&"}  # `&amp;` must come last.
# The last eight bytes before the values of spectrumRef, spotID, externalSpectrumID and the rest.
_VARYING = (b' value="', b' index="', b'rumRef="', b'spotID="', b'trumID="')


@dataclass(frozen=True)
class Cut:
    """Records, each of which runs up to a spectrum's end tag, and the gaps in them."""

    bounds: Ints  # Where each record starts in the text, and where the last one ends.
    outlines: list[bytes]  # The distinct ones.
    choices: Ints  # Each record's outline.
    is_plain: Bools  # Whether a record's values are as an XML parser would give them.
    first_gaps: Ints  # The number of each record's first gap.
    starts: Ints  # Of each gap in the text.
    stops: Ints
    values: pa.Array  # Of each gap. Null for base64, which is not copied.


def _pack_word(text: bytes) -> np.uint64:
    return np.uint64(int.from_bytes(text, "little"))


def _find_attribute_gaps(data: Numbers, words: Numbers, arrays: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The starts and stops of the attribute values that vary between spectra of one kind."""
    quotes = np.flatnonzero(data[7:] == ord('"'))  # As positions of the words that end with them.
    opening = np.flatnonzero(data[6:][quotes[:-1]] == ord("="))
    before = words[quotes[opening]]
    is_length = before == _pack_word(b'Length="')
    varies = is_length | (before >> np.uint64(24) == _pack_word(b' id="'))
    for ending in _VARYING:
        varies |= before == _pack_word(ending)
    opening, is_length = opening[varies], is_length[varies]
    starts, stops = quotes[opening] + 8, quotes[opening + 1] + 7
    # An array's parameters say how it is decoded, so they stay in the outline. So do empty values.
    first_arrays = np.append(arrays, len(data))[np.searchsorted(arrays, np.append(0, ends))]
    kept = (stops > starts) & (is_length | (starts < first_arrays[np.searchsorted(ends, starts)]))
    return starts[kept], stops[kept]


def _resolve_entities(values: pa.Array) -> tuple[pa.Array, Ints]:
    """The values with `&quot;` and its like resolved, and the positions of those that need a real parser."""
    offsets = np.frombuffer(values.buffers()[1], np.int64, len(values) + 1)
    data = np.frombuffer(values.buffers()[2] or b"", np.uint8, offsets[-1])
    # A parser turns line ends into spaces. It refuses `<`, control codes, and two characters that start with 0xEF.
    odd = np.searchsorted(offsets, np.flatnonzero((data < 32) | (data == ord("<")) | (data == 0xEF)), "right")
    is_escaped = np.zeros(len(values), np.bool_)
    is_escaped[np.searchsorted(offsets, np.flatnonzero(data == ord("&")), "right") - 1] = True
    if not is_escaped.any():
        return values, odd - 1
    escaped = values.filter(ragged.to_arrow(is_escaped))
    known = ragged.is_true(pc.match_substring_regex(escaped, f"^(?:[^&]|{'|'.join(_ENTITIES)})*$"))
    for entity, character in _ENTITIES.items():
        escaped = pc.replace_substring(escaped, entity, character)
    order = np.where(is_escaped, len(values) + np.cumsum(is_escaped) - 1, np.arange(len(values)))
    resolved = pa.concat_arrays([values, escaped]).take(ragged.to_arrow(order))
    return resolved, np.append(odd - 1, np.flatnonzero(is_escaped)[~known])


def cut_records(text: bytes) -> Cut | None:
    """Cut UTF-8 text that ends with a spectrum's end tag. None if it does not, or if the gaps overlap."""
    if not text.endswith(END_TAG) or GAP in text:
        return None
    data = np.frombuffer(text, np.uint8)
    words: Numbers = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))  # The eight bytes at each position.
    tags = np.flatnonzero(data == ord("<"))
    names = words[tags]
    ends = tags[names == _pack_word(END_TAG[:8])]
    ends = ends[words[ends + 3] == _pack_word(END_TAG[3:])] + len(END_TAG)
    binaries = np.flatnonzero(names == _pack_word(b"<binary>"))
    starts, stops = _find_attribute_gaps(data, words, tags[names == _pack_word(b"<binaryD")], ends)

    # An empty gap after each record keeps its last piece apart from the next record's first.
    attributes = len(starts)
    starts = np.concatenate([starts, tags[binaries] + 8, ends])
    order = np.argsort(starts, kind="stable")
    starts, stops = starts[order], np.concatenate([stops, tags[binaries + 1], ends])[order]
    edges = np.append(0, np.column_stack([starts, stops]))
    if not ragged.is_ascending(edges):
        return None
    first_gaps = np.append(0, np.flatnonzero(order >= attributes + len(binaries)) + 1)
    pieces = pa.Array.from_buffers(TEXT, len(edges) - 1, [None, pa.py_buffer(edges), pa.py_buffer(text)])
    shared = np.arange(0, len(pieces), 2)
    lists = ragged.make_lists(first_gaps, pieces.take(ragged.to_arrow(shared)))
    outlines = pc.binary_join(lists, pa.scalar(GAP.decode(), TEXT)).dictionary_encode()
    values, odd = _resolve_entities(pieces.take(ragged.to_arrow(shared + 1, order < attributes)))
    is_plain = np.ones(len(ends), np.bool_)
    is_plain[np.searchsorted(first_gaps, odd, "right") - 1] = False
    distinct = outlines.dictionary.cast(pa.large_binary()).to_pylist()
    choices = ragged.view_values(outlines.indices)
    return Cut(np.append(0, ends), distinct, choices, is_plain, first_gaps[:-1], starts, stops, values)
