"""The functions that a Python user calls: connect, sql, write and convert, and the export."""
