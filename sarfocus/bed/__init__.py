"""Find the bed in an image.

`section` averages the image into bins, and `contrast` says what stands out in it. `artefacts` marks
what the instrument and the multiples explain. `search` takes the best path through the rest, by the
dynamic programming in `ridge`, and `layers` checks that no part of it is an internal layer.
`picking` does that for a whole line, a window at a time.
"""
