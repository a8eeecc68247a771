-- == Views ==

CREATE OR REPLACE TEMP VIEW spectra WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'spectra');
CREATE OR REPLACE TEMP VIEW scans WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'scans');
CREATE OR REPLACE TEMP VIEW precursors WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'precursors');
CREATE OR REPLACE TEMP VIEW selected_ions WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'selected_ions');
CREATE OR REPLACE TEMP VIEW points WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'points');
CREATE OR REPLACE TEMP VIEW peaks WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'peaks');
CREATE OR REPLACE TEMP VIEW spectrum_arrays WITH (defer_binding) AS FROM read_mzpeak(getvariable('mzpeak'), 'spectrum_arrays');
CREATE OR REPLACE TEMP VIEW _notes WITH (defer_binding) AS FROM _read_notes(getvariable('mzpeak'));
