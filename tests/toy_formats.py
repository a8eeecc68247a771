"""Two made-up formats, to show what adding one takes. A .toy file has a line of m/z values for each spectrum."""

import os
from pathlib import Path

from mzpeak_sql import PeakArrays, SpectrumRecord
from mzpeak_sql.files import atomic
from mzpeak_sql.formats.mzpeak.read import as_peak_lists
from mzpeak_sql.formats.registry import Format
from mzpeak_sql.formats.thin_waist import write_records

TOY = Format("Toy", ("toy",), "toy_formats:read_toy", "toy_formats:write_toy", pattern=r"\A#toy\n")
# A folder that is one run. It shares its suffix with the vendors' folders that are refused.
BOX = Format("Box", ("d",), "toy_formats:read_box", marker="inside.toy")


def read_toy(writer, path):
    spectra = [list(map(float, line.split())) for line in Path(path).read_text().splitlines()[1:]]
    records = (
        SpectrumRecord(
            spectrum_id=at,
            ms_level=2,
            retention_time=0.0,
            polarity=1,
            is_centroid=True,
            peaks=PeakArrays(mz, [1.0] * len(mz)),
        )
        for at, mz in enumerate(spectra)
    )
    write_records(writer, records)


def read_box(writer, path):
    read_toy(writer, os.path.join(path, "inside.toy"))


def write_toy(archive, path, overwrite):
    with atomic.draft_file(path, overwrite) as file:
        file.write(b"#toy\n")
        for _, signal in as_peak_lists.stream_centroids(archive, as_peak_lists.select_identifiable(archive)):
            for start, stop in zip(signal.offsets, signal.offsets[1:], strict=False):
                file.write(" ".join(f"{mz:g}" for mz in signal.axis[start:stop]).encode() + b"\n")
