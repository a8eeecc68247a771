-- == Extraction without Python ==
--
-- The same rule as analysis/extraction/visibility.py, and the same sums as analysis/extraction/sums.py. A test checks that they
-- agree.

CREATE OR REPLACE MACRO _points_with_mobility() AS TABLE
FROM main.points UNION ALL BY NAME SELECT NULL::DOUBLE AS ion_mobility WHERE false;

-- For each run and MS level, whether the recorded scan windows are the instrument's settings. They are if
-- there are several and each occurs at least three times. Otherwise they are not if MS1 spectra hardly ever
-- repeat a window, or if in 16 sampled spectra the window is just the lowest and highest m/z, or holds none
-- of the points, or is under half as wide as they are.
CREATE OR REPLACE MACRO _scan_windows_are_settings() AS TABLE
WITH _spans AS MATERIALIZED (
    SELECT *, count(*) OVER (PARTITION BY run, _level, _lower, _upper) AS _repeats,
        (row_number() OVER (_same ORDER BY spectrum_index) - 1) % ceil(count(*) OVER _same / 16)::BIGINT = 0 AS _is_probed
    FROM (
        SELECT run, spectrum_index, _s.ms_level AS _level, _s.is_centroid, min(_w.lower_mz) AS _lower, max(_w.upper_mz) AS _upper
        FROM main.spectra AS _s JOIN (SELECT run, spectrum_index, unnest(scan_windows) AS _w FROM main.scans) USING (run, spectrum_index)
        WHERE _w.lower_mz <= _w.upper_mz AND _w.upper_mz > 0 GROUP BY ALL
    )
    WINDOW _same AS (PARTITION BY run, _level)
), _extremes AS (
    SELECT run, spectrum_index, min(_p.mz) AS _lowest, max(_p.mz) AS _highest
    FROM main.points AS _p JOIN (SELECT run, spectrum_index FROM _spans WHERE _is_probed) USING (run, spectrum_index) GROUP BY ALL
)
SELECT run, _level, min(_repeats) > 2 AND min(_repeats) < count(*) OR NOT coalesce(
    _level IS NOT DISTINCT FROM 1 AND count(DISTINCT (_lower, _upper)) > count(*) / 2 AND max(_repeats) < count(*) / 20
    OR bool_and(_highest < _lower OR _lowest > _upper OR _highest - _lowest > 2 * (_upper - _lower) + 1)
    OR bool_and(abs(_lowest - _lower) <= 0.01 AND abs(_highest - _upper) <= 0.01)
        AND (coalesce(bool_or(is_centroid), false) OR count(DISTINCT _lower) > count(*) / 2),
    false
) AS _are_settings
FROM _spans LEFT JOIN _extremes USING (run, spectrum_index) GROUP BY run, _level;

-- How each spectrum was acquired, as formats/mzpeak/read/acquisition.py has it. Calibration scans are left out.
CREATE OR REPLACE MACRO _acquisitions() AS TABLE
SELECT run, spectrum_index, _s.time AS _time, _s.ms_level AS _stored_level,
    if(_s.ms_level = 0 AND NOT bool_or(_s.ms_level = 1) OVER (PARTITION BY run), 1, _s.ms_level) AS _level, _s.polarity AS _polarity, _s.precursor_mz AS _precursor,
    _s.precursor_charge AS _charge, coalesce(_c._first.filter_string, _s.id) AS _filter,
    if(bool_or(len(_c._ranges) > 0) OVER (PARTITION BY run), _c._ranges, list_filter(
        [regexp_extract(_c._first.filter_string, '\[([\d.]+)-[^\]]*?([\d.]+)\]', ['lower_mz', 'upper_mz'])], lambda _w: _w.lower_mz != ''
    )::STRUCT(lower_mz DOUBLE, upper_mz DOUBLE)[]) AS _ranges,
    coalesce(_c._first.ion_mobility, _i._first.ion_mobility) AS _mobility, _s.precursor_ion_mobility AS _precursor_mobility,
    nullif(regexp_extract(_c._first.filter_string, '^\w+MS\b'), '') AS _analyzer,
    coalesce(_p._isolated, [[_s.precursor_mz - 0.5, _s.precursor_mz + 0.5]]) AS _isolated, _n._voltage
