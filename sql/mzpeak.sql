-- mzpeak-sql for the stock DuckDB shell (2.0 or later), with no Python and no extension.
--
--     .read mzpeak.sql
--     FROM read_mzpeak('run.mzpeak', view := 'spectra');   -- an unpacked archive, or a glob of them
--     SET VARIABLE mzpeak = 'run.mzpeak';                  -- then the views and macros read that one
--     FROM xic(118.0865, ppm := 5);
--
-- The first part decodes archives in plain SQL. The last part is the macros that Python and exported
-- databases load from this file too.

-- == Decoding ==

CREATE OR REPLACE MACRO _refuse(cause) AS error(cause || '. Open the archive with `mzpeak-sql shell` instead.');
CREATE OR REPLACE MACRO _run(file) AS regexp_replace(parse_path(file, 'both_slash')[-2], '(?i)\.mzpeak$', '');

-- The brackets match the last letter of .parquet or .mzpeak, and give the remedy when DuckDB says that no file matches.
CREATE OR REPLACE MACRO _members(path, pattern) AS
    rtrim(path, '/') || '/' || pattern || '[a ZIP file must be unpacked, or opened with mzpeak-sql shell]';

-- SQL cannot choose a file or a column by what the index says. So we take the usual names, and check here
-- that the index and the array indexes agree.
CREATE OR REPLACE MACRO _members_fit(path) AS (
    SELECT coalesce(bool_and(CASE
        WHEN NOT regexp_matches(f->>'name', '^spectra_(data|peaks|metadata(_scans|_precursors|_selected_ions|_products)?)\.\w+$')
            OR (f->>'name') NOT LIKE '%' || split_part(replace(f->>'data_kind', ' ', '_'), '_arrays', 1) || '.%'
        THEN _refuse('The member ' || (f->>'name') || ' has an unusual name')
        WHEN len(list_filter(json_extract(f, '$.column_mapping[*]'), lambda m: NOT regexp_matches(m->>'path', 'MS_\d{7}')
            AND regexp_matches(m->>'accession', ':1000(511|465|525|285|50[0145]|016|512|927|82[789]|04[1245]|744|05[012])'))) > 0
        THEN _refuse('The columns of ' || (f->>'name') || ' are not named after their terms')
        ELSE true
    END), true)
    FROM (SELECT unnest(ltrim(content, chr(65279))::JSON->'$.files[*]') AS f FROM read_text(rtrim(path, '/') || '/mzpeak_index.json'))
    WHERE regexp_matches(f->>'entity_type', '^(mass.)?spectrum$') AND (f->>'data_kind') NOT IN ('other', 'proprietary')
);

CREATE OR REPLACE MACRO _arrays_fit(path) AS (
    SELECT coalesce(bool_and(CASE
        WHEN (e->>'transform') NOT IN ('MS:1003901', 'MS:1003902')
        THEN _refuse('Plain SQL cannot undo the transform ' || (e->>'transform') || ' of ' || file_name)
        WHEN NOT regexp_matches(e->>'path', '\.(mz|mz_chunk_(start|end|values)|chunk_encoding|intensity)$')
        THEN _refuse('The column ' || (e->>'path') || ' of ' || file_name || ' has an unusual name')
        ELSE true
    END), true)
    FROM (
        SELECT file_name, unnest(decode(value)::JSON->'$.entries[*]') AS e
        FROM parquet_kv_metadata(_members(path, 'spectra_[dp][ae]*')) WHERE key = 'spectrum_array_index'
    )
    WHERE (e->>'array_type') IN ('MS:1000514', 'MS:1000515')
);

-- One facet's rows as JSON, in which columns can be found by the start of their names.
CREATE OR REPLACE MACRO _facet(path, facet) AS TABLE
SELECT _run(filename) AS run, coalesce(j->>'index', j->>'source_index', j->>'spectrum_index')::BIGINT AS spectrum_index, n, j
FROM (
    SELECT filename, file_row_number AS n, coalesce(nullif(to_json(t)->facet, 'null'), if(
        regexp_matches(filename, 'metadata' || if(facet = 'spectrum', '', '_' || facet || 's') || '\.\w+$'), to_json(t), NULL
    )) AS j
    FROM read_parquet(_members(path, 'spectra_metadata*'), union_by_name = true, filename = true, file_row_number = true) AS t
)
WHERE spectrum_index IS NOT NULL AND _members_fit(path);

