"""The pictures that `mzpeak_sql.plot` offers."""

from mzpeak_sql.errors import missing_extra

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise missing_extra("matplotlib", "plot") from None
