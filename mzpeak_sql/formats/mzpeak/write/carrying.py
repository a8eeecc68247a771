"""Copying a source's chromatograms, UV spectra and unknown members along with its selected spectra.

Only what still holds is copied: a stored TIC, for example, is dropped if some spectra were left out.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.caveats import warn_of_calibration
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.mzpeak.write.selection import Selection
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools

_BLOCK_BYTES = 2**22
# Total ion, base peak, selected ion, precursor ion and unspecified ion currents.
_FROM_SPECTRA = (
    terms.TIC_CHROMATOGRAM,
    terms.BASE_PEAK_CHROMATOGRAM,
    "MS:1000627",
    "MS:4000025",
    "MS:1000810",
)


def _mark_derived_traces(archive: Archive) -> Bools:
    own = archive.facet(CHROMATOGRAM)
    typed = pc.is_in(own.category(terms.CHROMATOGRAM_TYPE), pa.array(_FROM_SPECTRA, TEXT))
    named = pc.match_substring_regex(own.column("id", TEXT), r"^(TIC|BPC|BPI)\b", ignore_case=True)
    return ragged.is_true(typed) | ragged.is_true(named)


def carry_over(
    writer: ArchiveWriter, spectra: Selection, changed: Collection[str], replaced: Collection[Entity] = ()
) -> None:
    """Copy what still holds of the spectra's source, if they have only one.

    `changed` names the core columns that the query changed, and has "signal" if there is new signal.
    `replaced` lists the entities that the caller writes itself.
    """
    if len(spectra.archives) != 1:
        return
    (archive,) = spectra.archives
    everything = archive.facet(SPECTRUM).keys
    if "time" not in changed:
        same = len(spectra) == len(everything) and not {"signal", "ms_level", "polarity"} & set(changed)
        chromatograms = archive.facet(CHROMATOGRAM).keys[same | ~_mark_derived_traces(archive)]
        for chosen in (
            Selection.from_archive(archive, CHROMATOGRAM, chromatograms),
            Selection.from_archive(archive, WAVELENGTH),
        ):
            if chosen.entity not in replaced:
                for batch in chosen.batches(chosen.facets(spectra=spectra)):
                    writer.add(batch)
    # Unknown members may refer to the spectra, so they are copied only if all the spectra are unchanged.
    if not changed and np.array_equal(spectra.indices, everything):
        listed = {member.name: member.entry.raw for member in archive.members}
        ours = {INDEX_NAME, *(member.name for member in archive.known.values())}
        for name in archive.container.sizes():
            if name not in ours and not name.endswith(".DS_Store"):
                try:
                    writer.add_member(name, listed.get(name), archive.container.blob(name))
                except MzPeakError as error:
                    raise error.within(archive.name, name) from None


def _check_stated_checksums(archive: Archive) -> None:
    """A copy gets checksums of its own, which must not vouch for damage that the source's would have shown."""
    for member in archive.members:
        stated = member.entry.raw.get("checksum")
        if isinstance(stated, str) and re.fullmatch("[0-9a-fA-F]{128}", stated):
            blob, digest = member.blob, hashlib.sha512()
            for start in range(0, blob.size, _BLOCK_BYTES):
                digest.update(blob.read(start, min(_BLOCK_BYTES, blob.size - start)))
            if digest.hexdigest() != stated.lower():
                raise MzPeakError(
                    "it does not match the SHA-512 checksum in the index",
                    archive.name,
                    member.name,
                    "Copy or download the archive again. If it was changed on purpose, remove that checksum.",
                )


def check_before_copy(archive: Archive) -> None:
    warn_of_calibration([archive])
    _check_stated_checksums(archive)


def read_into(writer: ArchiveWriter, path: str) -> None:
    """Copy a whole archive into the writer."""
    archive = Archive(path)
    check_before_copy(archive)
    spectra = Selection.from_archive(archive, SPECTRUM)
    writer.metadata = archive.metadata
    for batch in spectra.batches(spectra.facets()):
        writer.add(batch)
    carry_over(writer, spectra, ())