-- A term may be a column or a list parameter. `_term` is its value as text, and `_has` the first of some terms.
CREATE OR REPLACE MACRO _key(j, term) AS list_filter(json_keys(j), lambda k:
    starts_with(ltrim(k, 'opt_'), replace(term, ':', '_')) AND NOT ends_with(k, '_unit') AND (j->>k) IS NOT NULL)[1];
CREATE OR REPLACE MACRO _listed(j, terms) AS list_filter(json_extract(j, '$.parameters[*]'), lambda p: list_contains(terms, p->>'accession'))[1];
CREATE OR REPLACE MACRO _has(j, terms) AS _listed(j, terms)->>'accession';
CREATE OR REPLACE MACRO _term(j, term) AS coalesce(
    j->>_key(j, term), list_filter(_listed(j, [term])->>['$.value.float', '$.value.integer', '$.value.string'], lambda v: v != '')[1]
);
CREATE OR REPLACE MACRO _number(j, term) AS _term(j, term)::DOUBLE;
CREATE OR REPLACE MACRO _duration(j, term, milliseconds) AS _number(j, term) / (milliseconds / CASE right(coalesce(
    nullif(regexp_extract(_key(j, term), '_unit_(.+)', 1), ''), j->>(_key(j, term) || '_unit'), _listed(j, [term])->>'unit', ''
), 7) WHEN '' THEN milliseconds WHEN '0000028' THEN 1 WHEN '0000010' THEN 1000 WHEN '0000031' THEN 60000
    ELSE _refuse('A time has an unusual unit') END);
CREATE OR REPLACE MACRO _mobility(j) AS coalesce(
    (j->>'ion_mobility_value')::DOUBLE, (j->>'ion_mobility')::DOUBLE,
    _number(j, 'MS:1002815'), _duration(j, 'MS:1002476', 1), _number(j, 'MS:1001581')
);

CREATE OR REPLACE MACRO _scans(path) AS TABLE
SELECT run, spectrum_index, _duration(j, 'MS:1000016', 60000) AS time, _term(j, 'MS:1000512') AS filter_string,
    _duration(j, 'MS:1000927', 1) AS injection_time, _mobility(j) AS ion_mobility,
    list_transform(json_extract(j, '$.scan_windows[*]'), lambda w: {
        lower_mz: coalesce((w->>'lower_limit')::DOUBLE, _number(w, 'MS:1000501')),
        upper_mz: coalesce((w->>'upper_limit')::DOUBLE, _number(w, 'MS:1000500'))
    }) AS scan_windows,
    n AS _n, list_transform(['IMS:1000050', 'IMS:1000051', 'IMS:1000052'], lambda t: _number(j, t)::INTEGER) AS _pixel
FROM _facet(path, 'scan');

CREATE OR REPLACE MACRO _selected_ions(path) AS TABLE
SELECT run, spectrum_index, (j->>'precursor_index')::BIGINT AS precursor_index, nullif(_number(j, 'MS:1000744'), 0) AS mz,
    nullif(_number(j, 'MS:1000041'), 0)::INTEGER AS charge, _number(j, 'MS:1000042') AS intensity, _mobility(j) AS ion_mobility, n AS _n
FROM _facet(path, 'selected_ion');

-- Early packed files store absolute limits as "offsets": without a unit, and every window encloses its target.
CREATE OR REPLACE MACRO _precursors(path) AS TABLE
SELECT run, spectrum_index, precursor_index, target AS isolation_target_mz,
    if(absolute, if(high > 0, low, NULL), target - low) AS isolation_lower_mz,
    if(absolute, nullif(high, 0), target + high) AS isolation_upper_mz, collision_energy, _n
FROM (
    SELECT *, bool_or(early) OVER each_run
        OR coalesce(bool_and(unitless AND target BETWEEN low AND high) FILTER (low > 0 AND high > 0 AND target > 0) OVER each_run, false) AS absolute
    FROM (
        SELECT run, spectrum_index, (j->>'precursor_index')::BIGINT AS precursor_index, j->'isolation_window' AS w, n AS _n,
            nullif(coalesce((w->>'target')::DOUBLE, _number(w, 'MS:1000827')), 0) AS target,
            coalesce((w->>'lower_bound')::DOUBLE, _number(w, 'MS:1000828')) AS low,
            coalesce((w->>'upper_bound')::DOUBLE, _number(w, 'MS:1000829')) AS high,
            json_exists(w, 'lower_bound') AS early, coalesce(_key(w, 'MS:1000828') NOT LIKE '%unit%', false) AS unitless,
            coalesce(_number(json_extract(j, 'activation'), 'MS:1000045'), _number(j, 'MS:1000045')) AS collision_energy
        FROM _facet(path, 'precursor')
    )
    WINDOW each_run AS (PARTITION BY run)
);

