-- The views of an exported database that are computed from its tables, since storing them would repeat every
-- point. {lists} aggregates each extra array into a list, and {further} names those lists. {tables} is the
-- tables' schema.

CREATE {view} spectrum_arrays AS
SELECT run, spectrum_index, s.ms_level, s.time, coalesce(p.mz, []) AS mz, coalesce(p.intensity, []) AS intensity, {further}
FROM {tables}.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, list(mz ORDER BY mz, rowid) AS mz, list(intensity ORDER BY mz, rowid) AS intensity, {lists}
    FROM {tables}.points GROUP BY ALL
) AS p USING (run, spectrum_index);

CREATE {view} spectrum_records AS
SELECT r.*, a.mz, a.intensity, a.ion_mobility::DOUBLE[] AS ion_mobility
FROM {tables}._records AS r
JOIN (FROM spectrum_arrays UNION ALL BY NAME SELECT NULL::DOUBLE[] AS ion_mobility WHERE false) AS a
ON a.run = r.run AND a.spectrum_index = r.spectrum_id;
