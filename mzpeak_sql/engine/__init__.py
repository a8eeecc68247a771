"""Archives as DuckDB views: tables of metadata, functions that decode signal, and the SQL over both."""
