-- One row per mass spectrum, with the core fields of SpectrumRecord (Thin Waist v1). Unlike other views, its time is in seconds.
SELECT
    run,
    spectrum_index AS spectrum_id,               -- Position of the spectrum in its run, from 0.
    scan_number,                                  -- From the native id; spectrum_id + 1 if that has none.
    ms_level,                                     -- 1 for survey spectra, 2 for their fragments, and so on.
    time * 60 AS retention_time,                  -- Acquisition time, in seconds.
    coalesce(polarity, 0) AS polarity,            -- 1 for positive, -1 for negative, 0 if unknown.
    precursor_mz,                                 -- The selected ion, or else the isolation target, in Th.
    precursor_charge,                             -- Charge state of the selected ion.
    precursor_intensity,                          -- Intensity of the selected ion, in counts.
    isolation_window_lower,                       -- Offset of the lower limit from the target, in Th.
    isolation_window_upper,                       -- Offset of the upper limit from the target, in Th.
    collision_energy,                             -- As recorded, usually in eV.
    coalesce(total_ion_current, list_sum(signal.intensity), 0)
        AS total_ion_current,  -- Recorded or computed, in counts.
    coalesce(base_peak_mz, signal.axis[list_position(signal.intensity, list_max(signal.intensity))])
        AS base_peak_mz,  -- Recorded or computed, in Th.
    coalesce(base_peak_intensity, list_max(signal.intensity))
        AS base_peak_intensity,  -- Recorded or computed, in counts.
    injection_time,                               -- Ion injection time, in milliseconds.
    pixel_x,                                      -- Pixel position along x in an image, from 1.
    pixel_y,                                      -- Pixel position along y in an image, from 1.
    pixel_z,                                      -- Pixel position along z in an image, from 1.
    signal.axis AS mz,                            -- m/z of each point, in Th.
    signal.intensity AS intensity,                -- Intensity of each point, in counts.
    {ion_mobility}::DOUBLE[] AS ion_mobility,     -- Of each point, in ms for a drift time and V·s/cm² for 1/K0.
FROM (SELECT *, _mzpeak_signal(_run, spectrum_index, 'spectrum_arrays') AS signal FROM {spectrum_records})
