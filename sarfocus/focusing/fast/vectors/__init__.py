"""A Numba type that is used like a number and is a vector. Nothing here knows of radar."""
