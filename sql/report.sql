-- The panels of `mzpeak-sql report`. The comment above a query gives its title, in brackets how it is drawn
-- (by default as a table), and then a note for the reader. The placeholder `shown` is a query for the runs in pictures.

-- Runs
SELECT run, r.instrument, any_value(serial_number) AS "serial number", string_agg(DISTINCT analyzer, '; ') AS analyzers,
    date_trunc('second', start_time) AS acquired, (SELECT nullif(count(*), 0) FROM chromatograms c WHERE c.run = r.run) AS chromatograms
FROM runs r LEFT JOIN instruments USING (run)
GROUP BY run, r.instrument, start_time ORDER BY run;

-- Sample sheet
FROM sample_sheet;

-- Skipped runs
FROM skipped_runs;

-- Comparison of runs
SELECT run, count(*) FILTER (ms_level = 1) AS "MS1 spectra", count(*) FILTER (ms_level > 1) AS "MSn spectra",
    string_agg(DISTINCT if(polarity > 0, '+', '−'), ' ') FILTER (polarity IS NOT NULL) AS polarity,
    string_agg(DISTINCT if(is_centroid, 'centroid', 'profile'), ', ' ORDER BY if(is_centroid, 'centroid', 'profile')) FILTER (is_centroid IS NOT NULL) AS stored,
    round(min(time), 2) AS "from (min)", round(max(time), 2) AS "to (min)",
    median(nullif(total_ion_current, 0)) FILTER (ms_level = 1) AS "median MS1 TIC",
    round(100 * "median MS1 TIC" / median("median MS1 TIC") OVER ()) AS "% of all runs' median"
FROM spectra GROUP BY run ORDER BY run;

-- Total ion current [traces]
FROM tic() WHERE run IN ({shown}) AND time IS NOT NULL
    AND run NOT IN (SELECT run FROM spectra WHERE pixel_x IS NOT NULL)
ORDER BY run, time;

-- Base peak intensity [traces]
FROM bpc() WHERE run IN ({shown}) AND time IS NOT NULL
    AND run NOT IN (SELECT run FROM spectra WHERE pixel_x IS NOT NULL)
ORDER BY run, time;

-- Total ion image [image]
SELECT run, pixel_x, pixel_y, total_ion_current AS intensity FROM spectra
WHERE pixel_x + total_ion_current IS NOT NULL AND run IN ({shown}) ORDER BY run;

-- Stored chromatograms [stored traces]
-- The 10 tallest of each kind. Total ion and base peak traces are shown only for runs without spectra.
SELECT run, id, type, unit, time, intensity
FROM chromatogram_points JOIN (
    SELECT run, chromatogram_index, type,
        if(product_mz IS NULL, id, format('{:g} → {:g}', precursor_mz, product_mz)) || if(count(*) OVER (PARTITION BY run, precursor_mz, product_mz) > 1 AND product_mz NOTNULL, ' #' || chromatogram_index, '') AS id
    FROM chromatograms JOIN (
        SELECT run, chromatogram_index, max(intensity) AS height FROM chromatogram_points GROUP BY ALL HAVING count(intensity) > 1
    ) USING (run, chromatogram_index)
    WHERE type IS NOT NULL AND (NOT regexp_matches(type, 'total ion|basepeak') OR run NOT IN (SELECT run FROM spectra))
    QUALIFY row_number() OVER (PARTITION BY type ORDER BY height DESC) <= 10
) USING (run, chromatogram_index)
ORDER BY run, chromatogram_index, time;

-- Spectra per level [bars]
SELECT run, 'MS' || ms_level AS "Level", count(*) AS "Spectra" FROM spectra
WHERE ms_level IS NOT NULL AND run IN ({shown}) GROUP BY ALL ORDER BY ALL;

