"""XML text for mzML: escaping, parameters and elements, made for a whole column of rows at a time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameter_tables import flatten_parameters
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

# A parser turns a bare tab or line break in an attribute into a space.
_ENTITIES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SPECIAL = r'[\x00-\x1f&<>"\x{fffe}\x{ffff}]'
_ACCESSION = re.compile(r"([A-Za-z]\w*):\S+", re.ASCII)
# An archive may leave out the unit in which it always holds a term. mzML must state it.
_IMPLIED_UNITS = {terms.SCAN_START_TIME: terms.MINUTE, terms.INJECTION_TIME: terms.MILLISECOND}
_IMPLIED_UNITS |= dict.fromkeys(
    (terms.SELECTED_MZ, terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER), terms.MZ_UNIT
)


def escape_text(text: str) -> str:
    """The text as an attribute's value."""
    text, replaced = _FORBIDDEN.subn("\ufffd", text)
    if replaced:
        warnings.warn("mzML cannot hold control characters, so they are written as U+FFFD", stacklevel=1)
    return text.translate(_ENTITIES)


def escape_texts(texts: pa.Array) -> pa.Array:
    special = pc.match_substring_regex(texts, _SPECIAL).fill_null(False)
    if not pc.any(special).as_py():
        return texts
    escaped = [escape_text(text) for text in texts.filter(special).to_pylist()]
    return pc.replace_with_mask(texts, special, pa.array(escaped, TEXT))


def find_vocabulary(accession: str | None) -> str | None:
    """The id of a term's vocabulary: MS for MS:1000511. None if this is no accession."""
    found = _ACCESSION.fullmatch(accession or "")
    return found[1] if found else None


@lru_cache(maxsize=4096)
def _frame_value(accession: str, name: str, unit: str) -> tuple[str, str]:
    """The text of a cvParam or userParam before its value, and after it."""
    name = escape_text(name or terms.NAMES.get(accession, accession))
    if vocabulary := find_vocabulary(accession):
        start = f'<cvParam cvRef="{vocabulary}" accession="{escape_text(accession)}" name="{name}" value="'
    else:
        start = f'<userParam name="{name}" value="'
    unit = unit or _IMPLIED_UNITS.get(accession, "")
    if vocabulary := find_vocabulary(unit):
        named = f' unitName="{terms.NAMES[unit]}"' if unit in terms.NAMES else ""
        return start, f'" unitCvRef="{vocabulary}" unitAccession="{escape_text(unit)}"{named}'
    return start, f'" unitName="{escape_text(unit)}"' if unit else '"'


def format_term(accession: str, name: str | None = None, value: str = "", unit: str | None = None) -> str:
    before, after = _frame_value(accession, name or "", unit or "")
    return f"{before}{escape_text(value)}{after}/>\n"


def join_texts(*pieces: pa.Array | str) -> pa.Array:
    """Row by row, the pieces one after the other. A row is null if one of its pieces is."""
    given = [pa.scalar(piece, TEXT) if isinstance(piece, str) else piece for piece in (*pieces, "")]
    return pc.binary_join_element_wise(*given)


def format_attribute(name: str, values: pa.Array) -> pa.Array:
    """The attribute with a space before it, or nothing where the value is null."""
    return join_texts(f' {name}="', escape_texts(values.cast(TEXT)), '"').fill_null("")


def gather_texts(texts: pa.Array, offsets: Ints) -> pa.Array:
    """For each parent, the texts of its children as one."""
    return pc.binary_join(ragged.make_lists(offsets, texts), pa.scalar("", TEXT))


def wrap_texts(tag: str, contents: pa.Array) -> pa.Array:
    """An element around each text, unless that is empty."""
    return pc.if_else(pc.equal(contents, ""), contents, join_texts(f"<{tag}>\n", contents, f"</{tag}>\n"))


