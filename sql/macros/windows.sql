-- == Targets and their windows ==

-- One target as a struct, with its arguments checked. With a precursor_mz the target is a fragment, so the
-- default MS level of 1 becomes 2.
CREATE OR REPLACE MACRO _target(mz, ppm, tolerance, level_from, level_to, time_from, time_to, polarity, ion_polarity, mobility_from, mobility_to, precursor_mz, scan_filter) AS {
    mz: mz::DOUBLE,
    ppm: CASE WHEN ppm::DOUBLE >= 0 OR tolerance IS NOT NULL THEN ppm::DOUBLE ELSE error('ppm must be a number from 0') END,
    tolerance: CASE WHEN tolerance::DOUBLE < 0 OR isnan(tolerance::DOUBLE) THEN error('tolerance must be a number from 0') ELSE tolerance::DOUBLE END,
    level_from: CASE WHEN level_from = 1 AND precursor_mz IS NOT NULL THEN 2 ELSE level_from END::DOUBLE,
    level_to: CASE WHEN level_to = 1 AND precursor_mz IS NOT NULL THEN 2 ELSE level_to END::DOUBLE,
    time_from: time_from::DOUBLE,
    time_to: time_to::DOUBLE,
    polarity: CASE WHEN polarity IS NOT NULL AND coalesce(abs(TRY_CAST(polarity AS DOUBLE)), 0) != 1 THEN error('polarity must be 1, -1 or NULL') ELSE TRY_CAST(polarity AS DOUBLE) END,
    ion_polarity: ion_polarity::DOUBLE,
    mobility_from: mobility_from::DOUBLE,
    mobility_to: mobility_to::DOUBLE,
    precursor_mz: CASE WHEN isnan(precursor_mz::DOUBLE) THEN error('precursor_mz must be a number') ELSE precursor_mz::DOUBLE END,
    scan_filter: nullif(scan_filter::VARCHAR, '')
};

CREATE OR REPLACE MACRO _checked_mz(mz) AS CASE WHEN isfinite(mz::DOUBLE) THEN mz::DOUBLE ELSE error('the m/z must be a number, not ' || coalesce(mz::VARCHAR, 'NULL; if it comes from a table, leave out the rows that have none')) END;

-- One end of a target's window around an m/z: the lower for side -1, the upper for 1.
CREATE OR REPLACE MACRO _window_end(_mz, _ppm, _tolerance, _side) AS coalesce(_mz + _side * _tolerance, _mz * (1 + _side * _ppm / 1e6));

-- Whether a value is within its limits, ends included. A NULL limit is no limit; a NULL value fails any
-- other.
CREATE OR REPLACE MACRO _is_between(_value, _low, _high) AS coalesce(_value >= _low, _low IS NULL) AND coalesce(_value <= _high, _high IS NULL);
