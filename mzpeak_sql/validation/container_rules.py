"""Rules on the container and on members as files."""

from __future__ import annotations

import zipfile
from collections import Counter

from mzpeak_sql.archive.container import ZIP_ERRORS, Zip
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import ENTITIES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.validation.report import Findings


def check_container(archive: Archive, findings: Findings) -> None:
    if isinstance(archive.container, Zip):
        _check_zip(archive.container, findings)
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
            with findings.checking("member-readable", member.name):
                if member.schema and not all(
                    g.chunks[0].has_offset_index for g in member.layout.groups if g.rows
                ):
                    findings.add(
                        "page-index", member.name, "it has no page index, so reading one entry is slow"
                    )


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
        with findings.checking("member-readable", name):
            container.blob(name)  # Raises if the member is encrypted or inflates beyond the limit.
            if info.compress_type != zipfile.ZIP_STORED:
                continue  # Inflating checked it.
            try:
                with container.listing.open(info) as member:
                    while member.read(2**22):
                        pass
            except (*ZIP_ERRORS, MzPeakError) as error:
                findings.add("member-checksum", name, f"its bytes do not match the ZIP directory ({error})")
