-- Each spectrum's FAIMS voltage, and whether it is a calibration scan, for _acquisitions(). plain/reading.sql
-- has its own version, since its views have neither parameters nor ion_mobility_type.
CREATE OR REPLACE MACRO _scan_notes() AS TABLE
SELECT run, spectrum_index, _c._voltage,
    len(list_filter(_s.parameters, lambda _p: 'MS:1000928' IN (_p.accession, _p.value))) > 0 AS _is_calibration
FROM main.spectra AS _s LEFT JOIN (
    SELECT run, spectrum_index, min(ion_mobility) AS _voltage FROM main.scans WHERE ion_mobility_type LIKE 'FAIMS%' GROUP BY ALL
) AS _c USING (run, spectrum_index);
