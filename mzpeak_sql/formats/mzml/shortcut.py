"""The fast path through mzML: spectra that repeat an outline skip the XML parser, and are decoded in threads.

Every other byte goes to the parser, in order. So does a spectrum with anything unusual, which the general code
then mends or refuses. The archive is the same either way.
"""

from __future__ import annotations

import os
import string
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import lru_cache, partial
from threading import Lock

import numpy as np
import pybase64

from mzpeak_sql.codecs import binary
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.cutting import END_TAG, Cut, cut_records
from mzpeak_sql.formats.mzml.decoding import ArrayForm, decode_base64
from mzpeak_sql.formats.mzml.document import Document, Element
from mzpeak_sql.formats.mzml.elements import Repeat
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.templates import OUTLINE_BYTES, Template, read_template
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Numbers

_CHUNK_BYTES = 2**21
_LONGEST_CHUNK = 2**24  # A longer spectrum is left to the parser.
_DECODED_BYTES = (
    2**26
)  # Of one chunk. Its further spectra are left to the general code, which holds one at a time.
_FEWEST_REPEATS = 3  # In one chunk. Reading a template costs as much as reading two spectra.
_SHORT_RECORD = 2**15  # In bytes.
_MOST_THREADS = 8  # More would only wait for the thread that gathers their results.
_BASE64 = f"{string.ascii_letters}{string.digits}+/= \t\r\n".encode()

# Where a record stops in its chunk, and the spectrum, unless it is left to the parser.
_Records = list[tuple[int, Repeat | None]]


def _join_chunks(blocks: Iterator[bytes]) -> Iterator[bytes | MzPeakError]:
    """The text in chunks that end with a spectrum where possible. A failure to read keeps its place in line."""
    held: list[bytes] = []
    size = 0
    try:
        for block in blocks:
            size += len(block)
            if size >= _CHUNK_BYTES and (at := block.rfind(END_TAG)) >= 0:
                at += len(END_TAG)
                yield b"".join([*held, block[:at]])
                held, size = [block[at:]], len(block) - at
            elif size >= _LONGEST_CHUNK:
                yield b"".join([*held, block])
                held, size = [], 0
            else:
                held.append(block)
        failures = []
    except MzPeakError as error:
        failures = [error]
    spectra, tag, rest = b"".join(held).rpartition(END_TAG)
    yield from (spectra + tag, rest)
    yield from failures


def _decode_text(text: memoryview) -> bytes:
    try:
        return pybase64.b64decode(text, validate=True)
    except ValueError:
        if bytes(text).translate(None, _BASE64):
            raise CodecFault(0, "only a parser can tell what this text is") from None
        return decode_base64(str(text, "ascii"))


def _decode_arrays(
    text: memoryview, starts: memoryview, stops: memoryview, first: int, template: Template
) -> list[tuple[ArrayForm, Numbers]] | None:
    """A spectrum's arrays, if they are sound and all have the length that it declares."""
    arrays = []
    try:
        for form, gap in template.arrays:
            data = b"" if gap is None else _decode_text(text[starts[first + gap] : stops[first + gap]])
            arrays.append((form, values := binary.decode(data, form.data_type, form.steps)))
            if len(values) != len(arrays[0][1]):
                return None
    except CodecFault:
        return None
    length = b"%d" % len(values)
    for gap in template.length_gaps:
        if text[starts[first + gap] : stops[first + gap]] != length:
            return None
    return arrays


def _choose_templates(cut: Cut, find_template: Callable[[bytes], Template | None]) -> list[Template | None]:
    """Each record's template."""
    is_worthwhile = np.bincount(cut.choices) >= _FEWEST_REPEATS
    is_worthwhile |= len(cut.outlines) <= 16  # Too few to cost much, and most are known from earlier chunks.
    templates = [
        find_template(outline) if wanted and len(outline) <= OUTLINE_BYTES else None
        for outline, wanted in zip(cut.outlines, is_worthwhile, strict=True)
    ]
    return [
        templates[at] if plain else None
        for at, plain in zip(cut.choices.tolist(), cut.is_plain.tolist(), strict=True)
    ]


def _decode_records(chunk: bytes, cut: Cut, templates: list[Template | None]) -> _Records:
    id_gaps = cut.first_gaps + [template.id_gap if template else 0 for template in templates]
    ids = cut.values.take(ragged.to_arrow(id_gaps)).to_pylist()
    decode = partial(_decode_arrays, memoryview(chunk), cut.starts.data, cut.stops.data)
    records: _Records = []
    size = 0
    for template, name, first, stop in zip(
        templates, ids, cut.first_gaps.tolist(), cut.bounds[1:].tolist(), strict=True
    ):
        if template and size < _DECODED_BYTES and (arrays := decode(first, template)):
            size += 8 * len(arrays) * len(arrays[0][1])
            records.append(
                (stop, Repeat(template.entry, name, arrays, cut.values, first, template.gap_count))
            )
        else:
            records.append((stop, None))
    return records


def _read_chunk(chunk: bytes, find_template: Callable[[bytes], Template | None], turn: Lock) -> _Records:
    if (cut := cut_records(chunk)) is None:
        return [(len(chunk), None)]
    # Each array frees the GIL for a moment. On short ones, threads would mostly pass it back and forth.
    with turn if len(chunk) < _SHORT_RECORD * len(cut.choices) else nullcontext():
        return _decode_records(chunk, cut, _choose_templates(cut, find_template))


def _read_ahead(blocks: Iterator[bytes], header: MzmlHeader) -> Generator[tuple[bytes, _Records], None, None]:
    """Each chunk with its records, while threads work on the next few."""
    find_template = lru_cache(256)(partial(read_template, header=header))
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    waiting: deque[tuple[bytes, Future[_Records]]] = deque()
    pool, turn, failure = ThreadPoolExecutor(threads, "mzml"), Lock(), None
    try:
        for chunk in _join_chunks(blocks):
            if isinstance(chunk, MzPeakError):
                failure = chunk
                break
            waiting.append((chunk, pool.submit(_read_chunk, chunk, find_template, turn)))
            if len(waiting) > 2 * threads:
                chunk, job = waiting.popleft()
                yield chunk, job.result()
        for chunk, job in waiting:
            yield chunk, job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    if failure:
        raise failure


def _parse_text(document: Document, text: bytes) -> Generator[Element, None, bool]:
    """Yield the entries in the text. Returns whether its last bytes closed one: in a comment, they would not."""
    yield from document.feed(text[: -len(END_TAG)])
    has_closed = False
    for element in document.feed(text[-len(END_TAG) :]):
        has_closed = text.endswith(END_TAG)
        yield element
    return has_closed


def read_remaining(document: Document, header: MzmlHeader) -> Generator[Element | Repeat, None, None]:
    """Yield the entries in the rest of the document's blocks."""
    is_between_entries = False
    with closing(_read_ahead(document.blocks, header)) as chunks:
        for chunk, records in chunks:
            done = start = 0  # The bytes from `done` to `start` wait for the parser.
            for stop, repeat in records:
                if repeat and done < start:
                    is_between_entries, done = (yield from _parse_text(document, chunk[done:start])), start
                if repeat and is_between_entries and not document.is_finished:
                    yield repeat
                    document.skip_spectrum(repeat.id)
                    done = stop
                start = stop
            if done < len(chunk):
                is_between_entries = yield from _parse_text(document, chunk[done:])
