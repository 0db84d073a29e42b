"""What the other packages pass to each other: pulses, their antennas, and products."""
