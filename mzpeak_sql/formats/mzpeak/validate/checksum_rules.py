"""Members against the ZIP directory's CRC-32 and the index's SHA-512, both in one streamed pass."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Iterator

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.container import ZIP_ERRORS, Container, Zip
from mzpeak_sql.formats.mzpeak.validate.edition import Edition, parse_version
from mzpeak_sql.formats.mzpeak.validate.findings import Findings

_BLOCK_BYTES = 2**22
_DAMAGED = "It was damaged or changed after writing; copy or download the archive again."


def check_checksums(archive: Archive, edition: Edition, findings: Findings) -> None:
    container = archive.container
    stated = {member.name: member.entry.raw.get("checksum") for member in archive.members}
    for name in container.sizes():
        if stated.get(name) is not None or isinstance(container, Zip):
            with findings.catch_errors("member-readable", name):
                _check_member(container, name, stated.get(name), findings)
    lacking = [name for name, checksum in stated.items() if checksum is None]
    if lacking and edition != "packed" and parse_version(archive):
        message = "it has no SHA-512 checksum, which the current specification requires"
        findings.add_mendable("checksum-stated", INDEX_NAME, message, lacking[0], len(lacking))


def _read_blocks(container: Container, name: str) -> Iterator[bytes]:
    """A member's bytes. `zipfile` checks a stored member's CRC-32 at its end; inflating checked the others'."""
    blob = container.blob(name)  # Refuses what is encrypted or would inflate without end.
    if isinstance(container, Zip) and container.entries[name].compress_type == zipfile.ZIP_STORED:
        with container.listing.open(container.entries[name]) as member:
            while block := member.read(_BLOCK_BYTES):
                yield block
    else:
        for start in range(0, blob.size, _BLOCK_BYTES):
            yield blob.read(start, min(_BLOCK_BYTES, blob.size - start))


def _check_member(container: Container, name: str, stated: object, findings: Findings) -> None:
    container.blob(name)  # A member that cannot be opened is unreadable, not mismatched.
    digest = hashlib.sha512()
    try:
        for block in _read_blocks(container, name):
            if stated is not None:
                digest.update(block)
    except (*ZIP_ERRORS, MzPeakError) as error:
        if not isinstance(container, Zip):
            raise
        findings.add("member-checksum", name, f"its bytes do not match the ZIP directory ({error})")
        return
    actual = digest.hexdigest()
    if stated is None or stated == actual:
        return
    if str(stated).lower() == actual:
        findings.add("checksum-stated", name, "its checksum is right, but must be written in lower case")
    elif len(str(stated)) != len(actual):
        findings.add("member-checksum", name, "its checksum in the index is no SHA-512 of 128 hex digits")
    else:
        message = f"its SHA-512 starts {actual[:16]}, but the index says {str(stated)[:16]}. {_DAMAGED}"
        findings.add("member-checksum", name, message)
