"""Find the ice surface from its own echo, and weigh that against the file's clearance.

Each module builds on those before it:

1. `profiles` finds peaks in records, and tells whether a peak follows the aircraft.
2. `detection` tells the surface echo from the transmit pulse, in a sample of the traces.
3. `echo` measures that echo's range and phase in every pulse.
4. `heights` checks the clearance against the echo's range, and mends or replaces it.
5. `shape` makes the smooth surface to focus through, refined by the echo's phase.
"""
