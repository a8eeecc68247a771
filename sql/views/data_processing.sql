-- One row per recorded processing step.
SELECT
    run,
    id,           -- The pipeline; what data_processing_id refers to.
    step,         -- Position in the pipeline, from 1.
    software_id,  -- id of the software that ran it.
    parameters,   -- What was done; see param().
FROM {data_processing}
