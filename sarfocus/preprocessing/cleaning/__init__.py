"""Take the instrument's blemishes out of the echoes. `cleaner` takes pulses and gives pulses."""
