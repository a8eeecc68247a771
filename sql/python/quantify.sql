-- == Quantifying ==

-- One row, whose one value is the list of targets that quantify() measures.
CREATE OR REPLACE MACRO _quantified_targets(targets, isotopologues := NULL, ppm := 10, tolerance := NULL) AS TABLE
SELECT CASE
    WHEN isotopologues IS NULL THEN _read._targets
    ELSE _mzpeak_expand_isotopologues(_read._targets, isotopologues::VARCHAR, coalesce(ppm::DOUBLE, 10), coalesce(tolerance::DOUBLE, 0))
END AS _targets
FROM query(_mzpeak_timed_targets_query(targets)) AS _read;

-- The rows of quantify(), with more columns. The traces are empty unless `_shows`.
--
-- A target with both time limits of its own is searched for between them, whatever the time_tolerance.
CREATE OR REPLACE MACRO _quantities(targets, _shows, ppm, time_tolerance, tolerance, polarity, scan_filter, time_from, time_to, mobility_from, mobility_to, ms_level, isotopologues) AS TABLE
WITH _arguments AS (
    SELECT {
        ppm: ppm, tolerance: tolerance::DOUBLE, level: ms_level, time_from: time_from, time_to: time_to, polarity: polarity,
        mobility_from: mobility_from, mobility_to: mobility_to, scan_filter: scan_filter,
        time_tolerance: CASE
            WHEN time_tolerance::DOUBLE <= 0 OR isnan(time_tolerance::DOUBLE) THEN error('time_tolerance must be a number of minutes above 0')
            ELSE time_tolerance::DOUBLE
        END
    } AS _d
), _listed AS MATERIALIZED (
    FROM main._quantified_targets(targets, isotopologues, ppm, tolerance)
), _given AS MATERIALIZED (
    SELECT {
        targets: list_transform(_targets, lambda _t: main._target(
            main._checked_mz(_t.mz), coalesce(_t.ppm, _d.ppm::DOUBLE), coalesce(_t.tolerance, if(_t.ppm IS NULL, _d.tolerance, NULL)), _d.level, _d.level,
            coalesce(_t.time_from, _d.time_from::DOUBLE), coalesce(_t.time_to, _d.time_to::DOUBLE),
            coalesce(_t.polarity::VARCHAR, _d.polarity::VARCHAR), if(_t.polarity IS NULL, _t.ion_polarity, NULL),
            coalesce(_t.mobility_from, _d.mobility_from::DOUBLE), coalesce(_t.mobility_to, _d.mobility_to::DOUBLE),
            _t.precursor_mz, coalesce(_t.scan_filter, _d.scan_filter::VARCHAR)
        )),
        names: list_transform(_targets, lambda _t: _t.name),
        times: list_transform(_targets, lambda _t: _t.time),
        time_tolerances: list_transform(_targets, lambda _t: if(_t.time_from + _t.time_to IS NULL, _d.time_tolerance, NULL)),
        options: {shows: _shows, threads: current_setting('threads'), query: epoch_us(now())}
    } AS _asked
    FROM _listed, _arguments
)
SELECT run, unnest(_row) FROM (SELECT run, unnest(_mzpeak_quantify(_run, (SELECT _asked FROM _given))) AS _row FROM {each_run});

-- For reviewing: the columns of quantify(), then the target's row in the list (from 0), its precursor m/z and expected time, and the raw trace around its peak.
CREATE OR REPLACE MACRO _quantify_traces(targets, ppm := 10, time_tolerance := 0.5, tolerance := NULL, polarity := NULL, scan_filter := NULL, time_from := NULL, time_to := NULL, mobility_from := NULL, mobility_to := NULL, ms_level := 1, isotopologues := NULL) AS TABLE
SELECT run, name, mz, apex_time, start_time, end_time, height, area, background, ppm_error, points, flag,
    target_index, precursor_mz, expected_time, times, intensities
FROM main._quantities(targets, true, ppm, time_tolerance, tolerance, polarity, scan_filter, time_from, time_to, mobility_from, mobility_to, ms_level, isotopologues);

-- For each run and target of a list, the chromatographic peak nearest its expected time, at most time_tolerance minutes away. area is all that lies between start_time and end_time, in intensity times minutes, or NULL if no peak is found; background is the part under the baseline. flag says what needs a look. With isotopologues := 'natural', or a label such as '13C', each formula gives a row for each of its isotopologues.
CREATE OR REPLACE MACRO quantify(targets, ppm := 10, time_tolerance := 0.5, tolerance := NULL, polarity := NULL, scan_filter := NULL, time_from := NULL, time_to := NULL, mobility_from := NULL, mobility_to := NULL, ms_level := 1, isotopologues := NULL) AS TABLE
SELECT run, name, mz, apex_time, start_time, end_time, height, area, background, ppm_error, points, flag
FROM main._quantities(targets, false, ppm, time_tolerance, tolerance, polarity, scan_filter, time_from, time_to, mobility_from, mobility_to, ms_level, isotopologues);
