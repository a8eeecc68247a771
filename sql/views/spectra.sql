-- One row per mass spectrum. Precursor and pixel columns come from its first precursor and scan.
--
-- Columns that share a name with a parameter of a macro are qualified, or DuckDB refuses the macro.
SELECT
    run,
    spectrum_index,                               -- Position of the spectrum in its run, from 0.
    id,                                           -- The native id that the instrument gave it.
    scan_number,                                  -- From the native id; spectrum_index + 1 if that has none.
    s.ms_level,                                   -- 1 for survey spectra, 2 for their fragments, and so on.
    time,                                         -- Acquisition time, in minutes.
    s.polarity,                                   -- 1 for positive, -1 for negative, NULL if unknown.
    is_centroid,                                  -- True for centroids, false for a profile, NULL if unknown.
    total_ion_current,                            -- As recorded, in counts.
    base_peak_mz,                                 -- As recorded, in Th.
    base_peak_intensity,                          -- As recorded, in counts.
    s.precursor_mz,                               -- The selected ion, or else the isolation target, in Th.
    precursor_charge,                             -- Charge state of the selected ion, NULL if unknown.
    collision_energy,                             -- As recorded, usually in eV; parameters has the unit.
    pixel_x,                                      -- Pixel position along x in an image, from 1.
    pixel_y,                                      -- Pixel position along y in an image, from 1.
    pixel_z,                                      -- Pixel position along z in an image, from 1.
    _mzpeak_parameters(_run, _row, 'spectra') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    precursor_ion_mobility,                       -- Of the selected ion, or else of the scan; units as in scans.
    {further}
FROM {spectra} AS s
