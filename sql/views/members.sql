-- One row per file that an archive's index lists.
SELECT
    run,
    name,         -- Its name in the archive.
    entity_type,  -- What it describes, such as spectrum.
    data_kind,    -- What it holds, such as metadata, data_arrays or peaks.
    size,         -- Its size, in bytes.
    "rows",       -- Its Parquet rows, if it is a kind that we read.
FROM {members}
