-- One row per source that on_error="skip" left out.
SELECT
    run,
    path,   -- Where the source is.
    error,  -- Why it cannot be read.
FROM {skipped_runs}
