-- == Library search, which needs Python ==

-- A table's rows of spectra, each with its centroids as lists. They are NULL for a row that is no spectrum.
CREATE OR REPLACE MACRO _with_centroids(source) AS TABLE
SELECT * EXCLUDE (_signal), _signal.axis AS mz, _signal.intensity AS intensity
FROM (
    SELECT _q.*, _mzpeak_signal(_s._run, _s.spectrum_index, 'peak_lists') AS _signal
    FROM query_table(source) AS _q LEFT JOIN (FROM {searchable}) AS _s ON _q.run = _s.run AND _q.spectrum_index = _s.spectrum_index
    ORDER BY _q.run, _q.spectrum_index
);

-- The spectra that library_search() takes when it is given no queries.
CREATE OR REPLACE MACRO _all_queries() AS TABLE
SELECT run, spectrum_index, precursor_mz, polarity, _mzpeak_signal(_run, spectrum_index, 'peak_lists') AS _signal FROM {searchable} WHERE by_default;

-- The query spectra in a table. A row without mz and intensity lists refers to a spectrum by run and
-- spectrum_index. Lists that hold a spectrum's profile are picked.
CREATE OR REPLACE MACRO _queries_of(source) AS TABLE
WITH _given AS MATERIALIZED (
    SELECT run::VARCHAR AS run, coalesce(spectrum_index, spectrum_id, row_number() OVER () - 1)::BIGINT AS spectrum_index,
        precursor_mz::DOUBLE AS precursor_mz, mz::DOUBLE[] AS mz, intensity::DOUBLE[] AS intensity,
        CASE  -- A number, as in the view spectra, or a word.
            WHEN TRY_CAST(polarity::VARCHAR AS DOUBLE) = 1 OR regexp_full_match(trim(polarity::VARCHAR), '(?i)[+]|p|pos.*') THEN 1
            WHEN TRY_CAST(polarity::VARCHAR AS DOUBLE) = -1 OR regexp_full_match(trim(polarity::VARCHAR), '(?i)-|n|neg.*') THEN -1
        END AS polarity
    FROM (
        FROM query_table(source) UNION ALL BY NAME
        SELECT NULL AS run, NULL AS spectrum_index, NULL AS spectrum_id, NULL AS precursor_mz, NULL AS polarity, NULL AS mz, NULL AS intensity WHERE false
    )
)
SELECT _q.run, _q.spectrum_index, coalesce(_q.precursor_mz, _s.precursor_mz) AS precursor_mz, coalesce(_q.polarity, _s.polarity) AS polarity, CASE
    WHEN _q.mz IS NOT NULL AND NOT coalesce(NOT _s.is_centroid AND list_contains(_q.intensity, 0), false) THEN {axis: _q.mz, intensity: _q.intensity}
    WHEN _q.mz IS NOT NULL THEN _mzpeak_pick({mz: _q.mz, intensity: _q.intensity, run: _q.run, spectrum_index: _q.spectrum_index})
    WHEN _s._run IS NULL THEN error('a query needs mz and intensity lists, or the run and spectrum_index of a spectrum')
    ELSE _mzpeak_signal(_s._run, _s.spectrum_index, 'peak_lists')::STRUCT(axis DOUBLE[], intensity DOUBLE[])
END AS _signal
FROM _given AS _q LEFT JOIN (FROM {searchable}) AS _s ON _q.run = _s.run AND _q.spectrum_index = _s.spectrum_index;

-- The best matches in a library, or in any runs, for the MSn spectra or for the table `queries`. Tolerances are in Th; with neither precursor tolerance the search is open. `remove_precursor` drops the peaks within 1.6 Th of each spectrum's own precursor. An unknown polarity matches either. All filters apply before `top_k`.
CREATE OR REPLACE MACRO library_search(library, queries := NULL, method := NULL, top_k := 5, min_score := 0, tolerance := 0.02, precursor_ppm := NULL, precursor_tolerance := NULL, min_matched_peaks := 0, remove_precursor := false, same_polarity := true) AS TABLE
WITH _arguments AS (SELECT {
    library: library::VARCHAR, method: method::VARCHAR, top_k: top_k::BIGINT, min_score: min_score::DOUBLE, tolerance: tolerance::DOUBLE,
    precursor_ppm: precursor_ppm::DOUBLE, precursor_tolerance: precursor_tolerance::DOUBLE, min_matched_peaks: min_matched_peaks::DOUBLE,
    remove_precursor: remove_precursor::BOOLEAN, same_polarity: same_polarity::BOOLEAN, threads: current_setting('threads')
} AS _options)
SELECT _q.run, _q.spectrum_index, _q.precursor_mz, unnest(_mzpeak_search({mz: _signal.axis, intensity: _signal.intensity, precursor_mz: _q.precursor_mz, polarity: _q.polarity::BIGINT}, (FROM _arguments)), max_depth := 2)
FROM query(_mzpeak_queries({schema}, queries::VARCHAR)) AS _q;

CREATE OR REPLACE MACRO _similarity(method, tolerance, mz1, intensity1, precursor1, mz2, intensity2, precursor2) AS
    CASE WHEN len(mz1::DOUBLE[]) + len(intensity1::DOUBLE[]) + precursor1 + len(mz2::DOUBLE[]) + len(intensity2::DOUBLE[]) + precursor2 IS NOT NULL THEN _mzpeak_similarity(
        {mz: mz1::DOUBLE[], intensity: intensity1::DOUBLE[], precursor_mz: precursor1::DOUBLE},
        {mz: mz2::DOUBLE[], intensity: intensity2::DOUBLE[], precursor_mz: precursor2::DOUBLE},
        {method: method, tolerance: tolerance::DOUBLE}
    ) END;

-- The score and matched_peaks of two peak lists, paired greedily within a tolerance in Th.
CREATE OR REPLACE MACRO greedy_cosine(mz1, intensity1, mz2, intensity2, tolerance := 0.02) AS
    main._similarity('cosine', tolerance, mz1, intensity1, 0, mz2, intensity2, 0);

-- As greedy_cosine(), but peaks may also pair across the difference of the precursors, in Th.
CREATE OR REPLACE MACRO modified_cosine(mz1, intensity1, precursor_mz1, mz2, intensity2, precursor_mz2, tolerance := 0.02) AS
    main._similarity('modified_cosine', tolerance, mz1, intensity1, precursor_mz1, mz2, intensity2, precursor_mz2);

-- The score and matched_peaks by weighted spectral entropy, after merging peaks within twice the tolerance (Th) and dropping those under 1%.
CREATE OR REPLACE MACRO entropy_similarity(mz1, intensity1, mz2, intensity2, tolerance := 0.02) AS
    main._similarity('entropy', tolerance, mz1, intensity1, 0, mz2, intensity2, 0);

-- The score and matched_peaks of two peak lists as Yogimass vectors, whose tokens are m/z to 0.01 Th.
CREATE OR REPLACE MACRO vector_cosine(mz1, intensity1, mz2, intensity2) AS
    main._similarity('vector_cosine', 0, mz1, intensity1, 0, mz2, intensity2, 0);
