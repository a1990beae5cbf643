"""How work is run: blocks, executors, staged outputs and the worker process."""
