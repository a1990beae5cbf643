"""Speckle filtering."""
