-- One row per point of a stored chromatogram.
SELECT
    run,
    _index AS chromatogram_index,           -- Position of the chromatogram in its run, from 0.
    unnest(signal.axis) AS time,            -- Time, in minutes.
    unnest(signal.intensity) AS intensity,  -- The measured value, in the unit beside it.
    signal.unit AS unit,                    -- Accession of the unit of intensity.
    {further}
FROM (SELECT *, _mzpeak_signal(_run, _index, 'chromatogram_points') AS signal FROM {chromatogram_signal})
