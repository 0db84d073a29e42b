"""One module for each command: its function, and the click wrapper that calls it."""
