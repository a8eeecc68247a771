"""Parsing an mzML or mzXML file into one spectrum, chromatogram or scan element at a time, in bounded memory."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from lxml import etree

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.streams import read_blocks
from mzpeak_sql.files.text_files import detect_encoding
from mzpeak_sql.support import limits

Element = etree._Element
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
        self._open: Element | None = None
        self._last: str | None = None

    def entries(self) -> Iterator[Element]:
        """Yield each entry, with any that are nested in it. It is cleared when the next is asked for."""
        body = self._dialect.body
        parser = etree.XMLPullParser(
            events=("start", "end"),
            tag=[f"{{*}}{name}" for name in (*self._dialect.entries, body)],
            encoding="utf-8",
            huge_tree=True,  # One array may be longer than libxml2's default limit for text.
            resolve_entities=False,
            no_network=True,
            load_dtd=False,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
            collect_ids=False,
        )
        stream, unbroken, tags = _stream_utf8(self._path), 0, 0
        try:
            head = next(stream)
            _check_opening(head, self._dialect)
            for block in chain([head], stream):
                failure, unbroken = None, unbroken + len(block)
                try:
                    parser.feed(block)
                except etree.XMLSyntaxError as error:
                    failure = error
                for event, element in parser.read_events():
                    if self._open is not None and element is not self._open:
                        continue  # It is nested, and counts towards the limits of the entry around it.
                    unbroken, name = 0, get_tag(element)
                    if name == body and event == "end":
                        for _ in stream:  # Only the index follows, but gzip's checksum is at the very end.
                            pass
                        return
                    if name == body:
                        self.root = element
                    elif event == "start":
                        self._open = element
                    else:
                        yield element
                        self._open, self._last = None, describe_place(element)
                        element.clear()
                        if (parent := element.getparent()) is not None:
                            del parent[: parent.index(element)]
                if failure is not None and "Excessive depth" in failure.msg:
                    raise MzPeakError(
                        f"its elements are nested deeper than the limit of {limits.XML_DEPTH:,} levels"
                    )
                if failure is not None:
                    raise MzPeakError(f"invalid XML: {' '.join(failure.msg.split())}")
                tags = tags + block.count(b"<") if unbroken else 0
                if tags > limits.XML_ELEMENT_TAGS:
                    raise MzPeakError(
                        f"an element has more tags than the limit of {limits.XML_ELEMENT_TAGS:,}"
                    )
                if unbroken > limits.XML_ELEMENT_BYTES:
                    raise MzPeakError(
                        f"an element is longer than the limit of {limits.XML_ELEMENT_BYTES:,} bytes"
                    )
            raise MzPeakError("the file is cut short", remedy="Copy or convert it again.")
        except MzPeakError as error:
            place = (
                describe_place(self._open) if self._open is not None else self._last and f"after {self._last}"
            )
            raise error.within(self._path, place) from None


def describe_place(entry: Element) -> str:
    return f"{get_tag(entry)} {entry.get('id', entry.get('num', ''))!r}"
