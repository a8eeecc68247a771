-- One row per precursor of a spectrum.
SELECT
    run,
    spectrum_index,                               -- Position of the spectrum in its run, from 0.
    precursor_index,                              -- spectrum_index of the spectrum that the precursor was picked from, if the run has it.
    isolation_target_mz,                          -- Target of the isolation window, in Th.
    isolation_lower_mz,                           -- Lower limit of the window: an absolute m/z, in Th.
    isolation_upper_mz,                           -- Upper limit of the window: an absolute m/z, in Th.
    activation,                                   -- Names of the dissociation methods.
    collision_energy,                             -- As recorded, usually in eV; parameters has the unit.
    precursor_id,                                 -- Native id of the spectrum that the precursor was picked from.
    _mzpeak_parameters(_run, _row, 'precursors') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    {further}
FROM {precursors}
