-- One row per file that a run was made from.
SELECT
    run,
    id,          -- Its id.
    name,        -- Its file name.
    location,    -- The folder or address that it was in.
    sha1,        -- Its SHA-1 checksum.
    parameters,  -- Its parameters; see param().
FROM {source_files}
