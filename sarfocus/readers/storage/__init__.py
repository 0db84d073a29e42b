"""How numbers are stored in a file, whatever they mean."""