-- What signal needs of each spectrum.
CREATE OR REPLACE MACRO _owners(path) AS TABLE
SELECT run, spectrum_index, j, _number(j, 'MS:1000511')::INTEGER AS ms_level, coalesce((j->>'time')::DOUBLE, started) AS time,
    coalesce(_term(j, 'MS:1000525'), _has(j, ['MS:1000127', 'MS:1000128'])) = 'MS:1000127' AS is_centroid,
    (j->>'$.mz_delta_model[*]')::DOUBLE[] AS model, first_scan
FROM _facet(path, 'spectrum')
LEFT JOIN (SELECT run, spectrum_index, min(time) AS started, arg_min(s, _n) AS first_scan FROM _scans(path) AS s GROUP BY ALL)
USING (run, spectrum_index);

CREATE OR REPLACE MACRO _spectra(path) AS TABLE
SELECT run, spectrum_index, j->>'id' AS id,
    coalesce(_number(j, 'MS:1003057'), TRY_CAST(regexp_extract(id, '(?:^|\s)(?:scan|scanId|spectrum)=(\d+)(?:\s|$)', 1) AS BIGINT),
        TRY_CAST(regexp_extract(id, '^\d+$') AS BIGINT), spectrum_index + 1)::BIGINT AS scan_number,
    o.ms_level, o.time,
    CASE coalesce(_term(j, 'MS:1000465'), _has(j, ['MS:1000130', 'MS:1000129']))
        WHEN '1' THEN 1 WHEN 'MS:1000130' THEN 1 WHEN '-1' THEN -1 WHEN 'MS:1000129' THEN -1 END AS polarity,
    is_centroid, _number(j, 'MS:1000285') AS total_ion_current, _number(j, 'MS:1000504') AS base_peak_mz,
    _number(j, 'MS:1000505') AS base_peak_intensity, coalesce(ion.mz, parent.isolation_target_mz) AS precursor_mz,
    ion.charge AS precursor_charge, parent.collision_energy,
    first_scan._pixel[1] AS pixel_x, first_scan._pixel[2] AS pixel_y, first_scan._pixel[3] AS pixel_z,
    if(precursor_mz IS NULL, NULL, coalesce(ion.ion_mobility, first_scan.ion_mobility)) AS precursor_ion_mobility
FROM _owners(path) AS o
LEFT JOIN (SELECT run, spectrum_index, arg_min(p, _n) AS parent FROM _precursors(path) AS p GROUP BY ALL) USING (run, spectrum_index)
LEFT JOIN (SELECT run, spectrum_index, arg_min(i, _n) AS ion FROM _selected_ions(path) AS i GROUP BY ALL) USING (run, spectrum_index);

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
    WHERE _arrays_fit(path)
), chunks AS (
    SELECT *, coalesce(*COLUMNS('mobility|drift_time')) AS mobilities, CASE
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
        list(coalesce(*COLUMNS('mobility|drift_time'))) AS mobilities
    FROM (SELECT run, apart, n, unnest(point) FROM stored WHERE point.spectrum_index IS NOT NULL)
    GROUP BY run, spectrum_index, apart
);

-- items[start:stop - 1]. Slicing copies the whole list for each slice.
CREATE OR REPLACE MACRO _part(items, start, stop) AS list_transform(range(start, stop), lambda _i: items[_i]);

