"""Time-domain back-projection through air, firn and ice, and measurements of its images.

An image is formed by these modules, in this order:

- `focuser` takes a line and its settings, and divides the image into tasks.
- `geometry` describes the pixels, the beam and the media that a ray crosses.
- `block` cuts out the pulses that can reach a task's columns.
- `reference` or `fast` sums a block. The first is the definition, and the second the default.
- `tasks` normalises the sums, and `combining` cancels an array's clutter.
- `layers` finds the layers that are too steep for the beam, and adds them to the power.
- `recording` writes the image and its attributes into a product.

The rest measure: `fitting` and `patches` the ice index, `doppler` the range-Doppler image,
`quality` the response to a point, and `averaging` the mean power of a product.
"""
