-- == Decoding the metadata ==

CREATE OR REPLACE MACRO _refuse(cause) AS error(cause || '. Open the archive with `mzpeak-sql shell` instead.');
CREATE OR REPLACE MACRO _run(file) AS regexp_replace(parse_path(file, 'both_slash')[-2], '(?i)\.mzpeak$', '');

-- The glob for some members. The last brackets hold the final letter of .parquet and of .mzpeak; they are
-- worded as advice, which the user sees when DuckDB reports that no file matches this pattern.
CREATE OR REPLACE MACRO _members(path, pattern) AS
    rtrim(path, '/') || '/' || pattern || '.[pm][az]*[a ZIP file must be unpacked, or opened with mzpeak-sql shell]';

-- The last part of a column mapping's path, which is a list or a dotted text.
CREATE OR REPLACE MACRO _leaf(mapping) AS coalesce(mapping->>'$.path[#-1]', split_part(mapping->>'path', '.', -1));

-- SQL cannot choose a file or a column by what the index says. So we take the usual names, and check here
-- that the index and the array indexes agree.
CREATE OR REPLACE MACRO _members_fit(path) AS (
    SELECT coalesce(bool_and(CASE
        WHEN NOT regexp_matches(f->>'name', '^spectra_(data|peaks|metadata(_scans?|_precursors?|_selected_ions?|_products?)?)\.(parquet|mzpeak)$')
            OR NOT regexp_matches(f->>'name', rtrim(split_part(replace(f->>'data_kind', ' ', '_'), '_arrays', 1), 's') || 's?\.')
        THEN _refuse('The member ' || (f->>'name') || ' has an unusual name')
        WHEN len(list_filter(json_extract(f, '$.column_mapping[*]'), lambda m: _leaf(m) = 'time' AND (m->>'unit') != 'UO:0000031')) > 0
        THEN _refuse('The column time of ' || (f->>'name') || ' is not in minutes')
        ELSE true
    END), true)
    FROM (SELECT unnest(ltrim(content, chr(65279))::JSON->'$.files[*]') AS f FROM read_text(rtrim(path, '/') || '/mzpeak_index.json'))
    WHERE regexp_matches(f->>'entity_type', '^(mass.)?spectrum$')
        AND regexp_full_match(f->>'data_kind', 'data.arrays|peaks|metadata|(scan|precursor|selected.ion)s?')
);

-- Each listed array of the signal members, and why plain SQL cannot decode it, if so.
-- A Numpress term on a column of points is a leftover label.
CREATE OR REPLACE MACRO _listed_arrays(path) AS TABLE
SELECT file_name, e, CASE
    WHEN (e->>'transform') NOT IN ('MS:1003901', 'MS:1003902')
        AND NOT ((e->>'buffer_format') = 'point' AND (e->>'transform') IN ('MS:1002312', 'MS:1002313', 'MS:1002314'))
    THEN 'Plain SQL cannot undo the transform ' || (e->>'transform')
    WHEN NOT regexp_full_match(e->>'buffer_format', 'point|chunk_(start|end|values|encoding|secondary)|secondary_chunk')
    THEN 'Plain SQL cannot read the buffer format ' || (e->>'buffer_format')
END || ' of the column ' || (e->>'path') || ' in ' || file_name AS fault
FROM (
    SELECT file_name, unnest(decode(value)::JSON->'$.entries[*]') AS e
    FROM parquet_kv_metadata(_members(path, 'spectra_[dp][ae]*'))
    WHERE key = 'spectrum_array_index' AND regexp_matches(file_name, 'spectra_(data|peaks)\.\w+$')
)
WHERE (e->>'buffer_format') IS DISTINCT FROM 'index';

CREATE OR REPLACE MACRO _arrays_fit(path) AS (
    SELECT coalesce(bool_and(CASE
        WHEN fault IS NOT NULL THEN _refuse(fault)
        WHEN NOT regexp_matches(e->>'path', '\.(mz|mz_chunk_(start|end|values)|chunk_encoding|intensity)$')
        THEN _refuse('The column ' || (e->>'path') || ' of ' || file_name || ' has an unusual name')
        ELSE true
    END), true)
    FROM (SELECT *, bool_or((e->>'array_type') = 'MS:1000514') OVER (PARTITION BY file_name) AS has_mz FROM _listed_arrays(path))
    WHERE (e->>'array_type') IN ('MS:1000514', 'MS:1000515') OR NOT has_mz AND regexp_matches(e->>'path', '\.tof(_index|_chunk_values)?$')
);

