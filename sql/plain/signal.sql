-- == Decoding the signal ==

-- The stored values of both layouts, as lists. Nulls are filled within a row: a chunk, or a whole spectrum.
-- The empty selects give names and types to columns that a file may lack.
CREATE OR REPLACE MACRO _stored(path) AS TABLE
WITH stored AS NOT MATERIALIZED (
    SELECT _run(filename) AS run, regexp_matches(filename, 'peaks\.\w+$') AS apart, file_row_number AS n, point, chunk
    FROM (
        FROM read_parquet(_members(path, 'spectra_[dp][ae]*'), union_by_name = true, filename = true, file_row_number = true)
        UNION ALL BY NAME SELECT NULL::STRUCT(spectrum_index UBIGINT, mz DOUBLE, intensity DOUBLE, ion_mobility DOUBLE) AS point,
            NULL::STRUCT(spectrum_index UBIGINT, mz_chunk_start DOUBLE, mz_chunk_values DOUBLE[], chunk_encoding VARCHAR,
                intensity DOUBLE[], ion_mobility DOUBLE[]) AS chunk WHERE false
    )
    WHERE regexp_matches(filename, 'spectra_(data|peaks)\.\w+$') AND _arrays_fit(path)
), chunks AS (
    SELECT *, coalesce(*COLUMNS(lambda c: regexp_matches(c, '(?i)mobility|drift_?time|k0$') AND NOT regexp_matches(c, '_(grid|bytes)$'))) AS mobilities, CASE
            WHEN coalesce(chunk_encoding, '') NOT IN ('MS:1000576', 'MS:1003089')
            THEN _refuse(concat('Plain SQL cannot decode the chunk encoding ', chunk_encoding))
            WHEN len(intensity) = len(mz_chunk_values) AND mz_chunk_values[1] IS NULL THEN mz_chunk_values
            WHEN len(intensity) = coalesce(len(mz_chunk_values), 0) + 1 THEN list_prepend(mz_chunk_start, mz_chunk_values)
            ELSE _refuse('Spectrum ' || spectrum_index || ' has a chunk with lists of unequal length')
        END AS axis,
        max(n) FILTER (len(intensity) > 1 OR intensity[1] IS NOT NULL) OVER (PARTITION BY run, spectrum_index, apart ORDER BY n) AS piece
    FROM (SELECT run, apart, n, unnest(chunk) FROM stored WHERE chunk.spectrum_index IS NOT NULL)
)
SELECT run, spectrum_index::BIGINT AS spectrum_index, apart, piece, arg_min(chunk_encoding, n) = 'MS:1003089' AS is_delta,
    flatten(list(axis ORDER BY n)) AS axis, flatten(list(intensity ORDER BY n)) AS heights, flatten(list(mobilities ORDER BY n)) AS mobilities
FROM chunks GROUP BY ALL
UNION ALL
SELECT run, spectrum_index::BIGINT, apart, 0, false, list_select(axis, places), list_select(heights, places), list_select(mobilities, places)
FROM (
    SELECT run, spectrum_index, apart, list_grade_up(list(n)) AS places, list(mz) AS axis, list(intensity) AS heights,
        list(coalesce(*COLUMNS(lambda c: regexp_matches(c, '(?i)mobility|drift_?time|k0$') AND NOT regexp_matches(c, '_(grid|bytes)$')))) AS mobilities
    FROM (SELECT run, apart, n, unnest(point) FROM stored WHERE point.spectrum_index IS NOT NULL)
    GROUP BY run, spectrum_index, apart
);

-- items[start:stop - 1], without slicing, which would copy the whole list for each slice.
CREATE OR REPLACE MACRO _part(items, start, stop) AS list_transform(range(start, stop), lambda _i: items[_i]);

