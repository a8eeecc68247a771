"""The table of Python-backed functions is plain data, and needs no connection."""

import re

import duckdb
from helpers import EXAMPLE, ROOT, column

from mzpeak_sql.api.functions import MODULES, add_functions
from mzpeak_sql.engine.instance import Instance


def test_the_table_is_whole_without_a_connection(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(duckdb, "connect")
        add_functions(instance := Instance())
    listed = "SELECT function_name FROM duckdb_functions() WHERE function_name ^@ '_mzpeak_' AND function_type = 'scalar'"
    # Only a Python connection needs _mzpeak_instance, to find its database's table.
    assert {each.name for each in instance.functions} == set(column(EXAMPLE, listed)) - {"_mzpeak_instance"}
    with duckdb.connect() as con:
        for each in instance.functions:
            for kind in (*each.arguments, each.returns):
                assert isinstance(kind, str)
                assert con.sql(f"SELECT NULL::{kind}").fetchall() == [(None,)]


def test_every_module_with_entries_is_listed():
    found = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in (ROOT / "mzpeak_sql").rglob("*.py")
        if re.search(r"(?m)^def add_functions\(", path.read_text())
    }
    assert found - {"mzpeak_sql.api.functions"} == {module.__name__ for module in MODULES}
