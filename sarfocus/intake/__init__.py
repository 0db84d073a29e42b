"""The one way in: from what a reader names to a line that is placed and checked."""
