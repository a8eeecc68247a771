"""The loadable extension: a loader that starts Python in a DuckDB client, and the binding to its C API."""
