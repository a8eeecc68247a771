"""Keeping the credentials in URLs out of messages and stored files."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

StorageOptions = Mapping[str, Any] | None
_SCHEME = re.compile(r"(?i)(?:[a-z0-9]+::)*([a-z][a-z0-9+]+)://")
# A password may hold any character, but a colon followed by digits and a slash is a port.
_USER = re.compile(r"(?<=://)(?:[^/@:]*:(?!\d+/)[^?]*|[^/?]*)@")
_IN_TEXT = re.compile(
    r"""(?i)(?<=')[a-z][a-z0-9+:]+://(?:[^'\n]|'')*|(?<=")[a-z][a-z0-9+:]+://[^"\n]*|\b[a-z][a-z0-9+:]{1,30}://\S*"""
)


def _strip_secrets(url: str) -> str:
    url = _USER.sub("", url)
    return re.split(r"[?#]", url)[0] if "http" in url.partition("://")[0].lower() else url


def redact_urls(text: str) -> str:
    """Any text, without the users, passwords and query strings of the URLs in it.

    A URL in quotes ends at the closing quote, and any other at white space.
    """
    return _IN_TEXT.sub(lambda match: _strip_secrets(match[0]), text) if "://" in text else text


def is_url(path: str) -> bool:
    return _SCHEME.match(path) is not None


def _list_secrets(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | tuple | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _list_secrets(inner)
    elif isinstance(value, str) and len(value) > 3 and not is_url(value):
        yield from (value, value.split()[-1])


class Url(str):
    """A URL whose text has no credentials, and so is safe to show and to store.

    `full` and `options` keep the credentials, and are only for making requests.
    """

    full: str
    options: dict[str, Any]
    protocol: str

    def __new__(cls, full: str, options: StorageOptions = None) -> Self:
        scheme = _SCHEME.match(full)
        assert scheme is not None
        url = super().__new__(cls, _strip_secrets(full))
        url.full, url.protocol = full, scheme[1].lower()
        own = (options or {}).get(url.protocol)  # Options may be given for each protocol.
        by_protocol = (
            bool(options)
            and all(isinstance(v, Mapping) for v in (options or {}).values())
            and {"s3", "http", "https", url.protocol} & set(options or {})
        )
        url.options = dict((own if by_protocol else options) or {})
        return url

    def __reduce__(self) -> tuple[Any, ...]:
        return Url, (self.full, self.options)

    @property
    def is_http(self) -> bool:
        return self.protocol in ("http", "https")

    def with_path(self, old_end: str, new_end: str) -> Url:
        """The same URL, credentials included, with `old_end` of its path replaced by `new_end`."""
        path, mark, query = self.full.partition("?") if self.is_http else (self.full, "", "")
        path = path.rstrip("/")
        return Url(path[: len(path) - len(old_end)] + new_end + mark + query, self.options)

    def redact(self, message: object) -> str:
        """Another library's error message, with this URL's credentials removed."""
        text = redact_urls(str(message))
        for secret in (*_list_secrets(self.options), *_USER.findall(self.full), self.full.partition("?")[2]):
            text = text.replace(secret, "…") if secret else text
        return text
