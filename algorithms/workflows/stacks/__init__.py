"""Building, importing, flattening, judging and geocoding stacks."""
