"""What the surface echo says about the instrument, and the evidence for it."""
