-- One row per stored chromatogram or instrument trace.
SELECT
    run,
    chromatogram_index,                           -- Position of the chromatogram in its run, from 0.
    id,                                           -- Its name in the archive.
    type,                                         -- Name of its kind, such as total ion current chromatogram.
    precursor_mz,                                 -- Precursor (Q1) target, in Th.
    product_mz,                                   -- Product (Q3) target, in Th.
    polarity,                                     -- 1 for positive, -1 for negative, NULL if unknown.
    collision_energy,                             -- As recorded, usually in eV; parameters has the unit.
    _mzpeak_parameters(_run, _row, 'chromatograms') AS parameters,  -- Its parameters, whether stored in a list or as columns; see param().
    {further}
FROM {chromatograms}
