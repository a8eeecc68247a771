-- One row per sample that a run records.
SELECT
    run,
    id,          -- Its id.
    name,        -- Its name.
    parameters,  -- Its parameters; see param().
FROM {samples}