-- Only a query that needs the mobility is refused for it.
CREATE OR REPLACE MACRO _mobility_faults(path) AS TABLE
SELECT _run(file_name) AS run, min(fault) AS mobility_fault FROM _listed_arrays(path)
WHERE regexp_matches(e->>'path', '(?i)mobility|drift_?time|k0$') GROUP BY ALL;

-- Refuses two archives of one name, whose rows would multiply in joins on run. Also refuses a real name with
-- brackets: DuckDB takes those in p[1] as a set of characters, and would read p1 in its place.
CREATE OR REPLACE MACRO _paths_fit(path) AS (
    SELECT coalesce(bool_and(CASE
        WHEN len(folders) > 1
        THEN _refuse(format('The archives {} and {} have the same run name, which plain SQL cannot tell apart. Rename one', folders[1], folders[2]))
        ELSE true
    END), true)
    FROM (
        SELECT list_sort(list(DISTINCT parse_dirpath(file, 'both_slash'))) AS folders
        FROM glob(_members(path, 'spectra_*')) GROUP BY _run(file)
    )
) AND (
    SELECT CASE
        WHEN contains(path, '[') AND count(*) > 0
        THEN _refuse('The brackets in ' || path || ' are part of a name, but DuckDB takes them as a pattern. Write [[] for each [')
        ELSE true
    END
    FROM glob(replace(rtrim(path, '/'), '[', '[[]') || '/mzpeak_index.json')
);

-- The standard names of the terms that the views need.
CREATE OR REPLACE MACRO _standard_names() AS MAP {
    'ms_level': 'MS:1000511', 'scan_polarity': 'MS:1000465', 'polarity': 'MS:1000465', 'spectrum_representation': 'MS:1000525',
    'spectrum_type': 'MS:1000559', 'total_ion_current': 'MS:1000285', 'base_peak_mz': 'MS:1000504', 'base_peak_intensity': 'MS:1000505',
    'scan_number': 'MS:1003057', 'coordinate_spacing_model': 'MS:1003820', 'polynomial_delta_coordinate_interpolation': 'MS:1003821',
    'scan_start_time': 'MS:1000016', 'filter_string': 'MS:1000512', 'ion_injection_time': 'MS:1000927',
    'scan_window_lower_limit': 'MS:1000501', 'scan_window_upper_limit': 'MS:1000500',
    'position_x': 'IMS:1000050', 'position_y': 'IMS:1000051', 'position_z': 'IMS:1000052',
    'inverse_reduced_ion_mobility': 'MS:1002815', 'ion_mobility_drift_time': 'MS:1002476', 'FAIMS_compensation_voltage': 'MS:1001581',
    'SelexION_compensation_voltage': 'MS:1003371', 'isolation_window_target': 'MS:1000827', 'isolation_window_target_mz': 'MS:1000827',
    'isolation_window_lower_offset': 'MS:1000828', 'isolation_window_upper_offset': 'MS:1000829', 'lower_offset': 'MS:1000828',
    'upper_offset': 'MS:1000829', 'isolation_window_lower_limit': 'MS:1000794', 'isolation_window_upper_limit': 'MS:1000793',
    'isolation_width': 'MS:1000023', 'collision_energy': 'MS:1000045', 'selected_ion_mz': 'MS:1000744', 'charge_state': 'MS:1000041',
    'peak_intensity': 'MS:1000042', 'intensity': 'MS:1000042'
};

-- For each member, the replacements that add a column's term and unit to its plain name: ms_level becomes
-- MS_1000511_ms_level. A standard name outranks the mapping. An opt_ column that is mapped to no term stays
-- as it is.
CREATE OR REPLACE MACRO _renamings(path) AS TABLE
WITH members AS (
    SELECT _run(filename) AS run, unnest(ltrim(content, chr(65279))::JSON->'$.files[*]') AS f
    FROM read_text(rtrim(path, '/') || '/mzpeak_index.json')
), stated AS (
    SELECT run, f->>'name' AS member, _leaf(m) AS leaf, coalesce(_standard_names()[leaf], m->>'accession') AS term, m->>'unit' AS unit, 0 AS rank
    FROM (SELECT run, f, unnest(json_extract(f, '$.column_mapping[*]')) AS m FROM members)
    UNION ALL
    SELECT run, f->>'name', prefix || e.key, e.value, NULL, 1
    FROM members, (SELECT unnest(map_entries(_standard_names())) AS e), (VALUES (''), ('opt_')) AS prefixes(prefix)
), stored AS (
    SELECT DISTINCT _run(file_name) AS run, parse_filename(file_name, false, 'both_slash') AS member, name AS leaf
    FROM parquet_schema(_members(path, 'spectra_metadata*'))
)
SELECT run, member, flatten(list([['"' || leaf || '":', '"' || named || '":'], ['"' || leaf || '_unit":', '"' || named || '_unit":']])) AS pairs
FROM (
    SELECT *, replace(term || '_' || leaf || coalesce('_unit_' || unit, ''), ':', '_') AS named
    FROM stated SEMI JOIN stored USING (run, member, leaf)
    QUALIFY row_number() OVER (PARTITION BY run, member, leaf ORDER BY rank) = 1
)
WHERE term IS NOT NULL AND NOT regexp_matches(leaf, 'MS_\d{7}') AND NOT regexp_full_match(leaf, '(\w+_)?index|id|time|name|value|unit|accession'
    || '|parameters|ion_mobility(_value|_type)?|mz_delta_model|scan_windows|isolation_window|activation|target|(lower|upper)_bound')
