-- == Mass errors and areas ==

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
