"""Discrete scatterers: choosing them, focusing them, their heights, and the ground among them."""
