-- One row per centroid, from whichever member holds them. Spectra stored only as a profile have none.
SELECT
    run,
    _index AS spectrum_index,               -- Position of the spectrum in its run, from 0.
    ms_level,                               -- 1 for survey spectra, 2 for their fragments, and so on.
    time,                                   -- Acquisition time, in minutes.
    unnest(signal.axis) AS mz,              -- m/z, in Th.
    unnest(signal.intensity) AS intensity,  -- Intensity, in counts.
    {further}
FROM (SELECT *, {decode} AS signal FROM {spectrum_signal})