-- Running sums. Those before each block of 32 are found first, which keeps long lists quick.
CREATE OR REPLACE MACRO _before_blocks(steps) AS list_transform(range(0, len(steps), 32), lambda _at: coalesce(list_sum(_part(steps, 1, _at + 1)), 0));
CREATE OR REPLACE MACRO _running(steps, before) AS
    list_transform(range(len(steps)), lambda _at: before[_at // 32 + 1] + list_sum(_part(steps, _at // 32 * 32 + 1, _at + 2)));

-- A `stretch` is a run of real points with the null on either side. Deltas add up within it, and its nulls lie one
-- spacing outside: the second median of its steps or, for a single point, the value of the spectrum's model.
CREATE OR REPLACE MACRO _signal(path, centroids) AS TABLE
WITH pieces AS (
    SELECT run, spectrum_index, o.ms_level, o.time, model, is_delta, axis, heights, mobilities,
        list_filter(range(1, len(axis) + 1), lambda i: i = 1 OR coalesce(axis[i], axis[i - 1]) IS NULL) AS starts
    FROM (
        FROM _stored(path) WINDOW w AS (PARTITION BY run, spectrum_index)
        QUALIFY apart = if(centroids, max(apart) OVER w, min(apart) OVER w)
    ) JOIN _owners(path) AS o USING (run, spectrum_index)
    WHERE NOT centroids OR apart OR is_centroid
    ORDER BY run, spectrum_index, piece
), stretches AS (
    SELECT run, spectrum_index, ms_level, time, model, is_delta, _part(axis, a, b) AS stretch, _part(heights, a, b) AS height,
        _part(mobilities, a, b) AS mobility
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
SELECT run, spectrum_index, ms_level, time, unnest(axis) AS mz, coalesce(unnest(height), 0) AS intensity, unnest(mobility) AS ion_mobility
FROM filled;

CREATE OR REPLACE MACRO _spectrum_arrays(path) AS TABLE
SELECT run, spectrum_index, o.ms_level, o.time, coalesce(p.mz, []) AS mz, coalesce(p.intensity, []) AS intensity
FROM _owners(path) AS o LEFT JOIN (
    SELECT run, spectrum_index, list(mz ORDER BY mz, intensity) AS mz, list(intensity ORDER BY mz, intensity) AS intensity
    FROM _signal(path, false) GROUP BY ALL
) AS p USING (run, spectrum_index);

-- The core columns of spectra, scans, precursors, selected_ions, points, peaks or spectrum_arrays.
CREATE OR REPLACE MACRO read_mzpeak(path, view := 'points') AS TABLE
FROM query(format(
    CASE WHEN view IN ('points', 'peaks') THEN 'FROM _signal(''{1}'', ''{0}'' = ''peaks'')'
    WHEN view IN ('spectra', 'scans', 'precursors', 'selected_ions', 'spectrum_arrays')
    THEN 'SELECT COLUMNS(''^[^_].*'') FROM _{0}(''{1}'') AS t ORDER BY run, spectrum_index'
    ELSE _refuse('Plain SQL has no view ' || view) END,
    view, replace(coalesce(path, error('Name an unpacked archive first: SET VARIABLE mzpeak = ''run.mzpeak''')), '''', '''''')
));

-- Macros are checked when they are made, so these stand in for the views until the end of the file.
CREATE OR REPLACE TEMP VIEW points AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS mz, 0.0 AS intensity;
CREATE OR REPLACE TEMP VIEW scans AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS ion_mobility;
CREATE OR REPLACE TEMP VIEW spectra AS SELECT '' AS run, 0 AS spectrum_index, 0 AS ms_level, 0.0 AS time, 0 AS polarity, 0.0 AS total_ion_current,
    0.0 AS base_peak_intensity, 0.0 AS precursor_mz, 0 AS precursor_charge, 0.0 AS precursor_ion_mobility, 0 AS pixel_x, 0 AS pixel_y, 0 AS pixel_z;

-- == Shared macros ==

-- The value, as text, of the first parameter with this accession or, in any case, name; '' if it has no value; NULL if there is none.
CREATE OR REPLACE MACRO param(parameters, term) AS
    list_transform(
        list_filter(parameters, lambda _p: _p.accession = term OR lower(_p.name) = lower(term)),
        lambda _p: coalesce(_p.value, '')
    )[1];

-- As param(), but a number, in the parameter's own unit; NULL if it is none.
CREATE OR REPLACE MACRO param_number(parameters, term) AS TRY_CAST(main.param(parameters, term) AS DOUBLE);

-- How far an observed m/z is above the expected one, in parts per million.
CREATE OR REPLACE MACRO ppm_error(observed, expected) AS (observed::DOUBLE - expected::DOUBLE) / expected::DOUBLE * 1e6;

-- Whether an observed m/z is within this many parts per million of the expected one, ends included.
CREATE OR REPLACE MACRO within_ppm(observed, expected, ppm := 10) AS
    observed::DOUBLE BETWEEN expected::DOUBLE * (1 - ppm::DOUBLE / 1e6) AND expected::DOUBLE * (1 + ppm::DOUBLE / 1e6);

-- Aggregate: the area under a trace by trapezoids, in intensity times minutes. Rows may come in any order. It draws a line across missing rows, so give it the zeros too.
CREATE OR REPLACE MACRO peak_area(time, intensity) AS
    list_transform(
        [list_sort(list_filter(list([time::DOUBLE, intensity::DOUBLE]), lambda _p: _p[1] + _p[2] IS NOT NULL))],
        lambda _trace: CASE WHEN len(_trace) > 0 THEN coalesce(list_sum(list_transform(
            list_zip(_trace[:-2], _trace[2:]), lambda _s: (_s[2][1] - _s[1][1]) * (_s[2][2] + _s[1][2]) / 2
        )), 0) END
    )[1];

-- The mass of an element's most abundant isotope, or of a named one such as [13C], in Da (NIST values).
CREATE OR REPLACE MACRO _atom_mass(symbol) AS
    TRY_CAST(split_part(split_part('
        H=1.00782503207 He=4.00260325415 Li=7.01600455 Be=9.0121822 B=11.0093054 C=12.0 N=14.0030740048
        O=15.99491461956 F=18.99840322 Ne=19.9924401754 Na=22.9897692809 Mg=23.9850417 Al=26.98153863
        Si=27.9769265325 P=30.97376163 S=31.972071 Cl=34.96885268 Ar=39.9623831225 K=38.96370668
        Ca=39.96259098 Sc=44.9559119 Ti=47.9479463 V=50.9439595 Cr=51.9405075 Mn=54.9380451 Fe=55.9349375
        Co=58.933195 Ni=57.9353429 Cu=62.9295975 Zn=63.9291422 Ga=68.9255736 Ge=73.9211778 As=74.9215965
        Se=79.9165213 Br=78.9183371 Kr=83.911507 Rb=84.911789738 Sr=87.9056121 Y=88.9058483 Zr=89.9047044
        Nb=92.9063781 Mo=97.9054082 Ru=101.9043493 Rh=102.905504 Pd=105.903486 Ag=106.905097 Cd=113.9033585
        In=114.903878 Sn=119.9021947 Sb=120.9038157 Te=129.9062244 I=126.904473 Xe=131.9041535
        Cs=132.905451933 Ba=137.9052472 La=138.9063533 Ce=139.9054387 Pr=140.9076528 Nd=141.9077233
        Sm=151.9197324 Eu=152.9212303 Gd=157.9241039 Tb=158.9253468 Dy=163.9291748 Ho=164.9303221
        Er=165.9302931 Tm=168.9342133 Yb=173.9388621 Lu=174.9407718 Hf=179.94655 Ta=180.9479958 W=183.9509312
        Re=186.9557531 Os=191.9614807 Ir=192.9629264 Pt=194.9647911 Au=196.9665687 Hg=201.970643
        Tl=204.9744275 Pb=207.9766521 Bi=208.9803987 Th=232.0380553 U=238.0507882 D=2.0141017778
        [2H]=2.0141017778 [3H]=3.0160492777 [12C]=12.0 [13C]=13.0033548378 [14C]=14.003241989
        [14N]=14.0030740048 [15N]=15.0001088982 [16O]=15.99491461956 [17O]=16.9991317 [18O]=17.999161
        [33S]=32.97145876 [34S]=33.9678669 [35Cl]=34.96885268 [37Cl]=36.96590259 [79Br]=78.9183371
        [81Br]=80.9162906
    ', ' ' || symbol || '=', 2), ' ', 1) AS DOUBLE);

-- The monoisotopic mass of a neutral formula such as C6H12O6, Ca(OH)2 or C5[13C]H9D3O6, in Da.
--
-- The parts are read from the right, with a stack of the multipliers of open parentheses. The state is
-- the mass so far followed by that stack. Each list_transform([x], …)[1] only gives x a name. A cast that
-- fails stands in for error(), with which DuckDB would compute a constant formula anew for each row.
CREATE OR REPLACE MACRO formula_mass(formula) AS
    list_transform([translate(formula::VARCHAR, '₀₁₂₃₄₅₆₇₈₉ ', '0123456789')], lambda _f: list_transform(
        [list_reduce(
            list_transform(
                list_reverse(regexp_extract_all(_f, '\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*')),
                lambda _part: [
                    CASE _part[1] WHEN '(' THEN -1 WHEN ')' THEN 0 ELSE main._atom_mass(rtrim(_part, '0123456789')) END,
                    coalesce(TRY_CAST(regexp_extract(_part, '\d+$') AS DOUBLE), 1)
                ]
            ),
            lambda _state, _p: CASE _p[1]
                WHEN -1 THEN if(len(_state) > 2, _state[:-2], [NULL, NULL])
                WHEN 0 THEN _state || [_state[-1] * _p[2]]
                ELSE [_state[1] + _p[1] * _p[2] * _state[-1]] || _state[2:]
            END,
            [0, 1]::DOUBLE[]
        )],
        lambda _end: CASE
            WHEN _f IS NULL THEN NULL
            WHEN len(_end) = 2 AND _end[1] > 0 AND regexp_full_match(_f, '(\(|(\)|[A-Z][a-z]?|\[\d+[A-Z][a-z]?\])\d*)+')
            THEN _end[1]
            ELSE ('the formula "' || _f || '" is not understood')::DOUBLE
        END
    )[1])[1];

-- The m/z, in Th, of a formula or a neutral mass as an adduct such as [M+H]+, M-H, [2M+Na]+, [M+2H]2+ or [M+H-H2O]+. Electrons are counted.
--
-- Each term becomes its mass and the charge that it usually brings, which counts if the adduct states none.
CREATE OR REPLACE MACRO adduct_mz(molecule, adduct) AS
    list_transform(
        [regexp_extract(
            translate(adduct::VARCHAR, '−–⁻⁺ •.', '---+'),
            '^\[?(\d*)M((?:[+-]\d*[A-Z][A-Za-z0-9()]*?)*)(?:\](\d*)([+-]*)(\d*)|([+-]*))$',
            ['copies', 'terms', 'before', 'signs', 'after', 'bare']
        )],
        lambda _a: list_transform(
            [list_transform(
                list_prepend(coalesce(nullif('+' || _a.copies, '+'), '+1') || 'M', regexp_extract_all(_a.terms, '[+-][^+-]+')),
                lambda _term: list_transform([regexp_extract(_term, '^([+-])(\d*)(.*)', ['sign', 'count', 'what'])], lambda _t: {
                    times: (_t.sign || coalesce(nullif(_t.count, ''), '1'))::DOUBLE,
                    mass: coalesce(
                        CASE WHEN _t.what = 'M' THEN TRY_CAST(molecule::VARCHAR AS DOUBLE) END,
                        main.formula_mass(CASE _t.what
                            WHEN 'M' THEN molecule::VARCHAR WHEN 'FA' THEN 'CH2O2' WHEN 'ACN' THEN 'C2H3N' WHEN 'MeOH' THEN 'CH4O'
                            WHEN 'Hac' THEN 'C2H4O2' WHEN 'HAc' THEN 'C2H4O2' WHEN 'TFA' THEN 'C2HF3O2' WHEN 'DMSO' THEN 'C2H6OS'
                            WHEN 'IsoProp' THEN 'C3H8O' ELSE _t.what
                        END)
                    ),
                    charge: list_contains(['H', 'Li', 'Na', 'K', 'NH4'], _t.what)::INTEGER
                        - list_contains(['Cl', 'Br', 'HCOO', 'CH3COO'], _t.what)::INTEGER
                })[1]
            )],
            lambda _terms: list_transform(
                [CASE
                    WHEN _a.signs || _a.bare = '' THEN list_sum(list_transform(_terms, lambda _t: _t.times * _t.charge))
                    WHEN regexp_full_match(_a.before || _a.signs || _a.bare || _a.after, '\d*[+-]|[+-]\d*|\++|-+')
                    THEN if((_a.signs || _a.bare)[1] = '+', 1, -1) * coalesce(TRY_CAST(_a.before || _a.after AS DOUBLE), len(_a.signs || _a.bare))
                END],
                lambda _z: CASE
                    WHEN molecule IS NULL OR adduct IS NULL THEN NULL
                    WHEN _z != 0 THEN (list_sum(list_transform(_terms, lambda _t: _t.times * _t.mass)) - _z * 5.48579909065e-4) / abs(_z)
                    ELSE ('the adduct "' || adduct || '" is not understood; write it like [M+H]+')::DOUBLE
                END
            )[1]
        )[1]
    )[1];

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

-- == Views ==

CREATE OR REPLACE TEMP VIEW spectra WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'spectra');
CREATE OR REPLACE TEMP VIEW scans WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'scans');
CREATE OR REPLACE TEMP VIEW precursors WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'precursors');
CREATE OR REPLACE TEMP VIEW selected_ions WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'selected_ions');
CREATE OR REPLACE TEMP VIEW points WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'points');
CREATE OR REPLACE TEMP VIEW peaks WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'peaks');
CREATE OR REPLACE TEMP VIEW spectrum_arrays WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'spectrum_arrays');
