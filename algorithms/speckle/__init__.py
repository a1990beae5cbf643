"""Speckle statistics and filters. Arrays in, arrays out."""
