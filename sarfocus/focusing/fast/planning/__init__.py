"""In NumPy, once for each block: what may be shared, and the tables that the loops read."""
