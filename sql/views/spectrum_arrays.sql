-- One row per mass spectrum, with its points as lists in order of m/z.
SELECT
    run,
    _index AS spectrum_index,       -- Position of the spectrum in its run, from 0.
    ms_level,                       -- 1 for survey spectra, 2 for their fragments, and so on.
    time,                           -- Acquisition time, in minutes.
    signal.axis AS mz,              -- m/z of each point, in Th.
    signal.intensity AS intensity,  -- Intensity of each point, in counts.
    {further}
FROM (SELECT *, _mzpeak_signal(_run, _index, 'spectrum_arrays') AS signal FROM {spectrum_signal})
