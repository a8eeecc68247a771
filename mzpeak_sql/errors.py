"""The one error type that users see."""

from __future__ import annotations

from typing import Self

from mzpeak_sql.files.urls import redact_urls


class MzPeakError(Exception):
    """Base of every error raised by mzpeak-sql.

    The message reads "file: place: cause. Remedy". The parts are attributes too.
    """

    def __init__(
        self, cause: str, file: str | None = None, place: str | None = None, remedy: str | None = None
    ) -> None:
        cause, file, remedy = (
            redact_urls(cause),
            file and str(redact_urls(file)),
            remedy and redact_urls(remedy),
        )
        super().__init__(cause, file, place, remedy)
        self.cause, self.file, self.place, self.remedy = cause, file, place, remedy

    def __str__(self) -> str:
        message = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        return f"{message.rstrip('.')}. {self.remedy}" if self.remedy else message

    def within(self, file: str | None, place: str | None = None) -> Self:
        """The same error with a file and place added by a caller.

        An error that names its file already is unchanged.
        """
        if self.file is not None:
            return self
        places = ", ".join(part for part in (place, self.place) if part)
        return type(self)(self.cause, file, places or None, self.remedy)


def make_missing_extra_error(what: str, extra: str) -> MzPeakError:
    return MzPeakError(f"{what} is not installed", remedy=f'Install mzpeak-sql with its extra "{extra}".')


def describe_os_error(error: OSError) -> str:
    """The operating system's reason, without the path and number that `str` adds."""
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]
