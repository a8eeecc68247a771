"""The page for reviewing what `mzpeak-sql quantify` integrated. Python packs the data, and the browser draws it."""
