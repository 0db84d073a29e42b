"""Fit the bed picker's network. `python -m training.fitting --help` is the way in."""
