"""Reading and writing: stacks, rasters, points, geocoding. Knows no estimator."""
