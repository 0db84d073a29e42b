"""Horizons: the internal layers that are traced in an image which is matched to their dips.

imaging        gives that image a strip at a time, from `focusing.layers`, or with dips from:
  slants         the slope of the picture, where there is power alone
tracing        turns the matched image into horizons, and rejects echoes that are no layers:
  chains         finds the image's peaks, and links them along the dips
  neighbours     bridges, parts, names and orders chains by the chains around them
recording      writes the matched image, its dips and its horizons as a product
"""
