"""Rays through flat layers: the layer stack, firn relations and the three solvers."""
