"""The Python halves of the shell scripts beside them. They are not shipped."""
