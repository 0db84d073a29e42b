"""Turn records, as a file gives them, into a line that is placed, calibrated and clean.

`opening` runs these steps in order:

1. `records` reads the channels and readies their samples, compressing any raw chirps.
2. `placing` repairs the track (`navigation`), finds the surface echo (`surface`), and corrects the
   faults of the instrument that it shows (`calibration`).
3. `surface.shape` smooths the surface, and `line` puts the antennas over it.
4. `calibration.receivers` matches an array's channels to each other.
5. `cleaning` removes interference and coherent noise.
6. `firn` lays the firn model under the line.

Records with no phase cannot be focused. After step 2, `echogram` converts them to depth instead.
"""
