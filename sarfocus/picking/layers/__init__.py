"""Internal layers: their dips, an image matched to those, and the horizons traced in it.

    imaging:  spectra (from phase) or slants (from power) → field → matching
    tracing:  peaks → chains → screening → bridging → junctions → naming → ordering

`missed_layers` looks in the pulses for layers that a beam would miss.
"""
