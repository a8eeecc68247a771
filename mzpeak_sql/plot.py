"""Pictures of query results, on matplotlib.

Each function takes a relation, a data frame or an Arrow table, draws on `ax` or a new figure, and returns the axes.
"""

from mzpeak_sql.display.plots.images import heatmap, ion_image
from mzpeak_sql.display.plots.spectra import mirror, spectrum
from mzpeak_sql.display.plots.traces import chromatogram

__all__ = ["chromatogram", "heatmap", "ion_image", "mirror", "spectrum"]
