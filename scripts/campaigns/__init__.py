"""`family` draws lines, `trial` focuses and picks one, and `scores` sums up many."""
