"""Take the instrument's blemishes out of the echoes.

`cleaner` takes pulses and gives pulses. `scanning` reads the line for it, and looks for `tones` and
`bursts`. `coherent_noise` is what the means of the line's `stretches` have in common. `sidelobes`
are taken from each waveform earlier, before it is joined to any other.
"""
