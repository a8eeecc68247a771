-- The views of an exported database that would otherwise store every point again.
-- {lists} is a list for each further array, and {further} names them.

CREATE VIEW spectrum_arrays AS
SELECT run, spectrum_index, s.ms_level, s.time, coalesce(p.mz, []) AS mz, coalesce(p.intensity, []) AS intensity, {further}
FROM main.spectra AS s
LEFT JOIN (
    SELECT run, spectrum_index, list(mz ORDER BY mz, rowid) AS mz, list(intensity ORDER BY mz, rowid) AS intensity, {lists}
    FROM main.points GROUP BY ALL
) AS p USING (run, spectrum_index);

CREATE VIEW spectrum_records AS
SELECT r.*, a.mz, a.intensity, a.ion_mobility::DOUBLE[] AS ion_mobility
FROM main._records AS r
JOIN (FROM main.spectrum_arrays UNION ALL BY NAME SELECT NULL::DOUBLE[] AS ion_mobility WHERE false) AS a
ON a.run = r.run AND a.spectrum_index = r.spectrum_id;