-- Cycle time [lines]
-- From one MS1 spectrum to the next of the same polarity, analyzer and FAIMS voltage; medians of 60 stretches.
SELECT run, avg(time) AS "Time (min)", median(cycle) AS "Cycle time (s)"
FROM (
    SELECT run, time, 60 * (time - lag(time) OVER (PARTITION BY run, mode ORDER BY time)) AS cycle,
        ntile(60) OVER (PARTITION BY run ORDER BY time) AS stretch
    FROM (
        SELECT DISTINCT run, mode, time FROM spectra JOIN _scan_modes() USING (run, spectrum_index)
        WHERE ms_level = 1 AND time IS NOT NULL AND pixel_x IS NULL AND run IN ({shown})
    )
)
WHERE cycle IS NOT NULL GROUP BY run, stretch ORDER BY ALL;

-- Injection time [lines]
-- Medians of 60 stretches.
SELECT run, concat_ws(', ', 'MS' || ms_level, analyzer) AS kind, avg(time) AS "Time (min)", median(injection_time) AS "Injection time (ms)"
FROM (
    SELECT run, ms_level, s.time, injection_time, nullif(regexp_extract(filter_string, '^\w+MS\b'), '') AS analyzer,
        ntile(60) OVER (PARTITION BY run, ms_level, analyzer ORDER BY s.time) AS stretch
    FROM spectra s JOIN scans USING (run, spectrum_index)
    WHERE injection_time > 0 AND s.time + ms_level IS NOT NULL AND run IN ({shown})
)
GROUP BY run, kind, stretch ORDER BY ALL;

-- Precursor charge [bars]
-- Of MS2 spectra.
SELECT run, coalesce(precursor_charge::VARCHAR, 'unknown') AS "Charge", count(*) AS "Spectra" FROM spectra
WHERE ms_level = 2 AND precursor_mz IS NOT NULL AND run IN ({shown})
    AND run IN (SELECT run FROM spectra WHERE ms_level = 2 AND precursor_charge NOTNULL)
GROUP BY ALL ORDER BY ALL;

-- Precursor m/z [steps]
-- Of MS2 spectra.
WITH counted AS (
    SELECT run, floor(precursor_mz / 25)::INTEGER AS bin, count(*) AS n FROM spectra
    WHERE ms_level = 2 AND precursor_mz IS NOT NULL AND run IN ({shown}) GROUP BY ALL
)
SELECT run, bin * 25 + 12.5::DOUBLE AS "Precursor m/z (Th)", coalesce(n, 0) AS "Spectra per 25 Th"
FROM (SELECT run, unnest(range(min(bin) - 1, max(bin) + 2)) AS bin FROM counted GROUP BY run) LEFT JOIN counted USING (run, bin)
ORDER BY ALL;

-- == With targets ==

CREATE TEMP TABLE found_peaks AS
SELECT * REPLACE (
    name || if(min(target_index) OVER same < max(target_index) OVER same, ' (row ' || target_index + 1 || ')', '') AS name,
    if(run IN ({shown}), times, NULL) AS times, if(run IN ({shown}), intensities, NULL) AS intensities
)
FROM _quantify_traces({targets}, ppm := {ppm}) WINDOW same AS (PARTITION BY name);

-- Extracted ion chromatograms [target traces]
-- Within {ppm} ppm, unless a target has its own tolerance. The integrated region is shaded, and a dashed line is the
-- expected time. The first 24 targets; mzpeak-sql quantify --report shows all.
SELECT run, name, expected_time, start_time, end_time, times, intensities FROM found_peaks
WHERE target_index < 24 AND run IN ({shown}) ORDER BY target_index, run;

-- Targets
-- The peaks that quantify() finds. Areas are in counts × min.
SELECT name, round(mz, 5) AS "m/z", run, area, height, round(apex_time, 3) AS "apex (min)",
    round(start_time, 3) AS "from (min)", round(end_time, 3) AS "to (min)", round(ppm_error, 2) AS "error (ppm)", flag
FROM found_peaks ORDER BY target_index, run;
