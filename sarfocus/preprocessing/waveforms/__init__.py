"""Join the waveforms that one receiver records into one record for each pulse.

A radar sends a short chirp at low gain for the shallow ice, and a long one at high gain for the
deep. The first is the *reference*: it is noisy, but hears the surface cleanly. Near any loud echo
the second is clipped or blanked, or has sidelobes. Where that is, and its gain, phase and delay,
are all measured against the reference. Each sample is then the mean of the waveforms that can be
trusted there, weighted by their noise.

`turns` finds the waveforms, `matching` measures them, and `joining` reads them as one. `power` does
the like for an echogram's two images, which have no phase.
"""
