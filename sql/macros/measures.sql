-- == Mass errors and areas ==

-- How far an observed m/z is above the expected one, in parts per million.
CREATE OR REPLACE MACRO ppm_error(observed, expected) AS (observed::DOUBLE - expected::DOUBLE) / expected::DOUBLE * 1e6;

-- Whether an observed m/z is within this many parts per million of the expected one, ends included.
CREATE OR REPLACE MACRO within_ppm(observed, expected, ppm := 10) AS
    observed::DOUBLE BETWEEN expected::DOUBLE * (1 - ppm::DOUBLE / 1e6) AND expected::DOUBLE * (1 + ppm::DOUBLE / 1e6);

-- Aggregate: the area under a trace by trapezoids, in intensity times minutes. Rows may come in any order, and those of equal time are summed first. It draws a line across missing rows, so give it the zeros too.
--
-- `_starts` says where each distinct time begins in the sorted rows. By trapezoids, the summed intensity of a time
-- counts for half the span from the time before it to the time after it.
CREATE OR REPLACE MACRO peak_area(time, intensity) AS
    list_transform(
        [list_sort(list_filter(list([time::DOUBLE, intensity::DOUBLE]), lambda _p: _p[1] + _p[2] IS NOT NULL))],
        lambda _rows: list_transform(
            [list_filter(range(1, len(_rows) + 2), lambda _i: _i = 1 OR _rows[_i][1] IS DISTINCT FROM _rows[_i - 1][1])],
            lambda _starts: list_sum(list_transform(range(1, len(_starts)), lambda _k:
                list_sum(list_transform(range(_starts[_k], _starts[_k + 1]), lambda _i: _rows[_i][2]))
                * (_rows[least(_starts[_k + 1], len(_rows))][1] - _rows[greatest(_starts[_k] - 1, 1)][1]) / 2
            ))
        )[1]
    )[1];
