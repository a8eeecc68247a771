-- == Traces and searches by m/z ==
--
-- All call _window_sums() or _one_trace(), which are defined twice: with Python in python/traces.sql, and without in
-- portable/extraction.sql.
--
-- DuckDB pastes a macro's arguments into its text. In `FROM g, spectrum(spectrum_index)` that name would then mean the
-- macro's own column, not g's. So an argument may stand only where no table is in sight: in a SELECT without FROM that
-- is a CTE or the first thing after FROM, or in a call that is the first thing after FROM. spectrum() instead hides
-- its columns under other names, because a join would make it a third slower.

-- The points of the spectrum with this spectrum_index, in each run: m/z in Th, time in minutes.
CREATE OR REPLACE MACRO spectrum(index) AS TABLE
SELECT COLUMNS('(?s)^_point_(.*)') AS '\1'
FROM (FROM (SELECT COLUMNS('(?s)(.*)') AS '_point_\1' FROM main.points) AS _renamed WHERE _point_spectrum_index = index) AS _chosen;

-- tic() if `_is_total`, and otherwise bpc(). A recorded 0 counts as none: mzPeakConverter writes it for every spectrum.
CREATE OR REPLACE MACRO _survey_trace(_is_total, _polarity, _scan_filter) AS TABLE
SELECT run, spectrum_index, _s.time, coalesce(nullif(if(_is_total, _s.total_ion_current, _s.base_peak_intensity), 0), _c._computed, 0) AS intensity
FROM main._window_sums([main._target(NULL, 0, NULL, 1, 1, NULL, NULL, _polarity, NULL, NULL, NULL, NULL, _scan_filter)], true, 'total')
JOIN main.spectra AS _s USING (run, spectrum_index)
LEFT JOIN (
    SELECT run, spectrum_index, if(_is_total, sum(intensity), max(intensity)) AS _computed
    FROM main.points
    JOIN (
        SELECT run, spectrum_index FROM main.spectra WHERE ms_level <= 1 AND coalesce(if(_is_total, total_ion_current, base_peak_intensity), 0) = 0
    ) USING (run, spectrum_index)
    GROUP BY run, spectrum_index
) AS _c USING (run, spectrum_index)
ORDER BY run, _s.time, spectrum_index;

-- The total ion current of each MS1 spectrum, in counts, by time in minutes. Summed from points where none is recorded.
CREATE OR REPLACE MACRO tic(polarity := NULL, scan_filter := NULL) AS TABLE
FROM main._survey_trace(true, polarity, scan_filter);

-- The base peak intensity of each MS1 spectrum, in counts, by time in minutes. Taken from points where none is recorded.
CREATE OR REPLACE MACRO bpc(polarity := NULL, scan_filter := NULL) AS TABLE
FROM main._survey_trace(false, polarity, scan_filter);

-- An extracted ion chromatogram: for every spectrum that could have seen mz (Th), the sum of its points within ppm of it, or within tolerance (Th), ends included, or 0. Times are minutes; NULL is no limit.
CREATE OR REPLACE MACRO xic(mz, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, tolerance := NULL, scan_filter := NULL, precursor_mz := NULL) AS TABLE
FROM main._one_trace(main._target(
    main._checked_mz(mz), ppm, tolerance, ms_level, ms_level, time_from, time_to, polarity, NULL, mobility_from, mobility_to, precursor_mz, scan_filter
));

-- xic() for every row of a table, data frame, text file or workbook of targets, with name, target_mz, target_ppm and target_index (its row, from 0). Only rows that are not 0, unless zeros is true. A target's own limits replace the arguments, and its adduct or charge sets its polarity.
CREATE OR REPLACE MACRO xics(targets, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, zeros := false, tolerance := NULL, scan_filter := NULL, precursor_mz := NULL) AS TABLE
WITH _arguments AS (
    SELECT {
        ppm: ppm, tolerance: tolerance::DOUBLE, level: ms_level, time_from: time_from, time_to: time_to, polarity: polarity,
        mobility_from: mobility_from, mobility_to: mobility_to, precursor_mz: precursor_mz, scan_filter: scan_filter
    } AS _d
), _given AS MATERIALIZED (
    SELECT list_transform(_targets, lambda _t: _t.name) AS _names, list_transform(_targets, lambda _t: main._target(
        main._checked_mz(_t.mz), coalesce(_t.ppm, _d.ppm::DOUBLE), coalesce(_t.tolerance, if(_t.ppm IS NULL, _d.tolerance, NULL)), _d.level, _d.level,
        coalesce(_t.time_from, _d.time_from::DOUBLE), coalesce(_t.time_to, _d.time_to::DOUBLE),
        coalesce(_t.polarity::VARCHAR, _d.polarity::VARCHAR), if(_t.polarity IS NULL, _t.ion_polarity, NULL),
        coalesce(_t.mobility_from, _d.mobility_from::DOUBLE), coalesce(_t.mobility_to, _d.mobility_to::DOUBLE),
        coalesce(_t.precursor_mz, _d.precursor_mz::DOUBLE), coalesce(_t.scan_filter, _d.scan_filter::VARCHAR)
    )) AS _checked
    FROM main._target_list(targets), _arguments
)
SELECT _w.* EXCLUDE (_target), (SELECT _names FROM _given)[_w._target] AS name,
    (SELECT list_transform(_checked, lambda _t: _t.mz) FROM _given)[_w._target] AS target_mz,
    (SELECT list_transform(_checked, lambda _t: coalesce(_t.tolerance / _t.mz * 1e6, _t.ppm)) FROM _given)[_w._target] AS target_ppm,
    _w._target - 1 AS target_index
