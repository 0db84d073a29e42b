"""One module for each format that goes out."""
