-- == Traces and searches by m/z ==

-- The points of the spectrum with this spectrum_index, in each run: m/z in Th, time in minutes.
CREATE OR REPLACE MACRO spectrum(index) AS TABLE
FROM main.points AS p WHERE p.spectrum_index = index;

-- The total ion current of each MS1 spectrum, in counts, by time in minutes. Summed from points where none is recorded.
CREATE OR REPLACE MACRO tic() AS TABLE
SELECT s.run, s.spectrum_index, s.time, coalesce(s.total_ion_current, c.intensity, 0) AS intensity
FROM main.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, sum(intensity) AS intensity
    FROM main.points
    JOIN (SELECT run, spectrum_index FROM main.spectra WHERE ms_level = 1 AND total_ion_current IS NULL) USING (run, spectrum_index)
    GROUP BY ALL
) AS c USING (run, spectrum_index)
WHERE s.ms_level = 1
ORDER BY s.run, s.time, s.spectrum_index;

-- The base peak intensity of each MS1 spectrum, in counts, by time in minutes. Taken from points where none is recorded.
CREATE OR REPLACE MACRO bpc() AS TABLE
SELECT s.run, s.spectrum_index, s.time, coalesce(s.base_peak_intensity, c.intensity, 0) AS intensity
FROM main.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, max(intensity) AS intensity
    FROM main.points
    JOIN (SELECT run, spectrum_index FROM main.spectra WHERE ms_level = 1 AND base_peak_intensity IS NULL) USING (run, spectrum_index)
    GROUP BY ALL
) AS c USING (run, spectrum_index)
WHERE s.ms_level = 1
ORDER BY s.run, s.time, s.spectrum_index;

-- The summed intensity of each target in each spectrum, ordered by run, target and time. Targets count from 1.
--
-- Each target has mz, ppm, time_from, time_to, polarity, mobility_from and mobility_to. With `loss`, mz is a
-- neutral mass lost from the precursor. With `zeros`, spectra without signal get a row too. Points meet
-- windows in an equi-join on buckets of m/z, because a range join to many targets takes minutes.
CREATE OR REPLACE MACRO _window_sums(targets, level_from, level_to, zeros, loss) AS TABLE
WITH _windows AS (
    SELECT unnest(_w.t), _w._target, _w.t.mz * (1 - _w.t.ppm / 1e6) AS low, _w.t.mz * (1 + _w.t.ppm / 1e6) AS high
    FROM (SELECT unnest(targets) AS t, generate_subscripts(targets, 1) AS _target) AS _w
), _pairs AS NOT MATERIALIZED (
    SELECT _s.run, _s.spectrum_index, _s.time, _w._target, _w.ppm AS tolerance,
        _s.precursor_mz - _w.mz / abs(coalesce(_s.precursor_charge, 1)) AS fragment
    FROM main.spectra AS _s, _windows AS _w
    WHERE coalesce(_s.ms_level >= level_from, level_from IS NULL) AND coalesce(_s.ms_level <= level_to, level_to IS NULL)
        AND coalesce(_s.time >= _w.time_from, _w.time_from IS NULL) AND coalesce(_s.time <= _w.time_to, _w.time_to IS NULL)
        AND coalesce(_s.polarity = _w.polarity, _w.polarity IS NULL)
), _points AS NOT MATERIALIZED (
    FROM main.points UNION ALL BY NAME SELECT NULL::DOUBLE AS ion_mobility WHERE false
), _hits AS (
    SELECT _p.run, _p.spectrum_index, _b._target, _p.intensity, _p.ion_mobility
    FROM _points AS _p JOIN (
        SELECT _target, low, high, unnest(range(floor(least(low, 1e5) * 64)::BIGINT, floor(least(high, 1e5) * 64)::BIGINT + 1)) AS bucket FROM _windows
    ) AS _b ON floor(least(_p.mz, 1e5) * 64)::BIGINT = _b.bucket AND _p.mz BETWEEN _b.low AND _b.high
    WHERE NOT loss
    UNION ALL
    SELECT _p.run, _p.spectrum_index, _q._target, _p.intensity, _p.ion_mobility
    FROM _points AS _p JOIN _pairs AS _q USING (run, spectrum_index)
    WHERE loss AND _p.mz BETWEEN _q.fragment * (1 - _q.tolerance / 1e6) AND _q.fragment * (1 + _q.tolerance / 1e6)
), _sums AS (
    SELECT run, spectrum_index, _target, sum(_h.intensity) AS total
    FROM _hits AS _h JOIN _windows AS _w USING (_target)
    LEFT JOIN (SELECT DISTINCT ON (run, spectrum_index) run, spectrum_index, ion_mobility FROM main.scans) AS _c USING (run, spectrum_index)
    WHERE coalesce(coalesce(_h.ion_mobility, _c.ion_mobility) >= _w.mobility_from, _w.mobility_from IS NULL)
        AND coalesce(coalesce(_h.ion_mobility, _c.ion_mobility) <= _w.mobility_to, _w.mobility_to IS NULL)
    GROUP BY ALL
)
SELECT run, _target, spectrum_index, _q.time, coalesce(total, 0) AS intensity
FROM _pairs AS _q LEFT JOIN _sums USING (run, spectrum_index, _target)
WHERE zeros OR total != 0
ORDER BY run, _target, _q.time, spectrum_index;

