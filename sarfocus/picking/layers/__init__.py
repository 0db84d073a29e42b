"""Internal layers: their dips, an image that is matched to those, and the horizons traced in it.

imaging        sums the image along the layers, a window at a time, with dips from one of:
  dips           the spectrum of the echoes' phase
  slants         the slope of the picture, where there is power alone
tracing        turns the matched image into horizons, and rejects echoes that are no layers:
  chains         finds the image's peaks, and links them along the dips
  neighbours     bridges, parts, names and orders chains by the chains around them
recording      writes the matched image, its dips and its horizons as a product
missed_layers  looks in the pulses for layers that a beam would miss
"""

WIDEST_BAND = 0.4  # of the carrier; past that, power tells a dip as well as phase does


def frame_length(wavelength: float, cell: float) -> float:
    """Return the track to sum with phase, from the wavelength and the range cell in the ice, m.

    A longer frame has less noise, but folds and range walk blur it.
    """
    return min(48 * wavelength, 9 * cell)
