"""Phase calibration: estimating the screen that each track of a stack carries."""
