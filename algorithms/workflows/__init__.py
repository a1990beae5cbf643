"""One function per toolbox algorithm: paths and options in, files out."""
