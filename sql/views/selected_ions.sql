-- One row per ion selected for fragmentation.
SELECT
    run,
    spectrum_index,                               -- Position of the spectrum in its run, from 0.
    precursor_index,                              -- spectrum_index of the spectrum that the precursor was picked from, if the run has it.
    mz,                                           -- m/z of the ion, in Th.
    charge,                                       -- Charge state, NULL if unknown.
    intensity,                                    -- Intensity in the parent spectrum, in counts.
    ion_mobility,                                 -- In the unit of its type: ms for a drift time, V·s/cm² for 1/K0, V for FAIMS.
    ion_mobility_type,                            -- What ion_mobility measures.
    _mzpeak_parameters(_run, _row, 'selected_ions') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    {further}
FROM {selected_ions}
