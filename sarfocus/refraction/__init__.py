"""Rays from an antenna to a target, through flat layers of air, firn and ice.

The method is that of Arenas-Pingarron, Brennan and Corr, "Refraction angle calculation in
multilayered ice for wide-beam airborne radar". Its equations are here:

    4 to 8      the ray as the root of a polynomial     polynomial.py
    10          the small-angle approximation           crossing.py, `Crossing.small_angle`
    13          each layer's share of the range         crossing.py, `Crossing.shares`
    14          the two curves that cross at the ray    crossing.py, `Crossing.curves`
    15          their difference, whose root is found   crossing.py, `Crossing.gap`
    16          the angle at which the ray leaves       crossing.py, `Crossing.tangent`

`paths.trace` is the way in: it gives a ray's angle, entry point and delay by any of the three
methods. `stack` describes the layers, and `firn` makes a few of them from a core.
"""
