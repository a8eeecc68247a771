"""Parsing an mzML or mzXML file into one spectrum, chromatogram or scan element at a time, in bounded memory."""

from __future__ import annotations

import codecs
import re
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

from lxml import etree

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.streams import read_blocks
from mzpeak_sql.files.text_files import detect_encoding
from mzpeak_sql.formats.source_warnings import note_doubt
from mzpeak_sql.support import limits

Element = etree._Element
PARSER_OPTIONS: dict[str, Any] = {
    "encoding": "utf-8",
    "huge_tree": True,  # One array may be longer than libxml2's default limit for text.
    "resolve_entities": False,
    "no_network": True,
    "load_dtd": False,
    "remove_comments": True,
    "remove_pis": True,
    "remove_blank_text": True,
    "collect_ids": False,
}
_FEED_BYTES = 2**18  # The limits are checked this often.
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
_ROOT = re.compile(rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->)*+<(!DOCTYPE[^>\[]*[>\[]|[^\s>/]+)")


@dataclass(frozen=True)
class Dialect:
    """The tags by which a format of this family is streamed."""

    name: str
    roots: tuple[str, ...]
    body: str  # It holds the header and the entries. Only an index follows it.
    entries: tuple[str, ...]


MZML = Dialect("mzML", ("mzML", "indexedmzML"), "mzML", ("spectrum", "chromatogram"))


class _Names(dict[object, str]):
    """Tags without their namespace. In the innermost loop a lookup is quicker than a call."""

    def __missing__(self, tag: object) -> str:
        name = tag.rpartition("}")[2] if isinstance(tag, str) else ""
        return self.setdefault(tag, name) if len(self) < 1000 else name


NAMES = _Names()


def get_tag(element: Element) -> str:
    return NAMES[element.tag]


def _stream_utf8(path: str) -> Iterator[bytes]:
    """The file's bytes as UTF-8. A byte-order mark outranks the XML declaration, which editors do not update."""
    stream = read_blocks(path)
    head = next(stream, b"")
    encoding, errors = detect_encoding(head)
    if encoding == "utf-8-sig" and (declared := _DECLARATION.match(head)):
        try:
            named = codecs.lookup(declared[1].decode()).name
            b"<".decode(named, "ignore")
        except LookupError:
            raise MzPeakError(f"the file declares the unknown encoding {declared[1].decode()}") from None
        if not named.startswith(("utf", "ascii")):
            encoding, errors = named, "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    transparent = encoding in ("utf-8-sig", "iso8859-1", "cp1252")
    try:
        yield decoder.decode(head).lstrip().encode()
        for block in stream:
            yield (
                block
                if transparent and block.isascii() and not decoder.getstate()[0]
                else decoder.decode(block).encode()
            )
    except UnicodeError as error:
        raise MzPeakError(f"the file is not valid {encoding} ({error})") from None


def _check_opening(head: bytes, dialect: Dialect) -> None:
    root = _ROOT.match(head)
    if root and root[1].startswith(b"!DOCTYPE") and root[1].endswith(b">"):
        root = _ROOT.match(head, root.end())  # It names a DTD, which is never loaded.
    if root is None:
        raise MzPeakError(
            f"not an {dialect.name} file: " + ("it is not XML" if head else "the file is empty")
        )
    name = root[1].decode(errors="replace")
    if name.startswith("!DOCTYPE"):
        raise MzPeakError(
            f"the file defines XML entities, which {dialect.name} has no use for and mzpeak-sql refuses"
        )
    if name.rpartition(":")[2] not in dialect.roots:
        raise MzPeakError(f"not an {dialect.name} file: its root element is <{name[:40]}>")


class Document:
    def __init__(self, path: str, dialect: Dialect = MZML) -> None:
        self._path, self._dialect = path, dialect
        self.root = etree.Element(dialect.body)  # The body, without the entries that have been read.
        self.blocks = self._stream_blocks()
        self.is_finished = False  # Only the index follows the body, but gzip's checksum is at the very end.
        self._open: Element | None = None
        self._last: tuple[str, str] | None = None  # The tag and id of the last whole entry.
        self._unbroken = self._tags = 0  # The bytes and tags since an entry last started or ended.
        self._has_skipped = False
        self._tail: bytes | None = None  # The last bytes seen after the body.
        tags = [f"{{*}}{name}" for name in (*dialect.entries, dialect.body)]
        self._parser = etree.XMLPullParser(events=("start", "end"), tag=tags, **PARSER_OPTIONS)

    def _stream_blocks(self) -> Generator[bytes, None, None]:
        stream = _stream_utf8(self._path)
        head = next(stream)
        _check_opening(head, self._dialect)
        yield head
        yield from stream

    def entries(self) -> Iterator[Element]:
        """Yield each entry, with any that are nested in it. It is cleared when the next is asked for."""
        with self.expect_whole():
            for block in self.blocks:
                yield from self.feed(block)

    @contextmanager
    def expect_whole(self) -> Iterator[None]:
        """Surrounds the feeding of all `blocks`. Gives errors their place, and raises if the body never ended."""
        try:
            yield
            if not self.is_finished:
                raise MzPeakError("the file is cut short", remedy="Copy or convert it again.")
        except MzPeakError as error:
            after = self._last and "after {} {!r}".format(*self._last)
            raise error.within(
                self._path, after if self._open is None else describe_place(self._open)
            ) from None
        finally:
            self.blocks.close()

    def skip_spectrum(self, name: str) -> None:
        """Note a spectrum that was read without being fed."""
        self._last, self._has_skipped = ("spectrum", name), True

    def feed(self, text: bytes) -> Iterator[Element]:
        """Yield the entries that end in this next piece of the file."""
        for start in range(0, len(text), _FEED_BYTES):
            if not self.is_finished:
                yield from self._feed_block(text[start : start + _FEED_BYTES])
        if self.is_finished:
            self._look_for_second_body(text)

    def _look_for_second_body(self, text: bytes) -> None:
        """Joining files with `cat` merges peak lists, but not XML. `text` ends after the first body does."""
        body = self._dialect.body.encode()
        if self._tail is None:
            text, self._tail = text.split(b"</%b" % body, 1)[-1], b""
        if b"<%b " % body in (text := self._tail + text):
            note_doubt("it is several files joined end to end, and only the first is read")
        self._tail = text[-len(body) - 1 :]

    def _feed_block(self, block: bytes) -> Iterator[Element]:
        body, failure = self._dialect.body, None
        self._unbroken += len(block)
        try:
            self._parser.feed(block)
        except etree.XMLSyntaxError as error:
            failure = error.msg
        # lxml raises nothing for an undefined entity such as `&micro;`, and takes the next block for a new document.
        for fatal in () if failure else self._parser.feed_error_log.filter_from_fatals():
            failure = failure or f"{fatal.message}, line {fatal.line}, column {fatal.column}"
        for event, element in self._parser.read_events():
            if self._open is not None and element is not self._open:
                continue  # It is nested, and counts towards the limits of the entry around it.
            self._unbroken, name = 0, get_tag(element)
            if name == body and event == "end":
                self.is_finished = True
                return
            if name == body:
                self.root = element
            elif event == "start":
                self._open = element
            else:
                yield element
                self._open, self._last = None, (name, _get_id(element))
                element.clear()
                if (parent := element.getparent()) is not None:
                    del parent[: parent.index(element)]
        if failure is not None:
            self._refuse_syntax(failure)
        self._tags = self._tags + block.count(b"<") if self._unbroken else 0
        if self._tags > limits.XML_ELEMENT_TAGS:
            raise MzPeakError(f"an element has more tags than the limit of {limits.XML_ELEMENT_TAGS:,}")
        if self._unbroken > limits.XML_ELEMENT_BYTES:
            raise MzPeakError(f"an element is longer than the limit of {limits.XML_ELEMENT_BYTES:,} bytes")

    def _refuse_syntax(self, message: str) -> NoReturn:
        if "Excessive depth" in message:
            raise MzPeakError(f"its elements are nested deeper than the limit of {limits.XML_DEPTH:,} levels")
        if (
            self._has_skipped
        ):  # The message's line number is wrong. A parser that sees every line gives the right one.
            try:
                deque(Document(self._path, self._dialect).entries(), maxlen=0)
            except MzPeakError as error:
                raise MzPeakError(error.cause, remedy=error.remedy) from None
        raise MzPeakError(f"invalid XML: {' '.join(message.split())}")


def _get_id(entry: Element) -> str:
    return entry.get("id", entry.get("num", ""))


def describe_place(entry: Element) -> str:
    return f"{get_tag(entry)} {_get_id(entry)!r}"
