-- One row per UV/DAD spectrum.
SELECT
    run,
    wavelength_spectrum_index,                    -- Position of the UV/DAD spectrum in its run, from 0.
    id,                                           -- The native id that the instrument gave it.
    time,                                         -- Acquisition time, in minutes.
    _mzpeak_parameters(_run, _row, 'wavelength_spectra') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    {further}
FROM {wavelength_spectra}
