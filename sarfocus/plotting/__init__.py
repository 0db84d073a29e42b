"""Figures, one to a module. None needs a display."""
