-- One row per array that is stored beside the signal, decoded.
SELECT
    run,
    entity,                        -- spectrum, chromatogram or wavelength_spectrum.
    index,                         -- Index of that spectrum or chromatogram.
    name,                          -- Its name.
    unit,                          -- Accession of its unit.
    decoded.numbers AS "values",   -- Its numbers, in that unit; NULL for an array of text.
    decoded.texts AS text_values,  -- Its strings; NULL for an array of numbers.
    accession,                     -- Its array type.
FROM (SELECT *, _mzpeak_auxiliary(_run, position, entity) AS decoded FROM {auxiliary_arrays})
