"""Find the bed in an image, and say how likely each pick is to be right.

`picker.measure_bed` is the way in. It takes each window of a line through these modules in turn:

    section     averages the image into bins along the track
    evidence    scores each pixel by how far it stands out, and sets artefacts aside
    path        extracts reflectors from the bottom up, and chooses the likeliest, or none
    features    describes each of those reflectors, and gives the log-odds that it is the bed
    guiding     mends the path where a user's guide disagrees with it

Then `properties` measures the bed's reflectivity and specularity, and the ice's attenuation.
"""
