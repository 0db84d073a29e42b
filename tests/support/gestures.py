"""Clicks and keys, sent to a viewer as a toolkit would send them."""

from matplotlib.backend_bases import KeyEvent, MouseEvent


def send(viewer, name, place, button=None, **rest):
    canvas = viewer.figure.canvas
    MouseEvent(name, canvas, *viewer.ax.transData.transform(place), button, **rest)._process()


def click(viewer, place, button=1, until=None):
    send(viewer, "button_press_event", place, button)
    send(viewer, "button_release_event", until or place, button)


def press(viewer, key):
    KeyEvent("key_press_event", viewer.figure.canvas, key)._process()