FROM main.spectra AS _s
JOIN main._scan_notes() AS _n USING (run, spectrum_index)
LEFT JOIN (
    SELECT run, spectrum_index, first({filter_string: filter_string, ion_mobility: ion_mobility}) AS _first,
        list_filter(flatten(list(scan_windows)), lambda _w: _w.lower_mz <= _w.upper_mz AND _w.upper_mz > 0) AS _ranges
    FROM main.scans GROUP BY run, spectrum_index
) AS _c USING (run, spectrum_index)
LEFT JOIN (
    SELECT run, spectrum_index, first({ion_mobility: ion_mobility}) AS _first FROM main.selected_ions GROUP BY run, spectrum_index
) AS _i USING (run, spectrum_index)
LEFT JOIN (
    SELECT run, spectrum_index, list_sort(list(if(
        isolation_lower_mz < isolation_upper_mz, [isolation_lower_mz, isolation_upper_mz], [isolation_target_mz - 0.5, isolation_target_mz + 0.5]
    ))) AS _isolated
    FROM main.precursors WHERE isolation_target_mz IS NOT NULL GROUP BY ALL
) AS _p USING (run, spectrum_index)
WHERE NOT _n._is_calibration;

-- Each pair of a target, counted from 1, and a spectrum that could have seen it, with the target's window in that spectrum.
CREATE OR REPLACE MACRO _seen(_targets, _purpose) AS TABLE
WITH _list AS MATERIALIZED (
    SELECT unnest(_targets) AS _t, generate_subscripts(_targets, 1) AS _target
), _acquired AS MATERIALIZED (
    FROM main._acquisitions()
), _with_arrays AS (
    SELECT DISTINCT run FROM main._points_with_mobility()
    JOIN (SELECT DISTINCT run FROM _acquired, _list WHERE coalesce(_t.mobility_from, _t.mobility_to) IS NOT NULL) USING (run)
    WHERE ion_mobility IS NOT NULL
), _runs AS MATERIALIZED (
    SELECT run, run IN (FROM _with_arrays) AS _has_arrays, count(_mobility) > 0 AS _has_values FROM _acquired GROUP BY run
), _trusted AS (
    FROM main._scan_windows_are_settings() WHERE _purpose NOT IN ('total', 'precursor')
), _pairs AS (
    SELECT _a.*, _t, _target, _has_arrays, _has_values, _k._are_settings,
        if(_purpose = 'loss', _precursor - _t.mz / abs(coalesce(_charge, 1)), _t.mz) AS _mz,
        main._window_end(_mz, _t.ppm, _t.tolerance, -1) AS _low, main._window_end(_mz, _t.ppm, _t.tolerance, 1) AS _high
    FROM _acquired AS _a JOIN _runs USING (run)
    LEFT JOIN _trusted AS _k ON _k.run = _a.run AND _k._level IS NOT DISTINCT FROM _a._stored_level
    CROSS JOIN _list
    WHERE main._is_between(_a._level, _t.level_from, _t.level_to) AND main._is_between(_time, _t.time_from, _t.time_to)
)
SELECT run, spectrum_index, _target, _time, _low, _high, _mobility, _t.mobility_from AS _mobility_from, _t.mobility_to AS _mobility_to,
    _polarity, _analyzer, _voltage, if(_level > 1, list_sum(flatten(_isolated)) / 2, NULL) AS _middle
FROM _pairs
WHERE coalesce(_polarity != -_t.polarity, true) AND coalesce(_polarity != -_t.ion_polarity, true)
    AND coalesce(contains(_filter, _t.scan_filter), _t.scan_filter IS NULL)
    AND (_t.precursor_mz IS NULL OR len(list_filter(_isolated, lambda _w: _t.precursor_mz BETWEEN _w[1] AND _w[2])) > 0)
    AND (_are_settings IS FALSE OR _mz IS NULL OR coalesce(len(_ranges), 0) = 0
        OR len(list_filter(_ranges, lambda _w: _w.lower_mz <= _high AND _low <= _w.upper_mz)) > 0)
    AND NOT EXISTS (
        FROM _runs AS _r, _list AS _l WHERE CASE WHEN NOT (_r._has_arrays OR _r._has_values) AND coalesce(_l._t.mobility_from, _l._t.mobility_to) IS NOT NULL
            THEN error(_r.run || ': there are mobility limits, but the run has no ion mobility or FAIMS voltage') ELSE false END
    )
    AND CASE WHEN _purpose = 'precursor' THEN main._is_between(_precursor_mobility, _t.mobility_from, _t.mobility_to)
        ELSE _has_arrays OR main._is_between(_mobility, _t.mobility_from, _t.mobility_to) END;

