"""General helpers: limits, quoting, ragged arrays, threads and processes. Nothing here knows mass spectrometry."""