FROM main._list_sums((SELECT _checked FROM _given), zeros) AS _w;

-- For one target, the rows of spectra that have signal in its window, with that signal's sum as
-- fragment_intensity.
CREATE OR REPLACE MACRO _with_signal(_one, _purpose) AS TABLE
SELECT _s.*, _w.intensity AS fragment_intensity
FROM main._window_sums([_one], false, _purpose) AS _w JOIN main.spectra AS _s USING (run, spectrum_index)
ORDER BY _s.run, _s.spectrum_index;

-- The MSn spectra that have signal within ppm, or tolerance (Th), of mz (Th): their rows of spectra, and fragment_intensity in counts.
CREATE OR REPLACE MACRO with_fragment(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, tolerance := NULL, scan_filter := NULL, precursor_mz := NULL) AS TABLE
FROM main._with_signal(main._target(
    main._checked_mz(mz), ppm, tolerance, 2, NULL, time_from, time_to, polarity, NULL, mobility_from, mobility_to, precursor_mz, scan_filter
), 'search');

-- As with_fragment(), at each spectrum's precursor_mz less the mass (Da) over the precursor's charge. An unknown charge counts as 1.
CREATE OR REPLACE MACRO with_neutral_loss(mass, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, tolerance := NULL, scan_filter := NULL, precursor_mz := NULL) AS TABLE
FROM main._with_signal(main._target(
    main._checked_mz(mass), ppm, tolerance, 2, NULL, time_from, time_to, polarity, NULL, mobility_from, mobility_to, precursor_mz, scan_filter
), 'loss');

-- with_precursor() for one target. _window_sums() gets it without its m/z, since a precursor need not be in
-- the scan window.
CREATE OR REPLACE MACRO _with_precursor(_one) AS TABLE
WITH _limits AS (
    SELECT list_transform([-1, 1], lambda _end: main._window_end(_one['mz'], _one['ppm'], _one['tolerance'], _end)) AS _ends
)
SELECT _s.*
FROM main._window_sums([struct_update(_one, mz := NULL::DOUBLE)], true, 'precursor') JOIN main.spectra AS _s USING (run, spectrum_index), _limits
WHERE _s.precursor_mz BETWEEN _ends[1] AND _ends[2] AND coalesce(_s.ms_level, 2) > 1
ORDER BY _s.run, _s.spectrum_index;

-- The rows of spectra whose precursor_mz is within ppm, or tolerance (Th), of mz (Th). Mobility limits apply to precursor_ion_mobility.
CREATE OR REPLACE MACRO with_precursor(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, tolerance := NULL, scan_filter := NULL) AS TABLE
FROM main._with_precursor(main._target(
    main._checked_mz(mz), ppm, tolerance, NULL, NULL, time_from, time_to, polarity, NULL, mobility_from, mobility_to, NULL, scan_filter
));

-- For each pixel of an image, the sum of its points within ppm, or tolerance (Th), of mz (Th), ends included, or 0.
CREATE OR REPLACE MACRO ion_image(mz, ppm := 10, ms_level := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, tolerance := NULL, scan_filter := NULL, precursor_mz := NULL) AS TABLE
SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z, intensity
FROM main.xic(mz, ppm, ms_level, NULL, NULL, polarity, mobility_from, mobility_to, tolerance, scan_filter, precursor_mz)
JOIN (SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z FROM main.spectra WHERE pixel_x IS NOT NULL) USING (run, spectrum_index)
ORDER BY run, spectrum_index;
