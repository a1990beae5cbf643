"""Simulated scenes as files."""
