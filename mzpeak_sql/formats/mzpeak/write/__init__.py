"""The one writer: batches -> members -> archive. It knows nothing of DuckDB or of source formats."""
