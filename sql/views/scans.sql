-- One row per scan. A spectrum may combine several.
SELECT
    run,
    spectrum_index,                               -- Position of the spectrum in its run, from 0.
    time,                                         -- Start of the scan, in minutes.
    filter_string,                                -- The instrument's summary of the scan settings.
    injection_time,                               -- Ion injection time, in milliseconds.
    ion_mobility,                                 -- The scan's or else its spectrum's: ms for a drift time, V·s/cm² for 1/K0, V for FAIMS.
    scan_windows,                                 -- The acquired ranges, as lower_mz and upper_mz in Th.
    _mzpeak_parameters(_run, _row, 'scans') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    ion_mobility_type,                            -- What ion_mobility measures.
    {further}
FROM {scans}
