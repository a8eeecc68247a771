"""An archive as an indexed mzML file. `writing.py` is the entry."""
