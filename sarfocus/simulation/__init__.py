"""Simulated flight lines. Their paths share no code with the focuser."""
