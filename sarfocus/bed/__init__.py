"""Find the bed in an image."""