-- One row, whose one value is the list of targets of a table or a plain CSV file.
CREATE OR REPLACE MACRO _target_list(targets) AS TABLE
SELECT list({
    name: coalesce(if(len(list_filter(json_keys(to_json(_t)), lambda _k: regexp_matches(lower(_k),
        '^(rt.?(from|to|max|start|end)|(min|max).?rt|(start|end).?time|time.?(start|end)|time ?(from|to)|time_(from|to).|ion.?mode|tol.*ppm|ppm.)'
    ))) > 0, error('without Python, the targets'' limits must be called ppm, polarity, time_from and time_to'), NULL), _t.name, _t.formula || ' ' || _t.adduct, coalesce(_t.mz, _t."m/z")::VARCHAR),
    mz: coalesce(_t.mz, _t."m/z", main.adduct_mz(_t.formula, _t.adduct))::DOUBLE, ppm: _t.ppm::DOUBLE,
    time_from: _t.time_from::DOUBLE, time_to: _t.time_to::DOUBLE, polarity: _t.polarity::DOUBLE,
    mobility_from: _t.mobility_from::DOUBLE, mobility_to: _t.mobility_to::DOUBLE
}) AS _targets
FROM (
    FROM query_table(targets) UNION ALL BY NAME SELECT NULL::VARCHAR AS name, NULL AS mz, NULL AS "m/z", NULL::VARCHAR AS formula,
        NULL::VARCHAR AS adduct, NULL AS ppm, NULL AS time_from, NULL AS time_to, NULL AS polarity, NULL AS mobility_from, NULL AS mobility_to WHERE false
) AS _t;

-- One target for _window_sums(), checked.
CREATE OR REPLACE MACRO _target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to) AS {
    mz: CASE WHEN isfinite(mz::DOUBLE) THEN mz::DOUBLE ELSE error('the m/z must be a number') END,
    ppm: CASE WHEN ppm::DOUBLE >= 0 THEN ppm::DOUBLE ELSE error('ppm must be a number from 0') END,
    time_from: time_from::DOUBLE,
    time_to: time_to::DOUBLE,
    polarity: CASE WHEN polarity IS NOT NULL AND coalesce(abs(TRY_CAST(polarity AS DOUBLE)), 0) != 1 THEN error('polarity must be 1, -1 or NULL') ELSE TRY_CAST(polarity AS DOUBLE) END,
    mobility_from: mobility_from::DOUBLE,
    mobility_to: mobility_to::DOUBLE
};

-- An extracted ion chromatogram: for every spectrum in range, the sum of its points within ppm of mz (Th), ends included, or 0. Times are minutes; NULL is no limit.
CREATE OR REPLACE MACRO xic(mz, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
SELECT _w.* EXCLUDE (_target)
FROM main._window_sums(
    [main._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to)], ms_level, ms_level, true, false
) AS _w;

