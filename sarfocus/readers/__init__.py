"""One module for each format that comes in."""
