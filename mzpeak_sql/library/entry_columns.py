"""A Yogimass library's entries as Arrow tables."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.library import storage
from mzpeak_sql.library.entry import Entry, encode_json
from mzpeak_sql.library.polarity import infer_polarity
from mzpeak_sql.support import ragged

_BATCH = 4096


def _tabulate_entries(entries: list[Entry]) -> pa.Table:
    offsets = ragged.make_offsets([len(entry.vector) for entry in entries])
    tokens = pa.array(list(chain.from_iterable(entry.vector for entry in entries)), TEXT)
    weights = pa.array(list(chain.from_iterable(entry.vector.values() for entry in entries)), pa.float64())
    stated = {
        key: pa.array([json_text.as_text(entry.metadata.get(key)) for entry in entries], TEXT)
        for key in ("name", "retention_time")
    }
    return pa.table(
        {
            "identifier": pa.array([entry.identifier for entry in entries], TEXT),
            "precursor_mz": pa.array([entry.precursor_mz for entry in entries], pa.float64()),
            **stated,
            "polarity": pa.array([infer_polarity(entry.metadata) for entry in entries], pa.int64()),
            "metadata": pa.array([encode_json(entry.metadata) for entry in entries], TEXT),
            "tokens": ragged.make_lists(offsets, tokens),
            "weights": ragged.make_lists(offsets, weights),
        }
    )


def stream_tables(path: Path) -> Iterator[pa.Table]:
    """The entries in batches. The first table is empty, so that even an empty library gives the columns."""
    entries = storage.stream_entries(path)
    yield _tabulate_entries([])
    try:
        while some := list(islice(entries, _BATCH)):
            yield _tabulate_entries(some)
    except UnicodeError as error:
        raise MzPeakError(f"a token is not valid text ({error})", str(path)) from None
