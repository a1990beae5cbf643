"""Kernels that the science packages share."""
