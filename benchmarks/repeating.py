"""A long mzML file made of a real one, since simulated files say less about each spectrum."""

from __future__ import annotations

import gzip
import re
from functools import partial
from pathlib import Path

_COUNTER = re.compile(r'(scan=|<spectrum index="|name="scan start time" value=")([\d.]+)')


def _shift_counter(steps: dict[str, float], copy: int, match: re.Match[str]) -> str:
    return f"{match[1]}{float(match[2]) + copy * steps[match[1]]:.10g}"


def repeat_mzml(source: Path, target: Path, copies: int) -> None:
    """Write the spectra of a gzipped file from msconvert `copies` times, with new ids and times, and no index."""
    text = gzip.decompress(source.read_bytes()).decode()
    start, stop = text.index("<spectrum "), text.index("</spectrumList>")
    spectra, steps = text[start:stop], dict[str, float]()
    for before, number in _COUNTER.findall(spectra):
        steps[before] = max(steps.get(before, 0), float(number) + 1)
    count = f'<spectrumList count="{spectra.count("<spectrum ") * copies}"'
    with open(target, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n')
        file.write(re.sub(r'<spectrumList count="\d+"', count, text[text.index("<mzML") : start]))
        for copy in range(copies):
            file.write(_COUNTER.sub(partial(_shift_counter, steps, copy), spectra))
        file.write("</spectrumList></run></mzML>\n")
