"""The entries of the functions that the views and read_mzpeak() call."""

from __future__ import annotations

from mzpeak_sql.engine import signal_functions
from mzpeak_sql.engine.instance import Instance


def add_functions(instance: Instance) -> None:
    instance.functions.add("view", instance.build_view_query, ["VARCHAR[]", "VARCHAR"], "VARCHAR")
    instance.add_run_function("signal", signal_functions.decode_signal, signal_functions.SIGNAL_TYPE)
    instance.add_run_function("intensities", signal_functions.decode_intensities, "DOUBLE[]")
    instance.add_run_function("count", signal_functions.count_points, "BIGINT")
    instance.add_run_function(
        "parameters", signal_functions.list_parameters, signal_functions.PARAMETERS_TYPE
    )
    instance.add_run_function("auxiliary", signal_functions.decode_auxiliary, signal_functions.AUXILIARY_TYPE)
