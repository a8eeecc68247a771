-- One row per entry of the library that library.register or query --library names.
SELECT
    identifier,                                                -- Unique in the library.
    name,                                                      -- From the metadata.
    precursor_mz,                                              -- In Th, NULL if there is none.
    TRY_CAST(retention_time AS DOUBLE) AS retention_time,      -- From the metadata; seconds in libraries that mzpeak-sql builds.
    metadata::JSON AS metadata,                                -- All its metadata, as in metadata->>'smiles'.
    library_index,                                             -- Position of the entry in the library, from 0.
FROM {library}
