-- One row per instrument configuration.
SELECT
    run,
    id,             -- What instrument_configuration_id in scans refers to.
    model,          -- Instrument model.
    serial_number,  -- Serial number.
    ion_source,     -- Ion sources.
    analyzer,       -- Mass analyzers.
    detector,       -- Detectors.
    software_id,    -- id of its software.
    parameters,     -- Its own and its components' parameters; see param().
FROM {instruments}
