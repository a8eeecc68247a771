-- == Traces: in place of the macros of the same names in macros/ ==

-- As in macros/, but reading only what the windows need.
CREATE OR REPLACE MACRO _window_sums(targets, level_from, level_to, zeros, loss) AS TABLE
SELECT run, unnest(_s.target) AS _target, unnest(_s.spectrum_index) AS spectrum_index, unnest(_s.time) AS time,
    unnest(_s.intensity) AS intensity
FROM (
    SELECT run, _mzpeak_sums(_run, targets, {
        level_from: level_from::DOUBLE, level_to: level_to::DOUBLE, zeros: zeros, loss: loss, threads: current_setting('threads')
    }) AS _s
    FROM {each_run}
);

-- As in macros/, but for target lists in any shape that extraction/targets.py understands.
CREATE OR REPLACE MACRO _target_list(targets) AS TABLE
FROM query(_mzpeak_targets_query(targets));
