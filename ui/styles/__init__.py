"""Layer styles: chosen by name, fitted to the values, and stored with the file."""
