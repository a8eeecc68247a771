-- One row per row of the sample sheet, whose columns follow. run is NULL in a row that matches no run.
SELECT
    run,
    {further}
FROM {sample_sheet}
