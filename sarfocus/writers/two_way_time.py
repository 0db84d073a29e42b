"""An image moved from depth to two-way time from the antenna."""

from collections.abc import Iterator

import numpy as np

from sarfocus.datatypes.product import Product
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, strips


def time_span(product: Product) -> tuple[float, float, float]:
    """The first and last delay in the image, and the step that its rows make in the ice, s."""
    first = np.nanmin(product.delay_of(product.depth[0]))
    last = np.nanmax(product.delay_of(product.depth[-1]))
    return (
        float(first),
        float(last),
        2 * product.stack.ice_index * product.row_step / SPEED_OF_LIGHT,
    )


def power_by_time(product: Product, time: Floats) -> Iterator[tuple[slice, Floats]]:
    """Strips of column × time, with zero or NaN where there are no data."""
    surface = product.delay_of(0.0)
    for strip in strips(slice(0, len(surface)), len(time)):
        optical = product.stack.at(product.distance[strip, None]).optical_depth(product.depth)
        delays = surface[strip, None] + 2 * optical / SPEED_OF_LIGHT
        traces = zip(delays, product.power(strip), strict=True)
        yield strip, np.array([np.interp(time, delay, power, 0, 0) for delay, power in traces])
