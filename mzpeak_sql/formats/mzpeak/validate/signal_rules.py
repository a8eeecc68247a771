"""Rules on signal members. All signal is decoded, a block at a time."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import chunks
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request, SignalMember
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries, read_member
from mzpeak_sql.formats.mzpeak.validate.array_rules import check_array_entries, declares_sorted_axis
from mzpeak_sql.formats.mzpeak.validate.edition import Edition, read_array_entries
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.formats.mzpeak.validate.json_rules import ARRAY_INDEX, CURRENT_ARRAY_INDEX, find_misfits
from mzpeak_sql.formats.mzpeak.validate.metadata_rules import check_footer_count, flag_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints


def check_signal(archive: Archive, entity: Entity, edition: Edition, findings: Findings) -> None:
    members = [m for m in archive.list_signal_members(entity) if not findings.is_unreadable(m.member.name)]
    for member in members:
        # An index array has no unit, so only the current schema fits a member that lists one.
        has_index = any(entry.get("buffer_format") == "index" for entry in read_array_entries(member.member))
        shape = CURRENT_ARRAY_INDEX if edition == "current" or has_index else ARRAY_INDEX
        with findings.catch_errors("array-index", member.member.name), member.member.locate_errors():
            for key in (key.decode() for key in member.member.key_values if key.endswith(b"_array_index")):
                for path, fault in find_misfits(member.member.json(key), shape, key):
                    findings.add("json-shape", member.member.name, fault, path)
            if not member.is_empty:
                member.check_decodable()
                if edition == "current":
                    check_array_entries(member, findings)
                with findings.catch_errors("foreign-key", member.member.name):
                    check_signal_is_described(archive, entity, [member])
                with findings.catch_errors("metadata-value", archive.known[entity.name, "metadata"].name):
                    _check_member(archive, member, edition, findings)


def _check_member(archive: Archive, member: SignalMember, edition: Edition, findings: Findings) -> None:
    entity, name, kind = member.entity, member.member.name, member.member.entry.kind
    known = read_entries(archive, entity)
    counts = np.full(len(known.index), -1)
    is_ranked = edition == "current" and declares_sorted_axis(member)
    for start, stop in pairwise(known.blocks.tolist()):
        wanted = known.index[start:stop]
        with findings.catch_errors("signal-decodes", name):
            signal = read_member(archive, entity, kind, wanted, Request(fill=False))[0]
            counts[start:stop] = signal.counts
            if np.isnan(signal.axis).any():
                with findings.catch_errors("null-marking", name):
                    read_member(archive, entity, kind, wanted, Request(arrays=["intensity"]))
            _check_order(member, wanted, signal, is_ranked, findings)
            if member.index.chunked:
                _check_chunks(member, wanted, findings)
    own = archive.facet(entity)
    stated = own.floats(terms.PEAK_COUNT if kind == "peaks" else terms.POINT_COUNT)
    wrong = (counts > 0) & (stated > 0) & (stated != counts)
    if wrong.any():
        message = (
            f"the metadata counts {stated[wrong.argmax()]:.0f} points, but there are {counts[wrong.argmax()]}"
        )
        flag_entries(findings, "point-count", member.member, entity, known.index, wrong, message)
    if (counts >= 0).all():
        check_footer_count(findings, member.member, f"{entity.name}_data_point_count", int(counts.sum()))
    if edition != "packed" and entity is SPECTRUM:
        _check_placement(archive, member, counts, findings)
    if kind == "data_arrays":
        elsewhere = archive.get_signal_member(entity, "peaks") is not None and known.centroid
        absent = (counts == 0) & (stated > 0) & ~np.asarray(elsewhere)
        flag_entries(
            findings,
            "point-count",
            member.member,
            entity,
            known.index,
            absent,
            "it should have points, but has none",
        )


def _check_placement(archive: Archive, member: SignalMember, counts: Ints, findings: Findings) -> None:
    """Readers of split archives choose a spectrum's member by its two recorded counts."""
    own, known, is_peaks = (
        archive.facet(SPECTRUM),
        read_entries(archive, SPECTRUM),
        member.member.entry.kind == "peaks",
    )
    term = terms.PEAK_COUNT if is_peaks else terms.POINT_COUNT
    uncounted = (counts > 0) & ~(own.floats(term) > 0)
    message = f"its {terms.NAMES[term]} is not recorded, so other readers find no signal here"
    flag_entries(findings, "signal-member", member.member, SPECTRUM, known.index, uncounted, message)
    if not is_peaks:
        misplaced = (counts > 0) & known.centroid & ~(own.floats(terms.PEAK_COUNT) > 0)
        message = "it is centroided, so it belongs in the peaks member"
        flag_entries(findings, "signal-member", member.member, SPECTRUM, known.index, misplaced, message)


def _check_order(
    member: SignalMember, wanted: Ints, signal: Signal, is_ranked: bool, findings: Findings
) -> None:
    has_mobility = any(kind.accession in terms.MOBILITY_ARRAYS for kind in signal.arrays)
    if has_mobility and not member.index.chunked and not is_ranked:
        return  # Frames may be in the order of mobility, unless the array index says that they are not.
    real = ~np.isnan(signal.axis)
    offsets = np.searchsorted(np.flatnonzero(real), signal.offsets)
    wrong = np.zeros(len(wanted), np.bool_)
    wrong[np.searchsorted(offsets, ragged.find_descents(signal.axis[real], offsets), "right") - 1] = True
    message = f"its {member.entity.axis_name} values are not in ascending order"
    flag_entries(findings, "axis-sorted", member.member, member.entity, wanted, wrong, message)


def _check_chunks(member: SignalMember, wanted: Ints, findings: Findings) -> None:
    index = member.index
    offsets, columns = member.rows.read(
        wanted, list(dict.fromkeys(a.column for a in index.axis + index.others))
    )
    if not offsets[-1]:
        return
    keys = np.repeat(wanted, np.diff(offsets))
    starts, ends = chunks.read_chunk_bounds(index, columns)
    apiece = chunks.decode_chunks(index, index.others, columns, np.arange(len(keys) + 1))[0]
    apiece = apiece.where(~np.isnan(apiece.axis))
    used = np.flatnonzero(apiece.counts > 0)
    overlapping = np.append(False, (keys[used][1:] == keys[used][:-1]) & (starts[used][1:] < ends[used][:-1]))
    message = "a chunk starts before the previous one ends"
    flag_entries(
        findings, "chunk-order", member.member, member.entity, keys[used], overlapping[: len(used)], message
    )
    # A zero beside a peak may lie outside the chunk's bounds, as it does when it is null-marked.
    first, last = apiece.offsets[used], apiece.offsets[used + 1] - 1
    zero, several = apiece.intensity() == 0, last > first
    wrong = np.zeros(len(used), np.bool_)
    for bound, edge, inward in ((starts[used], first, 1), (ends[used], last, -1)):
        near = [
            np.isclose(apiece.axis[at], bound, 1e-6, 0)
            for at in (edge, edge + inward * (zero[edge] & several))
        ]
        wrong |= ~(near[0] | near[1])
    message = "a chunk does not decode to its start and end"
    flag_entries(findings, "chunk-bounds", member.member, member.entity, keys[used], wrong, message)
