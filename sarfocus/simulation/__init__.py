"""Simulated flight lines, against which the focuser is tested.

Nothing here may import the focuser's code for paths or geometry, so that the two cannot share a
mistake. A `scene` becomes `scatterers`; `echoes` adds each one's echo to each pulse, along the path
that `fermat` finds; and `simulator` flies the line and adds what the instrument does.
"""
