"""Limits on the sizes and counts in input files. Each is far above real data; docs/limits.md lists them."""

JSON_BYTES = 256 * 2**20
JSON_VALUES = 2**22  # Of an archive's index, or of one key of a Parquet footer.
INDEX_ENTRIES = 2**16
JSON_DEPTH = 100
XML_ELEMENT_BYTES = 2**30  # One spectrum of an mzML file, or its header.
XML_ELEMENT_TAGS = 2**22
LIBRARY_JSON_BYTES = 2**31
LINE_CHARACTERS = 2**24  # Of MGF and MSP.
RECORD_CHARACTERS = 2**27  # One spectrum of MGF or MSP.
SHEET_BYTES = 256 * 2**20
ARRAY_BYTES = 2**30  # One binary array, decompressed.
ARRAY_VALUES = 2**27  # Of one spectrum, and of one Parquet column that is read at once.
COLUMN_BYTES = 2**31  # The same column, decompressed.
VALUES_PER_BYTE = 8  # Per byte of the Parquet member. Applies where more than FREE_VALUES are read at once.
FREE_VALUES = 2**24
XML_DEPTH = 2048  # libxml2 enforces it.
INFLATED_MEMBER_BYTES = 2**38
INFLATION_RATIO = 500  # Applies to ZIP members that inflate to more than INFLATION_FREE_BYTES.
INFLATION_FREE_BYTES = 64 * 2**20
MASSQL_CHARACTERS = 100_000
MASSQL_CONDITIONS = 200  # With those of its subqueries.
MASSQL_DEPTH = 32  # Of brackets, and of operations on a variable.
