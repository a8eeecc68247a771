-- == Extraction with Python ==

-- The argument of _mzpeak_sums() and _mzpeak_blocks(). now() identifies the query, so that it gets each
-- warning once.
CREATE OR REPLACE MACRO _request(_targets, _zeros, _purpose) AS
    {targets: _targets, options: {zeros: _zeros, purpose: _purpose, threads: current_setting('threads'), query: epoch_us(now())}};

-- As in portable/extraction.sql, but reading only what the windows need. With `_zeros` it takes one target.
CREATE OR REPLACE MACRO _window_sums(_targets, _zeros, _purpose) AS TABLE
SELECT run, unnest(_s.target) AS _target, unnest(_s.spectrum_index) AS spectrum_index, unnest(_s.time) AS time,
    unnest(_s.intensity) AS intensity
FROM (SELECT run, _mzpeak_sums(_run, _asked) AS _s FROM (SELECT main._request(_targets, _zeros, _purpose) AS _asked), (FROM {each_run}));

-- One target's trace, in the two steps of analysis/extraction/lazy_trace.py.
--
-- The last UNNEST keeps a condition on intensity above the call, where DuckDB would otherwise make the call twice.
CREATE OR REPLACE MACRO _one_trace(_one) AS TABLE
SELECT run, spectrum_index, time, unnest([coalesce(_known, _mzpeak_trace_sums(_run, spectrum_index, _id, _asked))]) AS intensity
FROM (
    SELECT run, _run, _asked, _id, unnest(_s.spectrum_index) AS spectrum_index, unnest(_s.time) AS time, unnest(_s.intensity) AS _known
    FROM (
        SELECT run, _run, _asked, (hash(_asked) >> 1)::BIGINT AS _id, _mzpeak_trace_rows(_run, _asked) AS _s
        FROM (SELECT main._request([_one], true, 'trace') AS _asked), (FROM {each_run})
    )
);

-- The traces of a list of targets. Their zeros can be far more than fits in memory, and so come in blocks.
CREATE OR REPLACE MACRO _list_sums(_targets, _zeros) AS TABLE
SELECT run, unnest(_s.target) AS _target, unnest(_s.spectrum_index) AS spectrum_index, unnest(_s.time) AS time,
    unnest(_s.intensity) AS intensity
FROM (
    SELECT run, _mzpeak_sums(_run, _asked) AS _s
    FROM (SELECT main._request(_targets, false, 'trace') AS _asked WHERE _zeros IS NOT TRUE), (FROM {each_run})
    UNION ALL
    SELECT run, _mzpeak_expand(_run, _block) FROM (
        SELECT run, _run, unnest(_mzpeak_blocks(_run, _asked)) AS _block
        FROM (SELECT main._request(_targets, true, 'trace') AS _asked WHERE _zeros), (FROM {each_run})
    )
);

-- As in macros/targets.sql, but for target lists in any shape that analysis/targets/target_lists.py understands.
CREATE OR REPLACE MACRO _target_list(targets) AS TABLE
FROM query(_mzpeak_targets_query(targets));

-- Each spectrum's polarity, analyzer or FAIMS voltage, as far as it differs from others of its level in its run; else ''.
CREATE OR REPLACE MACRO _scan_modes() AS TABLE
SELECT run, _index AS spectrum_index, _mzpeak_mode(_run, _index, '') AS mode FROM {indexed_signal};
