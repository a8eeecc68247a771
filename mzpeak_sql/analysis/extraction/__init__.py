"""Queries by m/z: extracted ion chromatograms, target lists, the m/z index, and the SQL rewrite."""
