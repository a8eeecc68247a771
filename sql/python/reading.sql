-- == Reading: in place of plain/reading.sql ==

-- Any view of any source, with nothing registered first. The path may be a glob, a folder or a list.
CREATE OR REPLACE MACRO read_mzpeak(path, view := 'points') AS TABLE
FROM query(_mzpeak_view(
    CASE WHEN typeof(path) LIKE '%]' THEN TRY_CAST(path AS VARCHAR[]) ELSE [path::VARCHAR] END, view
));

-- The columns of peaks, for every spectrum: its stored centroids, or else those picked from its profile. A picked intensity is the peak's height.
CREATE OR REPLACE MACRO centroids() AS TABLE
FROM {centroids};
