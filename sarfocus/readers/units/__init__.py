"""Units, clocks, and numbers that stand for no value."""
