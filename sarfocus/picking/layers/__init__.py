"""Internal layers: their dips, an image that is matched to those, and the horizons traced in it.

imaging        sums the image along the layers, a window at a time, with dips from one of:
  dips           the spectrum of the echoes' phase
  slants         the slope of the picture, where there is power alone
tracing        turns the matched image into horizons, and rejects echoes that are no layers:
  chains         finds the image's peaks, and links them along the dips
  neighbours     bridges, parts, names and orders chains by the chains around them
missed_layers  looks in the pulses for layers that a beam would miss
"""
