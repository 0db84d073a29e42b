"""Measurements on pulses and images: the bed, Doppler, focus quality and the ice index."""
