"""Rules on the container and on members as files."""

from __future__ import annotations

import zipfile
from collections import Counter

from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.container import Zip
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.validate.checksum_rules import check_checksums
from mzpeak_sql.formats.mzpeak.validate.edition import Edition
from mzpeak_sql.formats.mzpeak.validate.findings import Findings


def check_container(archive: Archive, edition: Edition, findings: Findings) -> None:
    if isinstance(archive.container, Zip):
        _check_zip(archive.container, findings)
    check_checksums(archive, edition, findings)
    sizes = archive.container.sizes()
    for name in sorted(sizes.keys() - {member.name for member in archive.members}):
        if name.startswith(tuple(f"{entity.plural}_" for entity in ENTITIES.values())):
            findings.add(
                "member-unlisted", name, "the index does not list it, so no reader sees what it holds"
            )
    for member in archive.members:
        if member.name not in sizes:
            findings.add(
                "member-missing", member.name, "the index lists it, but the archive does not hold it"
            )
        elif member in archive.known.values():
            with findings.catch_errors("member-readable", member.name):
                _check_page_index(member, edition, findings)


def _check_page_index(member: Member, edition: Edition, findings: Findings) -> None:
    groups = [group for group in member.layout.groups if group.rows] if member.schema else []
    if not all(group.chunks[0].has_offset_index for group in groups):
        findings.add("page-index", member.name, "it has no page index, so reading one entry is slow")
    elif edition == "current":
        for leaf, path in enumerate(member.leaves):
            if str(member.footer.schema.column(leaf).logical_type) == "Null":
                continue  # A column without a type can have no statistics.
            if not all(g.chunks[leaf].has_offset_index and g.chunks[leaf].nulls is not None for g in groups):
                message = "every column must have statistics and a page index"
                findings.add("page-index", member.name, message, f"column {path}")


def _check_zip(container: Zip, findings: Findings) -> None:
    if container.root:
        findings.add(
            "zip-layout", container.root, "the members stand in a folder, where other readers miss them"
        )
    for name, count in Counter(container.listing.namelist()).items():
        if count > 1:
            findings.add(
                "zip-layout", name, f"the ZIP file has {count} entries of this name; the last counts"
            )
    for name, info in container.entries.items():
        if info.compress_type != zipfile.ZIP_STORED:
            findings.add("member-stored", name, "it is compressed, but members must be stored")
