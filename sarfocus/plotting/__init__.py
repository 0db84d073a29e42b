"""Figures, and the viewer. No figure needs a display.

`conventions` and `views` say what is shown and on what scale, and do not import Matplotlib.
`style` has what Matplotlib's figures share. In the other modules, a `draw_` function draws on
axes that it is given, and a `save_` function lays out a whole figure on a `style.Page`.
"""
