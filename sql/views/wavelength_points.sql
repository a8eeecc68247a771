-- One row per point of a UV/DAD spectrum.
SELECT
    run,
    _index AS wavelength_spectrum_index,    -- Position of the UV/DAD spectrum in its run, from 0.
    time,                                   -- Acquisition time, in minutes.
    unnest(signal.axis) AS wavelength,      -- Wavelength, in nm.
    unnest(signal.intensity) AS intensity,  -- Absorbance or counts, in the detector's unit.
    {further}
FROM (SELECT *, _mzpeak_signal(_run, _index, 'wavelength_points') AS signal FROM {wavelength_spectrum_signal})
