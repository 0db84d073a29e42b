"""Pulses as a radargram, for comparison with focused images."""

import numpy as np

from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.grid import Axis
from sarfocus.numerics import SPEED_OF_LIGHT, decibels
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.product import Product
from sarfocus.pulses import clear_blanks

_MOST_COLUMNS = 3000
_OVERSAMPLING = 4


def unfocused_image(focuser: Focuser) -> Product:
    """Each pulse's power placed straight below it, averaged onto the focuser's extent."""
    line, grid = focuser.line.central, focuser.grid
    radar, depth = line.pulses.radar, grid.depth.values
    step = max(2 * line.spacing, (grid.distance.end - grid.distance.start) / _MOST_COLUMNS)
    columns = Axis.spanning(grid.distance.start, grid.distance.end, step)
    total, count = np.zeros((2, columns.count, len(depth)), np.float32)
    baseband, stack = Baseband.of(radar), focuser.optics.stack
    rate = _OVERSAMPLING * baseband.rate

    pulses = line.pulses_between(columns.start - 0.49 * step, columns.end + 0.49 * step)
    for chunk in radar.chunks(pulses.start, pulses.stop):
        samples = line.pulses.echoes.read(chunk.start, chunk.stop)
        start_time = line.pulses.start_time[chunk]
        usable = ~clear_blanks(samples) & (line.share[chunk] > 0)
        echoes = baseband.resample(samples, start_time, _OVERSAMPLING)
        optical = stack.at(line.distance[chunk, None]).optical_depth(depth)
        delay = 2 * (line.clearance[chunk, None] + optical) / SPEED_OF_LIGHT - start_time[:, None]
        recorded = usable[:, None] & (delay >= 0) & (delay <= radar.duration)
        nearest = np.rint(delay * rate * recorded).astype(int)
        power = np.abs(np.take_along_axis(echoes, nearest, axis=1)) ** 2 * recorded
        column = np.rint((line.distance[chunk] - columns.start) / step).astype(int)
        used, first = np.unique(column, return_index=True)
        total[used] += np.add.reduceat(power, first)
        count[used] += np.add.reduceat(recorded, first, dtype=np.float32)

    variables = {
        "distance": columns.values,
        "depth": depth,
        "power_db": decibels(total / np.where(count > 0, count, np.nan)),
        "clearance": line.clearance_at(columns.values),
        "surface_elevation": line.ground.at(columns.values).elevation,
    }
    attributes = {
        "title": "unfocused",
        "simulated": line.pulses.simulated,
        "bandwidth": radar.bandwidth,
    }
    return Product(variables, attributes, focuser.settings.with_layers(stack.layers))