GROUP BY run, member;

-- One facet's rows as JSON, in which columns can be found by the start of their names.
CREATE OR REPLACE MACRO _facet(path, facet) AS TABLE
SELECT run, coalesce(stored->>'index', stored->>'source_index', stored->>'spectrum_index')::BIGINT AS spectrum_index, n,
    if(pairs IS NULL, stored, list_reduce(pairs, lambda row, pair: [replace(row[1], pair[1], pair[2])], [stored::VARCHAR])[1]::JSON) AS j
FROM (
    SELECT _run(filename) AS run, parse_filename(filename, false, 'both_slash') AS member, file_row_number AS n, coalesce(nullif(to_json(t)->facet, 'null'), if(
        regexp_matches(filename, 'metadata' || if(facet = 'spectrum', '', '_' || facet || 's?') || '\.\w+$'), to_json(t), NULL
    )) AS stored
    FROM read_parquet(_members(path, 'spectra_metadata*'), union_by_name = true, filename = true, file_row_number = true) AS t
    WHERE regexp_matches(filename, 'spectra_metadata(_scans?|_precursors?|_selected_ions?)?\.\w+$')
) LEFT JOIN _renamings(path) USING (run, member)
WHERE spectrum_index IS NOT NULL AND _members_fit(path) AND _paths_fit(path);

-- A term may be a column or a list parameter. `_term` is its value as text, and `_has` the first of some terms
-- that is listed, or marked by a column of booleans.
CREATE OR REPLACE MACRO _key(j, term) AS list_filter(json_keys(j), lambda k:
    starts_with(ltrim(k, 'opt_'), replace(term, ':', '_')) AND NOT ends_with(k, '_unit') AND (j->>k) IS NOT NULL)[1];
CREATE OR REPLACE MACRO _listed(j, terms) AS list_filter(json_extract(j, '$.parameters[*]'), lambda p: list_contains(terms, p->>'accession'))[1];
CREATE OR REPLACE MACRO _has(j, terms) AS
    coalesce(_listed(j, terms)->>'accession', list_filter(terms, lambda marked: (j->>_key(j, marked)) = 'true')[1]);
CREATE OR REPLACE MACRO _term(j, term) AS coalesce(
    j->>_key(j, term), list_filter(_listed(j, [term])->>['$.value.float', '$.value.integer', '$.value.string'], lambda v: v != '')[1]
);
CREATE OR REPLACE MACRO _number(j, term) AS _term(j, term)::DOUBLE;
CREATE OR REPLACE MACRO _duration(j, term, milliseconds) AS _number(j, term) / (milliseconds / CASE right(coalesce(
    nullif(regexp_extract(_key(j, term), '_unit_(.+)', 1), ''), j->>(_key(j, term) || '_unit'), _listed(j, [term])->>'unit', ''
), 7) WHEN '' THEN milliseconds WHEN '0000028' THEN 1 WHEN '0000010' THEN 1000 WHEN '0000031' THEN 60000
    ELSE _refuse('A time has an unusual unit') END);
CREATE OR REPLACE MACRO _named_mobility(j) AS list_transform(list_filter(json_extract(j, '$.parameters[*]'), lambda p:
    (p->>'accession') IS NULL AND regexp_full_match(regexp_replace(lower(p->>'name'), '[^a-z0-9]', '', 'g'),
        'inverse?(reduced)?(ion)?mobility|(1|oneover|oo|inv|inverse)k0|(ionmobility)?drifttime(ms|msec)?'
        || '|faims(cv|voltage)|(faims)?compensationvoltage|((product|precursor)?ion)?mobility')
), lambda p: TRY_CAST(coalesce(p->>'$.value.float', p->>'$.value.integer', p->>'$.value.string') AS DOUBLE)
    * if((p->>'unit') = 'UO:0000010', 1000, 1))[1];
