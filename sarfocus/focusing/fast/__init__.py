"""The fast kernel. It gives the reference's sums to better than −50 dB, by two economies.

1. Pulses are taken in groups. Three rays are traced from each group to a pixel (`rays`), and every
   pulse's delay follows from a polynomial through them (`expansion`, `group_sum`).
2. A group is a short aperture, so once the phase of its central ray is removed, its sum changes
   slowly along a row. The sum is formed at every few columns, the nodes, and interpolated to the
   rest (`rows`).

`plan` chooses the length of a group and the stride between nodes for each row, within `bounds`.
With one pulse to a group and a stride of 1, this is the reference in single precision.

An array's channels are first merged into about half as many (`merging`).
"""
