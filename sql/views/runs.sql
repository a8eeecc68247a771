-- One row per source.
SELECT
    run,
    path,        -- Where the source is.
    id,          -- The run id that the source records.
    start_time,  -- Start of acquisition, in UTC if the source gives a time zone.
    instrument,  -- Model of the default instrument.
    generation,  -- packed or split: how the archive stores its metadata.
    version,     -- The mzPeak version that it declares.
    layout,      -- point or chunked: how it stores its mass spectra.
    parameters,  -- Its parameters; see param().
FROM {runs}
