"""The options of each algorithm. QGIS imports these, so they import no numba."""
