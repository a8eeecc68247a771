"""Finding, reading and placing files, local or on a server: paths, URLs, the cache, text and spreadsheets."""
