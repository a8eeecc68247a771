-- == Reading an archive ==

-- The core columns of spectra, scans, precursors, selected_ions, points, peaks or spectrum_arrays.
CREATE OR REPLACE MACRO read_mzpeak(path, view := 'points') AS TABLE
FROM query(format(
    CASE WHEN view = 'points' THEN 'FROM _decoded(''{1}'', false, false)'
    WHEN view = 'peaks' THEN 'FROM _peaks(''{1}'')'
    WHEN view IN ('spectra', 'scans', 'precursors', 'selected_ions', 'spectrum_arrays')
    THEN 'SELECT COLUMNS(''^[^_].*'') FROM _{0}(''{1}'') AS t ORDER BY run, spectrum_index'
    ELSE _refuse('Plain SQL has no view ' || view) END,
    view, replace(coalesce(path, error('Name an unpacked archive first: SET VARIABLE mzpeak = ''run.mzpeak''')), '''', '''''')
));

-- Macros are checked when they are made, so these stand in for the views until the end of the file.
CREATE OR REPLACE TEMP VIEW points AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS mz, 0.0 AS intensity;
CREATE OR REPLACE TEMP VIEW scans AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS ion_mobility, '' AS filter_string,
    [{lower_mz: 0.0, upper_mz: 0.0}] AS scan_windows;
CREATE OR REPLACE TEMP VIEW selected_ions AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS ion_mobility;
CREATE OR REPLACE TEMP VIEW precursors AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS isolation_target_mz, 0.0 AS isolation_lower_mz,
    0.0 AS isolation_upper_mz;
CREATE OR REPLACE TEMP VIEW spectra AS SELECT '' AS run, 0 AS spectrum_index, 0 AS ms_level, 0.0 AS time, 0 AS polarity, 0.0 AS total_ion_current,
    0.0 AS base_peak_intensity, 0.0 AS precursor_mz, 0 AS precursor_charge, 0.0 AS precursor_ion_mobility, 0 AS pixel_x, 0 AS pixel_y, 0 AS pixel_z,
    '' AS id, true AS is_centroid;
CREATE OR REPLACE TEMP VIEW _notes AS SELECT '' AS run, 0 AS spectrum_index, 0.0 AS _voltage, true AS _is_calibration;

-- As in portable/scan_notes.sql. A mobility is taken for a FAIMS voltage if it is negative, or the spectrum
-- has the term MS:1001581.
CREATE OR REPLACE MACRO _read_notes(path) AS TABLE
SELECT run, spectrum_index, contains(j::VARCHAR, 'MS:1000928') OR _has(j, ['MS:1000928']) IS NOT NULL AS _is_calibration,
    if(first_scan.ion_mobility < 0 OR contains(j::VARCHAR, '1001581'), first_scan.ion_mobility, NULL) AS _voltage
FROM _owners(path);
CREATE OR REPLACE MACRO _scan_notes() AS TABLE FROM _notes;
