"""Finding the objects in a schema that have our views' or macros' names, and whether they are the user's.

A view is ours if it reads our file system. A macro is ours if it still has the comment that we gave it, since
CREATE OR REPLACE drops a comment. Comments change between releases, so the macro `_mzpeak_manifest` keeps their checksums.
"""

from __future__ import annotations

import json
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import duckdb

from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.filesystem import CATALOG_NUMBER
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

_MANIFEST = "_mzpeak_manifest"
# Release 0.1.0 wrote no manifest. These are the checksums of its macros' comments.
_FIRST_CHECKSUMS = {
    "_all_queries": 796565106, "_atom_mass": 3194980311, "_queries_of": 2544626075, "_similarity": 0,
    "_target": 3053218665, "_target_list": 1514820031, "_window_sums": 3428984485,
    "_with_centroids": 1148229670, "_with_precursor": 2275388442, "_with_signal": 2432895262,
    "adduct_mz": 1972511245, "bpc": 1975522397, "entropy_similarity": 2130520692, "formula_mass": 1599853415,
    "greedy_cosine": 1360018387, "ion_image": 1337193475, "library_search": 1335347295,
    "modified_cosine": 929379716, "param": 3610756280, "param_number": 3681453104, "peak_area": 2974306853,
    "ppm_error": 2871500842, "read_mzpeak": 3669529273, "spectrum": 4250908931, "tic": 2977323095,
    "vector_cosine": 3743950418, "with_fragment": 2739126860, "with_neutral_loss": 2201189322,
    "with_precursor": 3192320693, "within_ppm": 3382186312, "xic": 2882241508, "xics": 4028765317,
}  # fmt: skip
_OCCUPANTS = f"""
SELECT kind, lower(name), database_name = 'temp', mark FROM (
    SELECT 'TABLE' AS kind, table_name AS name, database_name, schema_name, NULL AS mark FROM duckdb_tables()
    UNION ALL
    SELECT 'VIEW', view_name, database_name, schema_name, nullif(regexp_extract(sql, {quote_literal(CATALOG_NUMBER)}, 1), '')
    FROM duckdb_views() WHERE NOT internal
    UNION ALL
    SELECT if(function_type = 'macro', 'MACRO', 'MACRO TABLE'), function_name, database_name, schema_name, comment
    FROM duckdb_functions() WHERE NOT internal AND function_type IN ('macro', 'table_macro')
)
WHERE lower(database_name) IN (lower({{database}}), 'temp') AND lower(schema_name) = lower({{schema}})
GROUP BY ALL ORDER BY ALL
"""


@dataclass(frozen=True)
class Occupants:
    theirs: list[tuple[str, str]] = field(default_factory=list)  # Kind and name, such as ("VIEW", "peaks").
    # The user's TEMP objects, which DuckDB finds first.
    temporary: list[tuple[str, str]] = field(default_factory=list)
    catalogs: frozenset[int] = frozenset()  # The numbers of the catalogs that our views there read.
    had_runs: bool = False  # Whether sources were given for those views.


def _compute_checksum(comment: str) -> int:
    return zlib.crc32(comment.encode())


def describe_manifest(schema: str, has_runs: bool) -> Iterator[str]:
    """Statements that record which macros in `schema` are ours."""
    checksums = {macro.name: _compute_checksum(macro.comment) for macro in definitions.load_macros()}
    name, text = (
        f"{quote_identifier(schema)}.{_MANIFEST}",
        json.dumps({"has_runs": has_runs, "macros": checksums}),
    )
    yield f"CREATE OR REPLACE MACRO {name}() AS NULL"
    yield f"COMMENT ON MACRO {name} IS {quote_literal(text)}"


def _is_our_macro(name: str, comment: str | None, manifest: Any, stored: dict[tuple[str, str], Any]) -> bool:
    if comment is None:  # The script for the stock shell makes its macros, read_mzpeak too, with no comments.
        return (
            stored.get(("MACRO TABLE", "read_mzpeak"), "") is None
            and f"MACRO {name}(" in definitions.build_standalone_script()
        )
    return bool(manifest.get("macros", _FIRST_CHECKSUMS).get(name) == _compute_checksum(comment))


def build_occupants_query(database: str, schema: str) -> str:
    return _OCCUPANTS.format(database=quote_literal(database), schema=quote_literal(schema))


def find_occupants(con: duckdb.DuckDBPyConnection, database: str, schema: str) -> Occupants:
    return sort_occupants(con.execute(build_occupants_query(database, schema)).fetchall(), database)


def sort_occupants(rows: list[tuple[Any, ...]], database: str) -> Occupants:
    """Tell our objects from the user's, in the rows of `build_occupants_query`."""
    macros = {
        ("MACRO TABLE" if macro.is_table else "MACRO", macro.name) for macro in definitions.load_macros()
    }
    wanted = macros | {(kind, name) for kind in ("TABLE", "VIEW") for name in definitions.load_views()}
    stored = {(kind, name): mark for kind, name, is_temporary, mark in rows if not is_temporary}
    if ("TABLE", "_mzpeak_sql") in stored and ("TABLE", "points") in stored:
        raise MzPeakError(
            f"the database {database} is an export, whose tables have the names of the views",
            remedy='Open it with duckdb.connect. To add runs to it, use register(con, sources, schema="ms").',
        )
    manifest = json.loads(stored.get(("MACRO", _MANIFEST)) or "{}")
    theirs, catalogs = [], set()
    for (kind, name), mark in stored.items():
        if (kind, name) not in wanted:
            continue
        if kind == "VIEW" and mark:
            catalogs.add(int(mark))
        elif (kind, name) not in macros or not _is_our_macro(name, mark, manifest, stored):
            theirs.append((kind, name))
    temporary = [
        (kind, name) for kind, name, is_temporary, _ in rows if is_temporary and (kind, name) in wanted
    ]
    return Occupants(
        theirs, temporary, frozenset(catalogs), bool(catalogs) and manifest.get("has_runs", True)
    )


def _is_called_by_our_macros(name: str) -> bool:
    return any(re.search(rf"\b{name}\(", macro.definition) for macro in definitions.load_macros())


def _list_objects(objects: list[tuple[str, str]]) -> str:
    return ", ".join(f"{kind.split()[0].lower()} {name}" for kind, name in objects)


def check_collisions(occupants: Occupants, schema: str) -> None:
    """Raise if a user's table or view has one of our names, or their macro has one that our macros call.

    Other objects that hide ours get a warning.
    """
    blocking = [
        (kind, name)
        for kind, name in occupants.theirs
        if "MACRO" not in kind or _is_called_by_our_macros(name)
    ]
    elsewhere = 'register(con, sources, schema="ms")'
    if blocking:
        kind, name = blocking[0]
        qualified = name if schema == "main" else f"{quote_identifier(schema)}.{name}"
        way = (
            f"Create yours under another name and DROP {kind} {qualified}"
            if "MACRO" in kind
            else f"Rename yours (ALTER {kind} {qualified} RENAME TO my_{name})"
        )
        raise MzPeakError(
            f"schema {schema} already has your {_list_objects(blocking)}, and mzpeak-sql needs "
            + ("that name" if len(blocking) == 1 else "those names"),
            remedy=f"{way} on a connection from duckdb.connect, or put the runs in another schema with {elsewhere}.",
        )
    if hiding := occupants.theirs + occupants.temporary:
        warnings.warn(
            f"your {_list_objects(hiding)} will be used in place of mzpeak-sql's of the same name. "
            f"Rename yours, or put the runs in another schema with {elsewhere}.",
            stacklevel=2,
        )
