-- One row per parameter of a spectrum or chromatogram, whether the archive lists it or gives it a column.
SELECT
    run,
    entity,                               -- spectrum, chromatogram or wavelength_spectrum.
    index,                                -- Index of that spectrum or chromatogram.
    facet,                                -- The part that it describes, such as scan, activation or selected_ion.
    accession,                            -- Its controlled-vocabulary term, NULL for a user parameter.
    name,                                 -- Its name.
    value,                                -- Its value as text, NULL for a term that has none.
    unit,                                 -- Accession of its unit.
    TRY_CAST(value AS DOUBLE) AS number,  -- Its value if that is a number, in that unit.
FROM {parameters}
