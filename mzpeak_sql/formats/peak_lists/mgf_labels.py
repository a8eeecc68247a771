"""The TITLE and SCANS of each spectrum in an MGF file, by which search results are traced back."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import dataclass

from mzpeak_sql.formats.mzpeak.read.as_peak_lists import parse_scan_number

_NATIVE_ID = re.compile(r"\w+=\S+(?: \w+=\S+)*|\d*")


@dataclass(slots=True)
class Label:
    run: str | None
    title: str | None
    scan: int
    charge: int
    scans: str | None  # The value of SCANS, if it is written.
    is_given: bool  # Whether the title came from a user or a peak list, and is not a native id.
    is_renumbered: bool = False


def make_label(
    run: str | None, native_id: str | None, index: int, scan: int, charge: int, stated: dict[str, str]
) -> Label:
    """`stated` holds the headers that the spectrum had in an MGF or MSP source."""
    given = stated.get("TITLE") or stated.get("NAME")
    title = (re.fullmatch(r"index=\d+", native_id or "index=0") and given) or native_id
    # A scan number that is only the spectrum's position would be reported as if it were real.
    has_scan = "SCANS" in stated or parse_scan_number(title or "") is not None or scan != index + 1
    scans = stated["SCANS"] if re.match(rf"{scan}\b", stated.get("SCANS") or "") else str(scan)
    is_given = bool(given) or not _NATIVE_ID.fullmatch(title or "")
    return Label(run, title, scan, charge, scans if has_scan else None, is_given)


def make_unique(labels: list[Label], path: str) -> None:
    """Make scan numbers unique within each run and, if there are several runs, titles within the file."""
    if repeats := _renumber_repeats(labels):
        warnings.warn(
            f"{path}: {repeats:,} spectra repeat a scan number of their run, and get SCANS past its highest",
            stacklevel=2,
        )
    if len({label.run for label in labels}) < 2:
        return
    made = [_format_title(label) for label in labels]
    uses = Counter(label.title for label in labels)
    uses.update(title for title, label in zip(made, labels, strict=True) if title != label.title)
    for label, title in zip(labels, made, strict=True):
        if not label.is_given or uses[label.title] > 1:
            label.title, label.scans = title, label.scans or str(label.scan)


def _format_title(label: Label) -> str:
    """The Trans-Proteomic Pipeline's title, run.scan.scan.charge.

    A given title is appended, as is the native id of a renumbered scan, since the number does not lead to
    those.
    """
    title = f"{label.run or 'run'}.{label.scan}.{label.scan}.{abs(label.charge)}"
    if label.is_given:
        return f"{title} {label.title}"
    return f'{title} NativeID:"{label.title}"' if label.is_renumbered else title


def _renumber_repeats(labels: list[Label]) -> int:
    """Renumber repeated scans past the run's highest, and return how many. The first keeps its number.

    Numbers repeat because Waters counts scans within each function, and Bruker within each frame.
    """
    highest: dict[str | None, int] = {}
    for label in labels:
        highest[label.run] = max(label.scan, highest.get(label.run, 0))
    seen: set[tuple[str | None, int]] = set()
    for label in sorted(labels, key=lambda label: label.scans is None):  # Real numbers before positions.
        if (label.run, label.scan) in seen:
            highest[label.run] += 1
            label.scan, label.scans, label.is_renumbered = highest[label.run], str(highest[label.run]), True
        seen.add((label.run, label.scan))
    return sum(label.is_renumbered for label in labels)
