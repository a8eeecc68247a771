"""The rules' severities, and the findings and report that `validate` returns."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from mzpeak_sql.errors import MzPeakError

Severity = Literal["error", "warning"]

# An error means that a reader may fail or give wrong values. docs/validation.md explains each rule.
RULES: dict[str, Severity] = {
    "container": "error",
    "member-stored": "error",
    "member-checksum": "error",
    "member-missing": "error",
    "member-readable": "error",
    "member-unlisted": "warning",
    "zip-layout": "warning",
    "index-shape": "error",
    "json-syntax": "error",
    "json-shape": "warning",
    "page-index": "warning",
    "required-column": "error",
    "index-sequence": "error",
    "foreign-key": "error",
    "reference": "warning",
    "duplicate-id": "warning",
    "metadata-value": "error",
    "auxiliary-array": "error",
    "array-index": "error",
    "signal-decodes": "error",
    "null-marking": "error",
    "axis-sorted": "error",
    "chunk-order": "error",
    "chunk-bounds": "error",
    "point-count": "warning",
    "footer-count": "warning",
    "version": "warning",
    "text-width": "warning",
    "start-time": "warning",
    "scan-window": "warning",
    "time-unit": "warning",
    "old-spelling": "warning",
    "checksum-stated": "warning",
    "signal-member": "warning",
    "column-type": "warning",
    "column-name": "warning",
    "parameter": "warning",
    "column-mapping": "warning",
    "row-number": "warning",
    "array-entry": "warning",
    "vocabulary": "warning",
    "imaging": "warning",
}


@dataclass(frozen=True)
class Finding:
    """`place` is the first of `count` places in one member that break the rule."""

    severity: Severity
    rule: str
    place: str
    message: str
    count: int = 1

    def __str__(self) -> str:
        more = f" (and {self.count - 1:,} more)" if self.count > 1 else ""
        return f"{self.severity} [{self.rule}] {self.place}: {self.message}{more}"


@dataclass(frozen=True)
class Report:
    path: str
    findings: list[Finding]
    edition: str | None = None  # Whose rules were applied: "packed", "early split" or "current".

    @property
    def ok(self) -> bool:
        """Whether there are no errors. There may be warnings."""
        return all(finding.severity != "error" for finding in self.findings)

    def __str__(self) -> str:
        errors = sum(finding.severity == "error" for finding in self.findings)
        counts = {"error": errors, "warning": len(self.findings) - errors}
        summary = ["valid" if self.ok else "not valid"]
        summary += [f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count]
        return "\n  ".join([f"{self.path}: {', '.join(summary)}", *map(str, self.findings)])


class Findings:
    """Collects findings, folding repeats of one rule in one member into the first."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str, str], Finding] = {}

    def add(self, rule: str, member: str, message: str, where: str | None = None, count: int = 1) -> None:
        key = (rule, member, "" if where else message)
        if key in self._found:
            self._found[key] = replace(self._found[key], count=self._found[key].count + count * bool(where))
        else:
            self._found[key] = Finding(
                RULES[rule], rule, f"{member}, {where}" if where else member, message, count
            )

    def add_mendable(
        self, rule: str, member: str, message: str, where: str | None = None, count: int = 1
    ) -> None:
        """A fault that an archive loses when mzpeak-sql writes it anew."""
        self.add(rule, member, f"{message}. Rewrite the archive with mzpeak-sql convert.", where, count)

    @contextmanager
    def catch_errors(self, rule: str, member: str) -> Iterator[None]:
        """Turn an error of the reader into a finding."""
        try:
            yield
        except MzPeakError as error:
            where = (error.place or "").removeprefix(member).removeprefix(", ")
            self.add(rule, member, error.cause, where or None)

    def is_unreadable(self, member: str) -> bool:
        return any(
            key[:2] in (("member-missing", member), ("member-readable", member)) for key in self._found
        )

    def list_by_severity(self) -> list[Finding]:
        return sorted(self._found.values(), key=lambda finding: finding.severity)
