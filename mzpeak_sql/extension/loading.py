"""What `LOAD` does once loader.c has started Python: it adds our functions and formats to the database."""

from __future__ import annotations

import ctypes
from functools import partial

from mzpeak_sql.cli.common import set_up_process
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension import c_api, interrupts
from mzpeak_sql.extension.c_api import Pointer, api

_POINTER = ctypes.c_void_p


class _Access(ctypes.Structure):
    """The three functions that DuckDB hands to an extension."""

    _fields_ = [
        ("set_error", ctypes.CFUNCTYPE(None, _POINTER, ctypes.c_char_p)),
        ("get_database", ctypes.CFUNCTYPE(ctypes.POINTER(_POINTER), _POINTER)),
        ("get_api", ctypes.CFUNCTYPE(_POINTER, _POINTER, ctypes.c_char_p)),
    ]


def _install(database: Pointer) -> None:
    """Nothing is created in the user's own schemas, and no connection to the database is kept."""
    # Imported here, so that a broken installation becomes the error of LOAD.
    from mzpeak_sql.api.functions import add_functions
    from mzpeak_sql.engine.function_table import Function
    from mzpeak_sql.engine.instance import Instance
    from mzpeak_sql.extension import attaching, copying
    from mzpeak_sql.extension.internals import BorrowedDatabase
    from mzpeak_sql.extension.scalars import install_cast_hook, install_function
    from mzpeak_sql.extension.table_mirror import TableMirror

    instance = Instance(mirrors_tables=True)
    mirror = TableMirror(instance.catalog)
    add_functions(instance)
    instance.functions.add("files", mirror.locate_files, ["VARCHAR"], "VARCHAR")
    start = Function(
        "_mzpeak_shell", partial(attaching.prepare_shell, instance), ("VARCHAR",), "BOOLEAN", False
    )
    with c_api.own(c_api.connect(database), api.disconnect) as connection:
        for function in instance.functions:
            install_function(connection, function)
        install_function(connection, start, has_effects=True)
        install_cast_hook(connection, "_mzpeak_prepare", mirror.prepare_file)
        attaching.install_attach(connection, instance, BorrowedDatabase(database))
        copying.install_copy_formats(connection, instance, mirror)
    attaching.install_file_scan(database)


def _load(info: Pointer, address: Pointer, interrupt_count: Pointer) -> bool:
    access = _Access.from_address(address)
    try:
        if not (table := access.get_api(info, c_api.API_VERSION.encode())):
            raise MzPeakError(f"this DuckDB lacks version {c_api.API_VERSION} of the C API")
        api.bind(table)
        interrupts.watch_counter(interrupt_count)
        _install(access.get_database(info)[0])
    except BaseException as error:
        access.set_error(info, c_api.describe_error(error))
        return False
    return True


_entry = ctypes.CFUNCTYPE(ctypes.c_bool, _POINTER, _POINTER, _POINTER)(_load)


def publish_entry(slot: Pointer) -> None:
    """Called once by the loader, with the address at which it wants the function to call for each database."""
    set_up_process()
    _POINTER.from_address(slot).value = ctypes.cast(_entry, _POINTER).value
