"""Back-projection: the grid, the fast kernel and the plain reference."""
