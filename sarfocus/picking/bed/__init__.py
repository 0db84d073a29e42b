"""Find the bed in an image, and say how likely each pick is to be right.

`picker.measure_bed` is the way in. It takes each window of a line through these modules in turn:

    section     averages the image into bins along the track
    evidence    describes each pixel, with what the radar's geometry says of multiples and stripes
    network     gives each pixel's fitted log-odds of being the bed
    path        finds the likeliest path through those, which may break off, and its confidence
    guiding     mends the path where a user's guide disagrees with it

Then `properties` measures the bed's reflectivity and specularity, and the ice's attenuation.
"""
