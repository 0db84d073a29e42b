"""The fast kernel. It gives the reference's sums, to −50 dB on white noise, by four economies.

1. Pulses in a group share three rays, and each one's delay follows from a polynomial through them.
2. Rows in a slab share the rays that are traced to four depths, the knots.
3. A group's sum changes slowly along a row, so it is formed at every few columns, the nodes.
4. Nodes that lie in one sector of the beam sum a few stand-ins, mixed once from the group's pulses.

`driver` is the way in. It has `planning` pack a block as `records`, and gives those to the compiled
`loops`, which are written in `vectors`. docs/explanation/kernel.md explains it all.
"""
