-- == Target lists ==

-- Of a target list's column names, those that look like a time, a tolerance, a polarity, a mobility or a product m/z, and that only Python can read.
CREATE OR REPLACE MACRO _unread_columns(headers) AS
    list_filter(headers, lambda _h:
        NOT regexp_full_match(
            lower(_h),
            'name|mz|m/z|formula|adduct|charge|z|ppm|tolerance|time_(from|to)|(ion_)?polarity|mobility_(from|to)|(precursor|product)_mz|scan_filter'
        )
        AND regexp_matches(
            lower(regexp_replace(_h, '([a-z])([A-Z])', '\1 \2', 'g')),
            '(^|[^a-z])(rt|t|tol|ppm|m?da|cv|z|q1|q3|im|k0|start|stop|end|from|to|begin|left|right|delta|ms.?level|width|mode|pol|filter)($|[^a-z])'
            || '|^rt|(min|max)rt|time|retention|window|toleran|ppm|polarity|±|\+/-|ion.?mode|charge|mobility|faims|voltage'
            || '|(product|fragment|quant).*(m.?z|ion|formula)|^(product|fragment)$|m.?z.?(min|max|low|high|from|to)|(min|max).?m.?z'
        )
    );

-- One row, whose one value is the list of targets of a table or a CSV file whose columns are plainly named.
--
-- The fields are those of TYPE in analysis/targets/target_lists.py. The empty SELECT supplies the columns that a list
-- lacks. A charge without a sign, such as 1, sets no polarity, unless other charges in the list are negative.
CREATE OR REPLACE MACRO _target_list(targets) AS TABLE
WITH _given AS (
    SELECT _t.*, main._unread_columns(json_keys(to_json(_t))) AS _unread, row_number() OVER () AS _position
    FROM (
        FROM query_table(targets) UNION ALL BY NAME
        SELECT NULL::VARCHAR AS name, NULL AS mz, NULL AS "m/z", NULL::VARCHAR AS formula, NULL::VARCHAR AS adduct, NULL AS ppm,
            NULL AS tolerance, NULL AS time_from, NULL AS time_to, NULL::VARCHAR AS polarity, NULL AS ion_polarity, NULL AS mobility_from,
            NULL AS mobility_to, NULL AS precursor_mz, NULL AS product_mz, NULL::VARCHAR AS scan_filter,
            NULL::VARCHAR AS charge, NULL::VARCHAR AS z
        WHERE false
    ) AS _t
), _ions AS (
    SELECT _g.*, coalesce(_g.mz::DOUBLE, _g."m/z"::DOUBLE) AS _stated,
        main._formula_parts(_g.formula).charge AS _own_charge, coalesce(_g.charge, _g.z) AS _charge,
        CASE WHEN _stated IS NULL AND _g.precursor_mz IS NULL
            THEN main.adduct_mz(_g.formula, coalesce(_g.adduct, CASE WHEN _own_charge != 0 THEN 'M' END))
        END AS _computed
    FROM _given AS _g
), _rows AS (
    SELECT _i.*, coalesce(_i.product_mz::DOUBLE, _i._stated, _i.precursor_mz::DOUBLE, _i._computed) AS _mz,
        CASE
            WHEN contains(_i._charge, '-') THEN -1
            WHEN contains(_i._charge, '+') OR (TRY_CAST(_i._charge AS DOUBLE) > 0 AND bool_or(contains(_i._charge, '-')) OVER ()) THEN 1
        END AS _charge_sign
    FROM _ions AS _i
)
SELECT list({
    name: CASE
        WHEN len(_t._unread) > 0 THEN error(
            'without Python, the targets'' column "' || _t._unread[1] || '" cannot be read. Limits must be called ppm, '
            || 'tolerance (Th), time_from, time_to (minutes), polarity, mobility_from, mobility_to, precursor_mz, product_mz or scan_filter; leave other such columns out'
        )
        ELSE coalesce(_t.name, _t.formula || ' ' || _t.adduct, _t._mz::VARCHAR)
    END,
    mz: coalesce(_t._mz, error('without Python, each target needs an mz, or a formula and an adduct')),
    ppm: _t.ppm::DOUBLE,
    tolerance: CASE
        WHEN _t.tolerance::DOUBLE > 1 THEN error('a tolerance of ' || _t.tolerance || ' could be in ppm or in Th. If in ppm, call the column ppm')
        ELSE _t.tolerance::DOUBLE
    END,
    time_from: _t.time_from::DOUBLE,
    time_to: _t.time_to::DOUBLE,
    polarity: CASE
        WHEN lower(_t.polarity) IN ('+', 'pos', 'positive') THEN 1
        WHEN lower(_t.polarity) IN ('-', 'neg', 'negative') THEN -1
        ELSE nullif(_t.polarity::DOUBLE, 0)
    END::DOUBLE,
    ion_polarity: sign(coalesce(nullif(main._adduct_parts(_t.adduct).charge, 0), nullif(_t._own_charge, 0), _t._charge_sign, _t.ion_polarity::DOUBLE))::DOUBLE,
    mobility_from: _t.mobility_from::DOUBLE,
    mobility_to: _t.mobility_to::DOUBLE,
    precursor_mz: CASE
        WHEN _t.product_mz IS NOT NULL THEN coalesce(_t.precursor_mz::DOUBLE, _t._stated, _t._computed)
        WHEN abs(_t.precursor_mz::DOUBLE - _t._mz) > 0.05 THEN _t.precursor_mz::DOUBLE
    END,
    scan_filter: _t.scan_filter
} ORDER BY _t._position) AS _targets
FROM _rows AS _t;
