"""Find reflectors in an image: the bed, the internal layers, and the bed across the track.

`bed` picks the bed along a line, `layers` measures dips and traces horizons, and `swath` follows
the bed to either side of the track. `ridge` draws the best path through an image, `artefacts` knows
the echoes that are no reflectors, and `withheld` says where a fault has spoilt a reflector's depth
or power. `repicking` picks the bed again in a finished image.
"""
