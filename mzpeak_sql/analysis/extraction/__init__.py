"""Extracted ion chromatograms: which spectra count, the sums in m/z windows, and the m/z index."""