-- xic() for every row of a table, data frame or CSV file of targets, with name, target_mz, target_ppm and target_index (its row, from 0). Only rows that are not 0, unless zeros is true. A target's own limits replace the arguments.
CREATE OR REPLACE MACRO xics(targets, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, zeros := false) AS TABLE
WITH _list AS MATERIALIZED (FROM main._target_list(targets))
SELECT _w.* EXCLUDE (_target), (SELECT list_transform(_targets, lambda _t: _t.name) FROM _list)[_w._target] AS name,
    (SELECT list_transform(_targets, lambda _t: _t.mz) FROM _list)[_w._target] AS target_mz,
    (SELECT list_transform(_targets, lambda _t: coalesce(_t.ppm, ppm)::DOUBLE) FROM _list)[_w._target] AS target_ppm,
    _w._target - 1 AS target_index
FROM main._window_sums(
    (SELECT list_transform(_targets, lambda _t: main._target(
        _t.mz, coalesce(_t.ppm, ppm), coalesce(_t.time_from, time_from), coalesce(_t.time_to, time_to),
        coalesce(_t.polarity, polarity), coalesce(_t.mobility_from, mobility_from), coalesce(_t.mobility_to, mobility_to)
    )) FROM _list),
    ms_level, ms_level, zeros, false
) AS _w;

-- The rows of spectra, and the summed fragment_intensity, of the MSn spectra that have one target of _window_sums().
CREATE OR REPLACE MACRO _with_signal(target, loss) AS TABLE
SELECT _s.*, _w.intensity AS fragment_intensity
FROM main.spectra AS _s JOIN main._window_sums([target], 2, NULL, false, loss) AS _w USING (run, spectrum_index)
ORDER BY _s.run, _s.spectrum_index;

-- The MSn spectra that have signal within ppm of mz (Th): their rows of spectra, and fragment_intensity in counts.
CREATE OR REPLACE MACRO with_fragment(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM main._with_signal(main._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to), false);

-- As with_fragment(), at each spectrum's precursor_mz less the mass (Da) over the precursor's charge. An unknown charge counts as 1.
CREATE OR REPLACE MACRO with_neutral_loss(mass, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM main._with_signal(main._target(mass, ppm, time_from, time_to, polarity, mobility_from, mobility_to), true);

-- with_precursor() for one target of _window_sums().
CREATE OR REPLACE MACRO _with_precursor(_t) AS TABLE
SELECT _s.* FROM main.spectra AS _s
WHERE main.within_ppm(_s.precursor_mz, _t['mz'], _t['ppm']) AND coalesce(_s.ms_level, 2) > 1
    AND coalesce(_s.time >= _t['time_from'], _t['time_from'] IS NULL)
    AND coalesce(_s.time <= _t['time_to'], _t['time_to'] IS NULL)
    AND coalesce(_s.polarity = _t['polarity'], _t['polarity'] IS NULL)
    AND coalesce(_s.precursor_ion_mobility >= _t['mobility_from'], _t['mobility_from'] IS NULL)
    AND coalesce(_s.precursor_ion_mobility <= _t['mobility_to'], _t['mobility_to'] IS NULL);

-- The rows of spectra whose precursor_mz is within ppm of mz (Th). Mobility limits apply to precursor_ion_mobility.
CREATE OR REPLACE MACRO with_precursor(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM main._with_precursor(main._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to));

-- For each pixel of an image, the sum of its points within ppm of mz (Th), ends included, or 0.
CREATE OR REPLACE MACRO ion_image(mz, ppm := 10, ms_level := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z, intensity
FROM main.xic(mz, ppm, ms_level, NULL, NULL, polarity, mobility_from, mobility_to)
JOIN (SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z FROM main.spectra WHERE pixel_x IS NOT NULL) USING (run, spectrum_index)
ORDER BY run, spectrum_index;
