"""`validate`: opening an archive and running each group of rules on it."""

from __future__ import annotations

import os

from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import ENTITIES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.locate import INDEX_NAME, Path, placed
from mzpeak_sql.urls import StorageOptions, is_url
from mzpeak_sql.validation.container_rules import check_container
from mzpeak_sql.validation.json_rules import check_json
from mzpeak_sql.validation.metadata_rules import check_metadata
from mzpeak_sql.validation.report import Findings, Report
from mzpeak_sql.validation.signal_rules import check_signal


def validate(path: Path, *, storage_options: StorageOptions = None) -> Report:
    """Check an archive against the format, reading all of it. The report has `.ok` and `.findings`.

    A damaged archive gives findings. Only a path that does not exist is an error.
    """
    name, findings = placed(path, storage_options), Findings()
    if not is_url(name) and not os.path.exists(name):
        raise MzPeakError("no such file or folder", name)
    try:
        archive = Archive(name, check_index=False)  # Its checksum is a rule, so that the others still run.
    except MzPeakError as error:
        findings.add(
            "index-shape" if error.place == INDEX_NAME else "container", error.place or "archive", error.cause
        )
    else:
        check_container(archive, findings)
        check_json(archive, findings)
        for entity in ENTITIES.values():
            if check_metadata(archive, entity, findings):
                check_signal(archive, entity, findings)
    return Report(str(name), findings.listed())
