"""The fast kernel: a factorised back-projection, within −50 dB of the reference on white noise.

The aperture is divided into short sub-apertures. Each one's image is coarse along the track, so it
is formed on a sparse grid and then interpolated. In all, work is shared in four ways:

1. The pulses of a sub-aperture, or group, lie near a straight chord. They share three rays, and
   each one's delay follows from a polynomial through those.
2. The rows of a slab share the rays that are traced to four depths, its knots.
3. A group's sum is formed only at every few columns, the nodes, and interpolated between them.
4. The nodes in one sector of the beam sum a few virtual pulses, mixed once from the group's own.

`driver` is the way in. `plan` decides how much may be shared, `packing` writes that into `records`,
and `sweep` runs the compiled loops over them. README.md has a map and the error bounds.
"""
