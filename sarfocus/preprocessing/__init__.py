"""From records as they were read to a line that is placed, calibrated and clean."""
