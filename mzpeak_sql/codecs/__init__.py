"""Pure array functions. Each encoder stands beside its decoder; none knows of files or DuckDB."""
