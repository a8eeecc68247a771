-- One row per program that made or changed a run.
SELECT
    run,
    id,          -- What software_id refers to.
    name,        -- Its name.
    version,     -- Its version.
    parameters,  -- Its parameters; see param().
FROM {software}
