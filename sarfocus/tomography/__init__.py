"""The bed across the track, from an array: power against angle, the bed in that, and its place."""
