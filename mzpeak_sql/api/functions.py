"""The one list of the modules that contribute Python-backed SQL functions.

It needs no connection: after `add_functions(instance := Instance())`, `instance.functions` has every entry.
"""

from __future__ import annotations

from mzpeak_sql.analysis import chemistry_functions as chemistry
from mzpeak_sql.analysis.extraction import sql_functions as extraction
from mzpeak_sql.analysis.massql import sql_functions as massql
from mzpeak_sql.analysis.quantify import sql_functions as quantify
from mzpeak_sql.engine import sql_functions as views
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.library import sql_functions as library

MODULES = (views, extraction, quantify, massql, chemistry, library)  # Each has `add_functions(instance)`.


def add_functions(instance: Instance) -> None:
    """Fill the instance's table of functions. A second call changes nothing."""
    for module in MODULES:
        module.add_functions(instance)
