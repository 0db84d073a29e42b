"""Find the bed in an image, and say how likely each pick is to be right.

`section` averages the image into bins. `evidence` says what stands out in it (`contrast`) and what
is no reflector (`artefacts`, `diffractions`). `candidates` peels reflectors from the bottom, by the
dynamic programming in `ridge`. `traits` describes each, `odds` weighs that, and `route` takes the
likeliest, or none. `steering` mends that route where a guide disagrees, and `depths` turns it into
depths and confidences. `picking` does all that for a whole line, a window at a time.
"""
