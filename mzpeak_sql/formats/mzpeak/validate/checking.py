"""`validate`: opening an archive and running each group of rules on it."""

from __future__ import annotations

import os
from contextlib import suppress

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME, Path, resolve_path
from mzpeak_sql.files.urls import StorageOptions, is_url
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.validate.container_rules import check_container
from mzpeak_sql.formats.mzpeak.validate.edition import check_version, find_edition
from mzpeak_sql.formats.mzpeak.validate.exchange_rules import check_spellings, check_start_time
from mzpeak_sql.formats.mzpeak.validate.findings import Findings, Report
from mzpeak_sql.formats.mzpeak.validate.imaging_rules import check_imaging
from mzpeak_sql.formats.mzpeak.validate.json_rules import check_json
from mzpeak_sql.formats.mzpeak.validate.metadata_rules import check_metadata
from mzpeak_sql.formats.mzpeak.validate.signal_rules import check_signal
from mzpeak_sql.formats.mzpeak.validate.vocabulary_rules import check_references, check_vocabularies


def validate(path: Path, *, storage_options: StorageOptions = None) -> Report:
    """Check an archive against the format, reading all of it. The report has `.ok` and `.findings`.

    A damaged archive gives findings. Only a path that does not exist is an error.
    """
    name, findings = resolve_path(path, storage_options), Findings()
    if not is_url(name) and not os.path.exists(name):
        raise MzPeakError("no such file or folder", name)
    try:
        archive = Archive(name, check_index=False)  # Its checksum is a rule, so that the others still run.
    except MzPeakError as error:
        findings.add(
            "index-shape" if error.place == INDEX_NAME else "container", error.place or "archive", error.cause
        )
        return Report(str(name), findings.list_by_severity())
    edition = find_edition(archive)
    check_container(archive, edition, findings)
    check_json(archive, edition, findings)
    check_version(archive, edition, findings)
    check_start_time(archive, findings)
    check_spellings(archive, edition, findings)
    for entity in ENTITIES.values():
        if check_metadata(archive, entity, edition, findings):
            check_signal(archive, entity, edition, findings)
    if edition == "current":
        with suppress(MzPeakError):  # The rules above have reported metadata that cannot be read.
            check_vocabularies(archive, archive.metadata, findings)
            check_references(archive, archive.metadata, findings)
            check_imaging(archive, archive.metadata, findings)
    return Report(str(name), findings.list_by_severity(), edition)
