"""Vertical profiles from multi-baseline stacks."""