CREATE OR REPLACE MACRO _mobility(j) AS coalesce(
    (j->>'ion_mobility_value')::DOUBLE, (j->>'ion_mobility')::DOUBLE,
    _number(j, 'MS:1002815'), _duration(j, 'MS:1002476', 1), _number(j, 'MS:1001581'), _number(j, 'MS:1003371'), _named_mobility(j),
    TRY_CAST(regexp_extract(_term(j, 'MS:1000512'), '(?:^|\s)cv=(-?\d+(?:\.\d+)?)(?:\s|$)', 1) AS DOUBLE)
);

CREATE OR REPLACE MACRO _stated_sign(j) AS CASE coalesce(_term(j, 'MS:1000465'), _has(j, ['MS:1000130', 'MS:1000129']))
    WHEN '1' THEN 1 WHEN 'MS:1000130' THEN 1 WHEN '-1' THEN -1 WHEN 'MS:1000129' THEN -1 END;

CREATE OR REPLACE MACRO _scans(path) AS TABLE
SELECT run, spectrum_index, _duration(j, 'MS:1000016', 60000) AS time, _term(j, 'MS:1000512') AS filter_string,
    _duration(j, 'MS:1000927', 1) AS injection_time, coalesce(_mobility(j), of_spectrum) AS ion_mobility,
    list_transform(json_extract(j, '$.scan_windows[*]'), lambda w: {
        lower_mz: coalesce((w->>'lower_limit')::DOUBLE, _number(w, 'MS:1000501')),
        upper_mz: coalesce((w->>'upper_limit')::DOUBLE, _number(w, 'MS:1000500'))
    }) AS scan_windows,
    n AS _n, _stated_sign(j) AS _sign, list_transform(['IMS:1000050', 'IMS:1000051', 'IMS:1000052'], lambda t: _number(j, t)::INTEGER) AS _pixel
FROM _facet(path, 'scan')
LEFT JOIN (SELECT run, spectrum_index, _mobility(j) AS of_spectrum FROM _facet(path, 'spectrum')) USING (run, spectrum_index)
ORDER BY run, spectrum_index, n;

CREATE OR REPLACE MACRO _selected_ions(path) AS TABLE
SELECT run, spectrum_index, (j->>'precursor_index')::BIGINT AS precursor_index, nullif(_number(j, 'MS:1000744'), 0) AS mz,
    nullif(_number(j, 'MS:1000041'), 0)::INTEGER AS charge, _number(j, 'MS:1000042') AS intensity, _mobility(j) AS ion_mobility, n AS _n
FROM _facet(path, 'selected_ion');

-- Isolation windows as absolute m/z limits. Early packed files store absolute limits as "offsets"; they are
-- recognised by having no unit, and by every window enclosing its target. In other files single windows may
-- be absolute, have negative offsets, or give limits or a width instead. formats/mzpeak/read/isolation.py has the same
-- rules.
CREATE OR REPLACE MACRO _precursors(path) AS TABLE
SELECT run, spectrum_index, precursor_index, coalesce(target, if(by_limits, (first_mz + last_mz) / 2, NULL)) AS isolation_target_mz,
    CASE WHEN absolute THEN if(high > 0, low, NULL) WHEN by_limits THEN first_mz ELSE target - coalesce(half, abs(low)) END AS isolation_lower_mz,
    CASE WHEN absolute THEN nullif(high, 0) WHEN by_limits THEN last_mz ELSE target + coalesce(half, abs(high)) END AS isolation_upper_mz,
    collision_energy, _n
