"""A line's pulses as a radargram, with each echo placed straight below its antenna."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Axis
from sarfocus.numerics import SPEED_OF_LIGHT, Floats, decibels
from sarfocus.preprocessing.resampling import Baseband
from sarfocus.product import Product
from sarfocus.pulses import clear_blanks

_MOST_COLUMNS = 3000  # which is enough for a figure
_OVERSAMPLING = 4  # of the records, so that straight lines may join the samples
_STRIPE_CELLS = 30  # range cells, over which a trace's level is measured
_NEIGHBOURS = 21  # traces whose median level it is held to


def unfocused_image(focuser: Focuser, with_phase: bool = False) -> Product:
    """Return the pulses over the focuser's extent, to compare with its image.

    A column has the mean power of its pulses, and `with_phase` their complex mean as well.
    """
    line, grid = focuser.line.central, focuser.grid
    radar, depth = line.pulses.radar, grid.depth.values
    # A ground radar's traces are few, and each is worth a column.
    finest = line.spacing * (1 if line.on_ground else 2)
    step = max(finest, (grid.distance.end - grid.distance.start) / _MOST_COLUMNS)
    columns = Axis.spanning(grid.distance.start, grid.distance.end, step)
    power, count = np.zeros((2, columns.count, len(depth)), np.float32)
    total = np.zeros(power.shape, np.complex64)
    baseband, stack = Baseband(radar), focuser.optics.stack

    pulses = line.pulses_between(columns.start - 0.49 * step, columns.end + 0.49 * step)
    for chunk in radar.chunks(pulses.start, pulses.stop):
        samples = line.pulses.echoes.read(chunk.start, chunk.stop)
        start_time = line.pulses.start_time[chunk, None]
        usable = ~clear_blanks(samples) & (line.share[chunk] > 0)
        fine = baseband.resample(samples, start_time[:, 0], _OVERSAMPLING)
        optical = stack.at(line.distance[chunk, None]).optical_depth(depth)
        delay = 2 * (line.clearance[chunk, None] + optical) / SPEED_OF_LIGHT
        recorded = usable[:, None] & (delay >= start_time) & (delay <= start_time + radar.duration)
        share, sample = np.modf((delay - start_time) * _OVERSAMPLING * baseband.rate * recorded)
        before, after = (np.take_along_axis(fine, sample.astype(int) + k, 1) for k in (0, 1))
        echoes = (before + share.astype(np.float32) * (after - before)) * recorded
        column = np.rint((line.distance[chunk] - columns.start) / step).astype(int)
        used, first = np.unique(column, return_index=True)
        power[used] += np.add.reduceat(np.abs(echoes) ** 2, first)
        count[used] += np.add.reduceat(recorded, first, dtype=np.float32)
        if with_phase:
            turn = np.exp(2j * np.pi * (baseband.frequency - radar.carrier_frequency) * delay)
            total[used] += np.add.reduceat(echoes * turn, first)

    # Where the pulses are uneven, a column may have none of its own, and takes its neighbour's.
    number = np.arange(columns.count)
    if len(filled := np.flatnonzero(count.any(axis=1))):
        nearest = filled[np.rint(np.interp(number, filled, np.arange(len(filled)))).astype(int)]
        number = np.where(line.in_gap(columns.values), number, nearest)
    count[count == 0] = np.nan
    power = (power / count)[number]
    cell = radar.range_cell / stack.ice_index / grid.depth.step
    gain = _against_stripes(np.sqrt(power), cell) if line.on_ground else 1
    variables = {
        "distance": columns.values,
        "depth": depth,
        "power_db": decibels(power * gain**2),
        "clearance": line.clearance_at(columns.values),
        "surface_elevation": line.ground.at(columns.values).elevation,
    }
    attributes = {
        "title": "unfocused",
        "simulated": line.pulses.simulated,
        "bandwidth": radar.bandwidth,
    }
    if with_phase:
        image = (total * (1 / count))[number] * gain
        variables |= {"image_real": image.real, "image_imag": image.imag}
        attributes["carrier_frequency"] = radar.carrier_frequency
    return Product(variables, attributes, focuser.settings.with_layers(stack.layers))


def _against_stripes(amplitude: Floats, cell: float) -> Floats:
    """Return gains that turn down each trace where it is louder than its neighbours for long.

    An antenna on the ground rings as it rocks, and draws a stripe down the picture. `cell` is a
    range cell in rows.
    """
    level = uniform_filter1d(np.nan_to_num(amplitude), max(round(_STRIPE_CELLS * cell), 1))
    usual = median_filter(level, (_NEIGHBOURS, 1))
    is_loud = (level > usual) & (usual > 0)
    return np.asarray(np.divide(usual, level, np.ones_like(level), where=is_loud))
