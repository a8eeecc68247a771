-- == MassQL ==

-- The spectra that MassQL sees, under its names for their columns. `parent` is a spectrum_index.
CREATE OR REPLACE MACRO _massql_scans() AS TABLE
SELECT run, _run, unnest(_mzpeak_massql_scans(_run), recursive := true) FROM {each_run};

-- The SQL that massql() runs for a MassQL query.
CREATE OR REPLACE MACRO massql_sql(query) AS _mzpeak_massql_sql(query, {schema}, {catalog});

-- A MassQL query over all runs: run, MassQL's own columns, then spectrum_index where a row has one.
CREATE OR REPLACE MACRO massql(query) AS TABLE
FROM query(_mzpeak_massql_sql(query, {schema}, {catalog}));
