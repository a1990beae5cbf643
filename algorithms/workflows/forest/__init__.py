"""Phase calibration, tomographic layers, forest height and what follows from it."""
