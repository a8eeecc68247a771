"""The zeros of many traces, a block at a time, so that a run's whole result is never in memory.

`pack_blocks` describes each stretch of a trace by its few sums and one bit for each spectrum. DuckDB unnests
those blocks, and calls `expand_blocks` with one vector of them after another.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction.sums import Sums, pack_result
from mzpeak_sql.analysis.extraction.visibility import Spectra, Visibility
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged

# A block is one target's trace over _SPECTRA consecutive spectra. `first` is the code (see sums.py) of its
# first spectrum, `seen` has a bit for each spectrum that could have seen the target, and `codes` and `sums`
# are the sums that are not 0.
BLOCK_TYPE = "STRUCT(first BIGINT, seen UTINYINT[], codes BIGINT[], sums DOUBLE[])"
_SPECTRA = 512  # In a block. DuckDB's vectors hold 2,048 blocks.


def pack_blocks(rule: Visibility, found: Sums) -> pa.Array:
    """One list of BLOCK_TYPE, in order of target and time. Stretches that could not see the target are left out."""
    count = len(rule.spectra.index)
    firsts, masks = [np.zeros(0, np.int64)], [np.zeros(0, np.uint8)]
    for target in range(len(rule.targets)):
        seen = np.zeros((-(-count // _SPECTRA), _SPECTRA), np.bool_)
        seen.ravel()[rule.spectra.rank[rule.list_rows(target)]] = True
        used = np.flatnonzero(seen.any(axis=1))
        firsts.append(target * count + used * _SPECTRA)
        masks.append(np.packbits(seen[used]))
    first = np.concatenate(firsts)
    offsets = np.append(np.searchsorted(found[0], first), len(found[0]))
    columns = {
        "first": ragged.to_arrow(first),
        "seen": ragged.make_lists(
            np.arange(len(first) + 1) * (_SPECTRA // 8), ragged.to_arrow(np.concatenate(masks))
        ),
        "codes": ragged.make_lists(offsets, ragged.to_arrow(found[0])),
        "sums": ragged.make_lists(offsets, ragged.to_arrow(found[1])),
    }
    return ragged.make_lists(
        np.array([0, len(first)]), pa.StructArray.from_arrays(list(columns.values()), list(columns))
    )


def expand_blocks(archive: Archive, blocks: pa.Array) -> pa.Array:
    """For each of one run's blocks, its rows as a value of `sums.RESULT_TYPE`."""
    first, seen, codes, sums = blocks.flatten()
    block, place = np.divmod(
        np.flatnonzero(np.unpackbits(ragged.view_values(ragged.unlist(seen)[1]))), _SPECTRA
    )
    offsets, codes = ragged.unlist(codes)
    owner, starts = ragged.find_owners(offsets), ragged.view_values(first)
    dense = np.zeros(len(blocks) * _SPECTRA)
    dense[owner * _SPECTRA + ragged.view_values(codes) - starts[owner]] = ragged.view_values(
        ragged.unlist(sums)[1]
    )
    found = starts[block] + place, dense[block * _SPECTRA + place]
    return pack_result(
        archive, Spectra.read(archive), found, np.searchsorted(block, np.arange(len(blocks) + 1))
    )
