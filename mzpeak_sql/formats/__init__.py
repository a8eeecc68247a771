"""Readers of the formats other than mzPeak. Each feeds batches of spectra to the archive writer."""
