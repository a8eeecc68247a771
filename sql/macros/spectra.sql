-- The points of the spectrum with this spectrum_index, in each run: m/z in Th, time in minutes.
CREATE MACRO spectrum(index) AS TABLE
FROM {schema}.points AS p WHERE p.spectrum_index = index;

-- The total ion current of each MS1 spectrum, in counts, by time in minutes. Summed from points where none is recorded.
CREATE MACRO tic() AS TABLE
SELECT s.run, s.spectrum_index, s.time, coalesce(s.total_ion_current, c.intensity, 0) AS intensity
FROM {schema}.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, sum(intensity) AS intensity
    FROM {schema}.points
    SEMI JOIN (FROM {schema}.spectra WHERE ms_level = 1 AND total_ion_current IS NULL) USING (run, spectrum_index)
    GROUP BY ALL
) AS c USING (run, spectrum_index)
WHERE s.ms_level = 1
ORDER BY s.run, s.time, s.spectrum_index;

-- The base peak intensity of each MS1 spectrum, in counts, by time in minutes. Taken from points where none is recorded.
CREATE MACRO bpc() AS TABLE
SELECT s.run, s.spectrum_index, s.time, coalesce(s.base_peak_intensity, c.intensity, 0) AS intensity
FROM {schema}.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, max(intensity) AS intensity
    FROM {schema}.points
    SEMI JOIN (FROM {schema}.spectra WHERE ms_level = 1 AND base_peak_intensity IS NULL) USING (run, spectrum_index)
    GROUP BY ALL
) AS c USING (run, spectrum_index)
WHERE s.ms_level = 1
ORDER BY s.run, s.time, s.spectrum_index;