def wrap_lists(tag: str, children: pa.Array, offsets: Ints, first: pa.Array | str = "") -> pa.Array:
    """For each parent that has children, a list element with their count."""
    counts = np.diff(offsets)
    stated = ragged.to_arrow(counts, counts > 0).cast(TEXT)
    inner = gather_texts(children, offsets)
    return join_texts(f'<{tag} count="', stated, '">\n', first, inner, f"</{tag}>\n").fill_null("")


def _format_types(values: pa.Array, is_user: Bools, units: pa.Array) -> pa.Array:
    """The type attribute of userParams that are numbers. Readers take an integer for a 32-bit one."""
    values = pc.if_else(ragged.to_arrow(is_user), values, None)
    whole, real, _, _ = parameters.parse_values(values, ragged.is_present(units)).flatten()
    is_small = ragged.is_present(whole) & (np.abs(ragged.fill_nulls(whole, 0)) < 2**31)
    choices = pa.array(["", ' type="xsd:integer"', ' type="xsd:double"'], TEXT)
    return choices.take(ragged.to_arrow(is_small + 2 * ragged.is_present(real)))


def _find_copies(rows: Ints, codes: Ints, values: pa.Array) -> Bools:
    """Which parameters repeat an earlier one of their row, as when a term is both a column and listed."""
    order = np.argsort(rows * (codes.max() + 1) + codes, kind="stable")
    same = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(codes[order]) == 0))
    earlier, later = (values.take(ragged.to_arrow(order[same + step])) for step in (0, 1))
    copies = np.zeros(len(rows), np.bool_)
    copies[order[same + 1]] = ragged.is_true(pc.equal(earlier, later))
    return copies


def format_items(count: int, rows: Ints, items: pa.Array, without: Collection[str] = ()) -> pa.Array:
    """The parameters of each of `count` rows, cvParams first. `items` are as `flatten_parameters` gives them."""
    if not len(rows):
        return pa.repeat(pa.scalar("", TEXT), count)
    accessions, names, values, units = items.flatten()
    # A run has few kinds of parameter, so all but the value is put together once for each kind.
    parts = [part.fill_null("") for part in (accessions, names, units)]
    coded = join_texts(parts[0], "\0", parts[1], "\0", parts[2]).dictionary_encode()
    codes = ragged.view_values(coded.indices).astype(np.int64)
    examples = np.zeros(len(coded.dictionary), np.int64)
    examples[codes] = np.arange(len(codes))
    kinds = list(zip(*(part.take(ragged.to_arrow(examples)).to_pylist() for part in parts), strict=True))
    frames = [_frame_value(*kind) for kind in kinds]
    before, after = (pa.array(side, TEXT).take(coded.indices) for side in zip(*frames, strict=True))
    is_user = np.array([not find_vocabulary(kind[0]) for kind in kinds])[codes]
    types = _format_types(values, is_user, units) if is_user.any() else ""
    values = values.fill_null("")
    lines = join_texts(before, escape_texts(values), after, types, "/>\n")
    dropped = np.array([kind[0] in without for kind in kinds])[codes]
    kept = np.flatnonzero(~dropped & (is_user | ~_find_copies(rows, codes, values)))
    kept = kept[np.argsort(2 * rows[kept] + is_user[kept], kind="stable")]
    return gather_texts(lines.take(ragged.to_arrow(kept)), np.searchsorted(rows[kept], np.arange(count + 1)))


def format_parameters(facet: Facet, *more: Facet, without: Collection[str] = ()) -> pa.Array:
    """Each row's parameters, whether they are columns or listed. `more` are groups with the same rows."""
    for name, found in facet.list_promoted():
        values = facet.columns[name]
        if (pa.types.is_nested(values.type) or "binary" in str(values.type)) and values.null_count < len(
            values
        ):
            warnings.warn(
                f"mzML has no place for the column {found.label}, so it is left out. Cast it to text to keep it.",
                stacklevel=1,
            )
    return format_items(facet.length, *flatten_parameters(*more, facet), without)