-- Running sums. The total before each block of 32 steps is found first, which keeps long lists quick.
CREATE OR REPLACE MACRO _before_blocks(steps) AS list_transform(range(0, len(steps), 32), lambda _at: coalesce(list_sum(_part(steps, 1, _at + 1)), 0));
CREATE OR REPLACE MACRO _running(steps, before) AS
    list_transform(range(len(steps)), lambda _at: before[_at // 32 + 1] + list_sum(_part(steps, _at // 32 * 32 + 1, _at + 2)));

-- A `stretch` is a run of real points with the null on either side. Deltas add up within it, and its nulls lie one
-- spacing outside: the second median of its steps or, for a single point, the value of the spectrum's model.
CREATE OR REPLACE MACRO _decoded(path, centroids, unknown_kind) AS TABLE
WITH pieces AS (
    SELECT run, spectrum_index, o.ms_level, o.time, model, is_delta, axis, heights, mobilities, mobility_fault,
        list_filter(range(1, len(axis) + 1), lambda i: i = 1 OR coalesce(axis[i], axis[i - 1]) IS NULL) AS starts
    FROM (
        FROM _stored(path) WINDOW w AS (PARTITION BY run, spectrum_index)
        QUALIFY apart = if(centroids, max(apart) OVER w, min(apart) OVER w)
    ) JOIN _owners(path) AS o USING (run, spectrum_index) LEFT JOIN _mobility_faults(path) USING (run)
    WHERE if(unknown_kind, NOT apart AND is_centroid IS NULL, NOT centroids OR apart OR is_centroid)
    ORDER BY run, spectrum_index, piece
), stretches AS (
    SELECT run, spectrum_index, ms_level, time, model, is_delta, _part(axis, a, b) AS stretch, _part(heights, a, b) AS height,
        _part(mobilities, a, b) AS mobility, mobility_fault
    FROM (SELECT *, unnest(starts) AS a, unnest(starts[2:] || [len(axis) + 1]) AS b FROM pieces)
), measured AS (
    SELECT *, stretch[1] IS NULL AS opens, stretch[-1] IS NULL AS closes, stretch[1 + opens::INTEGER:len(stretch) - closes::INTEGER] AS known
    FROM stretches
), stepped AS (
    SELECT *, if(is_delta, _before_blocks(known), NULL) AS before,
        if(is_delta, known[2:], list_transform(range(1, len(known)), lambda i: known[i + 1] - known[i])) AS steps
    FROM measured
), summed AS (
    SELECT *, if(is_delta, _running(known, before), known) AS x, if(opens OR closes, list_median(steps), NULL) AS middle FROM stepped
), spaced AS (
    SELECT *, coalesce(
        list_median(list_filter(steps, lambda step: step <= middle)), list_sum(list_transform(model, lambda c, i: c * x[1] ** (i - 1)))
    ) AS spacing
    FROM summed
), filled AS (
    SELECT *, CASE
        WHEN list_count(known) < greatest(len(known), 1) OR (opens OR closes) AND spacing IS NULL OR opens AND height[1] != 0 OR closes AND height[-1] != 0
        THEN _refuse('Spectrum ' || spectrum_index || ' has a null m/z that plain SQL cannot fill')
        ELSE list_concat(if(opens, [x[1] - spacing], []), x, if(closes, [x[-1] + spacing], []))
    END AS axis
    FROM spaced
)
SELECT run, spectrum_index, ms_level, time, unnest(axis) AS mz, coalesce(unnest(height), 0) AS intensity,
    coalesce(CASE WHEN mobility_fault IS NOT NULL THEN _refuse(mobility_fault) END, unnest(mobility)) AS ion_mobility
FROM filled;

-- A spectrum of unknown kind is centroids unless much of its intensity lies midway between close neighbours.
CREATE OR REPLACE MACRO _peaks(path) AS TABLE
FROM _decoded(path, true, false)
UNION ALL
SELECT * EXCLUDE (before, after, neighbour) FROM (
    SELECT *, mz - lag(mz, 1, '-inf') OVER by_mz AS before, lead(mz, 1, 'inf') OVER by_mz - mz AS after,
        greatest(abs(lag(intensity) OVER by_mz), abs(lead(intensity) OVER by_mz)) AS neighbour
    FROM _decoded(path, true, true) WINDOW by_mz AS (PARTITION BY run, spectrum_index ORDER BY mz)
)
WINDOW each_spectrum AS (PARTITION BY run, spectrum_index)
QUALIFY sum(if(greatest(before, after) <= greatest(0.21, mz * 2e-4) AND greatest(before, after) < 1.25 * least(before, after)
    AND (neighbour >= 0.15 * abs(intensity) OR neighbour = 0), abs(intensity), 0)) OVER each_spectrum < 0.4 * sum(abs(intensity)) OVER each_spectrum;

CREATE OR REPLACE MACRO _spectrum_arrays(path) AS TABLE
SELECT run, spectrum_index, o.ms_level, o.time, coalesce(p.mz, []) AS mz, coalesce(p.intensity, []) AS intensity
FROM _owners(path) AS o LEFT JOIN (
    SELECT run, spectrum_index, list(mz ORDER BY mz, intensity) AS mz, list(intensity ORDER BY mz, intensity) AS intensity
    FROM _decoded(path, false, false) GROUP BY ALL
) AS p USING (run, spectrum_index);
