"""Finding out what the worker's Python lacks, and installing it into the user's profile."""
