"""Forest height, terrain and structure from vertical profiles."""