-- The summed intensity of each target in each spectrum that could have seen it, ordered by run, target and time.
--
-- `_purpose` is 'trace', 'total' (for tic() and bpc(), which have no m/z), 'search', 'precursor' (a search
-- that reads no signal), or 'loss' (one in which mz is a neutral mass lost from the precursor). With
-- `_zeros`, spectra without signal get a row too. Points meet windows in an equi-join on buckets of m/z,
-- because a range join to many targets takes minutes. The shell prints what write_log() says as a warning.
CREATE OR REPLACE MACRO _window_sums(_targets, _zeros, _purpose) AS TABLE
WITH _arguments AS (
    SELECT {count: len(_targets), zeros: _zeros} AS _asked
), _pairs AS MATERIALIZED (
    FROM main._seen(_targets, _purpose)
), _hits AS (
    SELECT _p.run, _p.spectrum_index, _b._target, _p.intensity, _p.ion_mobility
    FROM main._points_with_mobility() AS _p JOIN (
        SELECT *, unnest(range(floor(greatest(least(_low, 1e5), 0) * 64)::BIGINT, floor(greatest(least(_high, 1e5), 0) * 64)::BIGINT + 1)) AS _bucket
        FROM (SELECT DISTINCT _target, _low, _high FROM _pairs WHERE _purpose != 'loss' AND _low IS NOT NULL)
    ) AS _b ON floor(greatest(least(_p.mz, 1e5), 0) * 64)::BIGINT = _b._bucket AND _p.mz BETWEEN _b._low AND _b._high
    UNION ALL
    SELECT _p.run, _p.spectrum_index, _q._target, _p.intensity, _p.ion_mobility
    FROM main._points_with_mobility() AS _p JOIN _pairs AS _q USING (run, spectrum_index)
    WHERE _purpose = 'loss' AND _p.mz BETWEEN _q._low AND _q._high
), _sums AS (
    SELECT run, spectrum_index, _target, sum(_h.intensity) AS _total
    FROM _hits AS _h JOIN _pairs USING (run, spectrum_index, _target)
    WHERE main._is_between(coalesce(_h.ion_mobility, _mobility), _mobility_from, _mobility_to)
    GROUP BY ALL
), _advice AS (
    SELECT write_log(_text, level := 'warning') AS _said FROM (
        SELECT 'The trace mixes ' || min(_mixed) || ', so it zigzags and its area is wrong.' AS _text FROM (
            SELECT nullif(concat_ws(' and ',
                if(count(DISTINCT _polarity) > 1, 'polarities (separate them with polarity := 1 or -1)', NULL),
                if(count(DISTINCT _analyzer) > 1, 'analyzers (separate them with scan_filter)', NULL),
                if(count(DISTINCT coalesce(_voltage, 'inf')) > 1, 'FAIMS voltages (separate them with ' || if(_purpose = 'total', 'scan_filter)', 'mobility_from and mobility_to)'), NULL),
                if(max(_middle) - min(_middle) > 0.1, 'isolation windows (separate them with precursor_mz)', NULL)
            ), '') AS _mixed
            FROM _pairs GROUP BY run, _target
        )
        UNION ALL
        SELECT 'No spectrum could have seen ' || nullif(_asked.count - _found, 0) || ' of ' || _asked.count
            || ' targets. Check the polarity, the MS level and the limits; time is in minutes.'
        FROM _arguments, (SELECT count(DISTINCT _target) AS _found FROM _pairs)
    )
    WHERE _text IS NOT NULL AND _purpose IN ('trace', 'total')
)
SELECT run, _target, spectrum_index, _time AS time, coalesce(_total, 0) AS intensity
FROM (SELECT count(_said) AS _none FROM _advice) LEFT JOIN _pairs ON _none = 0 LEFT JOIN _sums USING (run, spectrum_index, _target)
WHERE coalesce(_target, -_none) > 0 AND ((SELECT _asked.zeros FROM _arguments) OR _total != 0)
ORDER BY run, _target, _time, spectrum_index;

-- The traces of a list of targets.
CREATE OR REPLACE MACRO _list_sums(_targets, _zeros) AS TABLE
FROM main._window_sums(_targets, _zeros, 'trace');

-- One target's trace, with its zeros.
CREATE OR REPLACE MACRO _one_trace(_one) AS TABLE
SELECT _w.* EXCLUDE (_target) FROM main._window_sums([_one], true, 'trace') AS _w;
