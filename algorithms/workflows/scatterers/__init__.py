"""Discrete scatterers from many passes."""
