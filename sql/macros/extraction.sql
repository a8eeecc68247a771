-- The summed intensity of each target in each spectrum, ordered by run, target and time. Targets count from 1.
--
-- Each target has mz, ppm, time_from, time_to, polarity, mobility_from and mobility_to. With `loss`, mz is a
-- neutral mass lost from the precursor. With `zeros`, spectra without signal get a row too.
CREATE MACRO _window_sums(targets, level_from, level_to, zeros, loss) AS TABLE
SELECT run, unnest(_s.target) AS _target, unnest(_s.spectrum_index) AS spectrum_index, unnest(_s.time) AS time,
    unnest(_s.intensity) AS intensity
FROM (
    SELECT run, _mzpeak_sums(_run, targets, {
        level_from: level_from::DOUBLE, level_to: level_to::DOUBLE, zeros: zeros, loss: loss, threads: current_setting('threads')
    }) AS _s
    FROM {each_run}
);

-- One target for _window_sums(), checked.
CREATE MACRO _target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to) AS {
    mz: CASE WHEN isfinite(mz::DOUBLE) THEN mz::DOUBLE ELSE error('the m/z must be a number') END,
    ppm: CASE WHEN ppm::DOUBLE >= 0 THEN ppm::DOUBLE ELSE error('ppm must be a number from 0') END,
    time_from: time_from::DOUBLE,
    time_to: time_to::DOUBLE,
    polarity: CASE WHEN abs(polarity::DOUBLE) != 1 THEN error('polarity must be 1, -1 or NULL') ELSE polarity::DOUBLE END,
    mobility_from: mobility_from::DOUBLE,
    mobility_to: mobility_to::DOUBLE
};

-- An extracted ion chromatogram: for every spectrum in range, the sum of its points within ppm of mz (Th), ends included, or 0. Times are minutes; NULL is no limit.
CREATE MACRO xic(mz, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
SELECT _w.* EXCLUDE (_target)
FROM {schema}._window_sums(
    [{schema}._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to)], ms_level, ms_level, true, false
) AS _w;

-- xic() for every row of a table, data frame or CSV file of targets, with their names. Only rows that are not 0, unless zeros is true. A target's own limits replace the arguments.
CREATE MACRO xics(targets, ppm := 10, ms_level := 1, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL, zeros := false) AS TABLE
WITH _list AS MATERIALIZED (FROM query(_mzpeak_targets_query(targets)))
SELECT _w.* EXCLUDE (_target), (SELECT list_transform(_targets, lambda _t: _t.name) FROM _list)[_w._target] AS name
FROM {schema}._window_sums(
    (SELECT list_transform(_targets, lambda _t: {schema}._target(
        _t.mz, coalesce(_t.ppm, ppm), coalesce(_t.time_from, time_from), coalesce(_t.time_to, time_to),
        coalesce(_t.polarity, polarity), coalesce(_t.mobility_from, mobility_from), coalesce(_t.mobility_to, mobility_to)
    )) FROM _list),
    ms_level, ms_level, zeros, false
) AS _w;

-- The rows of spectra, and the summed fragment_intensity, of the MSn spectra that have one target of _window_sums().
CREATE MACRO _with_signal(target, loss) AS TABLE
SELECT _s.*, _w.intensity AS fragment_intensity
FROM {schema}.spectra AS _s JOIN {schema}._window_sums([target], 2, NULL, false, loss) AS _w USING (run, spectrum_index)
ORDER BY _s.run, _s.spectrum_index;

-- The MSn spectra that have signal within ppm of mz (Th): their rows of spectra, and fragment_intensity in counts.
CREATE MACRO with_fragment(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM {schema}._with_signal({schema}._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to), false);

-- As with_fragment(), at each spectrum's precursor_mz less the mass (Da) over the precursor's charge. An unknown charge counts as 1.
CREATE MACRO with_neutral_loss(mass, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM {schema}._with_signal({schema}._target(mass, ppm, time_from, time_to, polarity, mobility_from, mobility_to), true);

-- with_precursor() for one target of _window_sums().
CREATE MACRO _with_precursor(_t) AS TABLE
SELECT _s.* FROM {schema}.spectra AS _s
WHERE {schema}.within_ppm(_s.precursor_mz, _t['mz'], _t['ppm']) AND coalesce(_s.ms_level, 2) > 1
    AND coalesce(_s.time >= _t['time_from'], _t['time_from'] IS NULL)
    AND coalesce(_s.time <= _t['time_to'], _t['time_to'] IS NULL)
    AND coalesce(_s.polarity = _t['polarity'], _t['polarity'] IS NULL)
    AND coalesce(_s.precursor_ion_mobility >= _t['mobility_from'], _t['mobility_from'] IS NULL)
    AND coalesce(_s.precursor_ion_mobility <= _t['mobility_to'], _t['mobility_to'] IS NULL);

-- The rows of spectra whose precursor_mz is within ppm of mz (Th). Mobility limits apply to precursor_ion_mobility.
CREATE MACRO with_precursor(mz, ppm := 10, time_from := NULL, time_to := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
FROM {schema}._with_precursor({schema}._target(mz, ppm, time_from, time_to, polarity, mobility_from, mobility_to));

-- For each pixel of an image, the sum of its points within ppm of mz (Th), ends included, or 0.
CREATE MACRO ion_image(mz, ppm := 10, ms_level := NULL, polarity := NULL, mobility_from := NULL, mobility_to := NULL) AS TABLE
SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z, intensity
FROM {schema}.xic(mz, ppm, ms_level, NULL, NULL, polarity, mobility_from, mobility_to)
JOIN (SELECT run, spectrum_index, pixel_x, pixel_y, pixel_z FROM {schema}.spectra WHERE pixel_x IS NOT NULL) USING (run, spectrum_index)
ORDER BY run, spectrum_index;
