"""Reading an mzPeak archive into one form, so that no other folder need know which program wrote it.

A member is a file in the archive. An entity is a kind of thing that has signal: spectrum, chromatogram or
wavelength spectrum; an entry is one of them. A facet is one table of their metadata, such as the scans or the
precursors. Signal is the arrays of points, and its axis is the m/z, time or wavelength array.
"""
