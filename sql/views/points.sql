-- One row per data point. Each spectrum appears once: its profile where stored, otherwise its centroids.
--
-- The scan has one row per spectrum, so filters on run, spectrum_index, ms_level and time, and those
-- that joins bring, apply before anything is decoded.
SELECT
    run,
    _index AS spectrum_index,               -- Position of the spectrum in its run, from 0.
    ms_level,                               -- 1 for survey spectra, 2 for their fragments, and so on.
    time,                                   -- Acquisition time, in minutes.
    unnest(signal.axis) AS mz,              -- m/z, in Th.
    unnest(signal.intensity) AS intensity,  -- Intensity, in counts.
    {further}
FROM (SELECT *, {decode} AS signal FROM {spectrum_signal})
