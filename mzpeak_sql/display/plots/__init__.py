"""The pictures that `mzpeak_sql.plot` offers."""

from mzpeak_sql.errors import make_missing_extra_error

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise make_missing_extra_error("matplotlib", "plot") from None