FROM (
    SELECT *, bool_or(early) OVER each_run
        OR coalesce(bool_and(unitless AND target BETWEEN low AND high) FILTER (low > 0 AND high > 0 AND target > 0) OVER each_run, false)
        OR low > 0 AND low < high AND target BETWEEN low AND high AND (high < 1.5 * low OR abs((low + high) / 2 - target) < 1) AS absolute,
        coalesce(low, 0) = 0 AND coalesce(high, 0) = 0 AS no_offsets, no_offsets AND last_mz > 0 AND first_mz <= last_mz AS by_limits,
        if(no_offsets AND width > 0, width / 2, NULL) AS half
    FROM (
        SELECT run, spectrum_index, (j->>'precursor_index')::BIGINT AS precursor_index, j->'isolation_window' AS w, n AS _n,
            nullif(coalesce((w->>'target')::DOUBLE, _number(w, 'MS:1000827')), 0) AS target,
            coalesce((w->>'lower_bound')::DOUBLE, _number(w, 'MS:1000828')) AS low,
            coalesce((w->>'upper_bound')::DOUBLE, _number(w, 'MS:1000829')) AS high,
            _number(w, 'MS:1000794') AS first_mz, _number(w, 'MS:1000793') AS last_mz, _number(w, 'MS:1000023') AS width,
            json_exists(w, 'lower_bound') AS early, coalesce(_key(w, 'MS:1000828') NOT LIKE '%unit%', false) AS unitless,
            coalesce(_number(json_extract(j, 'activation'), 'MS:1000045'), _number(j, 'MS:1000045')) AS collision_energy
        FROM _facet(path, 'precursor')
    )
    WINDOW each_run AS (PARTITION BY run)
);

-- The metadata that decoding needs for each spectrum: level, time, representation and spacing model.
CREATE OR REPLACE MACRO _owners(path) AS TABLE
SELECT run, spectrum_index, j, _number(j, 'MS:1000511')::INTEGER AS ms_level,
    coalesce((j->>'time')::DOUBLE, started) AS time,
    coalesce(_term(j, 'MS:1000525'), _has(j, ['MS:1000127', 'MS:1000128'])) = 'MS:1000127' AS is_centroid,
    TRY_CAST(coalesce(j->>'mz_delta_model', j->>_key(j, 'MS:1003821'), j->>_key(j, 'MS:1003820')) AS DOUBLE[]) AS model, first_scan
FROM _facet(path, 'spectrum')
LEFT JOIN (SELECT run, spectrum_index, min(time) AS started, arg_min(s, _n) AS first_scan FROM _scans(path) AS s GROUP BY ALL)
USING (run, spectrum_index);

-- Where a spectrum has fewer ions than precursors, its first ion belongs to the precursor with the nearest target.
CREATE OR REPLACE MACRO _first_precursors(path) AS TABLE
SELECT run, spectrum_index, parent, if(
    ions < len(targets) AND list_min(list_transform(targets, lambda t: abs(t - first_ion.mz))) < abs(parent.isolation_target_mz - first_ion.mz),
    NULL, first_ion
) AS ion
FROM (SELECT run, spectrum_index, arg_min(p, _n) AS parent, list(isolation_target_mz) AS targets FROM _precursors(path) AS p GROUP BY ALL)
FULL JOIN (SELECT run, spectrum_index, arg_min(i, _n) AS first_ion, count(*) AS ions FROM _selected_ions(path) AS i GROUP BY ALL)
USING (run, spectrum_index);

CREATE OR REPLACE MACRO _spectra(path) AS TABLE
SELECT run, spectrum_index, j->>'id' AS id,
    coalesce(_number(j, 'MS:1003057'), TRY_CAST(regexp_extract(id, '(?i)(?:^|\s)scan(?:Id|Number)?=(\d+)(?:\s|$)', 1) AS BIGINT),
        TRY_CAST(regexp_extract(id, '(?:^|\s)spectrum=(\d+)(?:\s|$)', 1) AS BIGINT),
        TRY_CAST(regexp_extract(id, '^\d+$') AS BIGINT), spectrum_index + 1)::BIGINT AS scan_number,
    o.ms_level, o.time,
    coalesce(_stated_sign(j), first_scan._sign, TRY_CAST(nullif(regexp_extract(first_scan.filter_string, '(?:^| )([+-]) [pc] ', 1), '') || '1' AS INTEGER)) AS polarity,
    is_centroid, _number(j, 'MS:1000285') AS total_ion_current, _number(j, 'MS:1000504') AS base_peak_mz,
    _number(j, 'MS:1000505') AS base_peak_intensity, coalesce(ion.mz, parent.isolation_target_mz) AS precursor_mz,
    ion.charge AS precursor_charge, parent.collision_energy,
    first_scan._pixel[1] AS pixel_x, first_scan._pixel[2] AS pixel_y, first_scan._pixel[3] AS pixel_z,
    if(precursor_mz IS NULL, NULL, coalesce(ion.ion_mobility, first_scan.ion_mobility, _mobility(j))) AS precursor_ion_mobility
FROM _owners(path) AS o
LEFT JOIN _first_precursors(path) USING (run, spectrum_index);
