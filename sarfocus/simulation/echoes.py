"""The compiled loop that adds each scatterer's echo to each pulse."""

from typing import Any

import numpy as np

from sarfocus.numerics import Complexes, Floats
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.simulation.fermat import (
    World,
    X,
    Y,
    Z,
    firn_scale,
    fold_depth,
    least_time,
    surface_height,
)

_BEAM_TAPER = np.radians(1.0)  # over which the gain falls to nothing at the beam's edge


Records = Any  # a structured array with one of the dtypes below, or one item of it

SCATTERER = np.dtype(  # a point or a mirror; lengths are in m
    [
        ("x", float),
        ("y", float),
        ("depth", float),  # for a mirror, at x = 0
        ("amplitude", complex),
        ("dip", float),  # of a mirror, in metres per metre
        ("fold", float),  # of a mirror: how much of the world's fold it takes
        ("falloff", float),  # the power of the range by which the amplitude falls
        ("air_multiple", float),  # amplitude of one more trip between antenna and surface
        ("ice_multiple", float),  # and of one more through the ice
        ("reach", float),  # no antenna farther along the track can see it
    ]
)
MIRROR, STRIP, POINT = 1.0, 1.5, 2.0  # falloffs; a strip is a point that runs across the track

# One channel at one pulse: the (x, y, z) of its receiver and its transmitter from a path's start,
# and how many samples late its envelope is. A lone antenna is one channel, with no offsets.
CHANNEL = np.dtype([("offsets", float, (2, 3)), ("lateness", float)])


@compiled
def add_echoes(
    echo: Complexes,
    antenna: Floats,
    channels: Records,
    scatterers: Records,
    world: World,
    path: Floats,
    scratch: Floats,
) -> None:
    """Add every scatterer's echo to `echo`, which is channel × pulse × sample.

    `channels` is pulse × channel. Compiled code may not allocate, so `path` and `scratch` are
    working space, with a column for each corner of a path. `scratch` has the corners' depths, and
    their last x and y.
    """
    depths = scratch[0]
    for item in scatterers:
        mirror = item.falloff == MIRROR
        legs = tracked = 0  # `tracked` counts the pulses through which this path has been followed
        for pulse in range(len(antenna)):
            x, y, z = antenna[pulse, 0], antenna[pulse, 1], antenna[pulse, 2]
            end = x if mirror else item.x
            if abs(end - x) > item.reach:
                continue

            # The path has a leg in each medium above its end.
            depth, crossed = item.depth + item.dip * end, 0
            if item.fold:
                depth += item.fold * fold_depth(world.fold, end)[0]
            scale = firn_scale(world.firn, end)[0]
            while crossed < len(world.interfaces) and scale * world.interfaces[crossed] < depth:
                depths[crossed + 1] = world.interfaces[crossed]
                crossed += 1
            if crossed + 1 != legs:
                legs, tracked = crossed + 1, 0
            depths[legs] = item.depth
            aside = y if mirror else item.y
            bottom = surface_height(world.surface, end)[0] + world.surface[4] * aside - depth
            if bottom >= z or (mirror and depth < 0):
                continue

            height = z - surface_height(world.surface, x)[0]
            for axis in range(1 + world.wide):
                corners, previous = path[Y if axis else X], scratch[1 + axis]
                start, stop = (y, aside) if axis else (x, end)
                for k in range(1, legs + 1):
                    here = corners[k]
                    if tracked == 0:  # start from a straight line
                        drop = height + depths[k] * (scale if k < legs else 1.0)
                        corners[k] = start + (stop - start) * min(drop / (z - bottom), 1.0)
                    elif tracked > 1:  # carry on the way that the corner has been moving
                        corners[k] += here - previous[k]
                    previous[k] = here
                corners[0] = start
                if not mirror:
                    corners[legs], path[Z, legs] = stop, bottom
            path[Z, 0], tracked = z, tracked + 1

            length, spread = least_time(path, legs, depths, world, item.dip, item.fold, mirror)
            if not world.wide:  # a small offset across the track lengthens the path as a parabola
                length += (aside - y) ** 2 / (2 * spread)
            leg = path[X, 1] - x, path[Y, 1] - path[Y, 0], path[Z, 1] - z
            angle = np.arctan2(abs(leg[0]), np.hypot(leg[1], leg[2]))
            gain = min((world.half_beam - angle) / _BEAM_TAPER, 1.0)
            if gain <= 0:
                if item.fold:  # past a tight trough, the bright point may have leapt to a far limb
                    tracked = 0
                continue
            share = _surviving(world, item, path, legs, spread)
            amplitude = gain * share * item.amplitude
            air, ice = item.air_multiple, item.ice_multiple
            for channel in range(len(echo)):
                own, record, antennas = length, echo[channel, pulse], channels[pulse, channel]
                if world.wide:
                    own += _detour(antennas.offsets, leg, world.indices[0], spread, mirror)
                late = antennas.lateness
                _add_wavelet(record, world, own, late, amplitude)
                if air:
                    _add_wavelet(record, world, own + height, late, air * amplitude)
                if ice:
                    _add_wavelet(record, world, own + length - height, late, ice * amplitude)


@helper
def _detour(
    offsets: Floats, leg: tuple[float, float, float], index: float, spread: float, mirror: bool
) -> float:
    """Return half of what two antennas' offsets add to a two-way path, m, to second order."""
    size = np.sqrt(leg[0] ** 2 + leg[1] ** 2 + leg[2] ** 2)
    ray = leg[0] / size, leg[1] / size, leg[2] / size
    total = 0.0
    for end in range(2):
        total -= index * (
            ray[0] * offsets[end, 0] + ray[1] * offsets[end, 1] + ray[2] * offsets[end, 2]
        )
        # A mirror's bright point follows the pair's midpoint, so only their separation is aslant.
        along = square = 0.0
        for axis in range(3):
            offset = offsets[end, axis] - mirror * (offsets[0, axis] + offsets[1, axis]) / 2
            along, square = along + ray[axis] * offset, square + offset * offset
        total += (square - along * along) / (2 * spread)
    return total / 2


@helper
def _surviving(world: World, item: Records, path: Floats, legs: int, spread: float) -> float:
    """Return the share of an amplitude that spreading, absorption and a fold's curvature leave."""
    share = 1.0
    if world.absorption:
        top = int(world.interfaces.size > 0 and world.interfaces[0] == 0)  # past the air
        in_ice = np.hypot(path[X, legs] - path[X, top], path[Z, legs] - path[Z, top])
        in_ice = np.hypot(in_ice, path[Y, legs] - path[Y, top])
        share = np.exp(-world.absorption * in_ice)
    if world.spreading:
        share /= 2 * spread**item.falloff
    if item.fold:  # a trough gathers rays, and a crest scatters them
        curvature = item.fold * fold_depth(world.fold, path[X, legs])[2]
        share /= np.sqrt(max(1 + curvature * spread * world.indices[legs - 1], 0.1))
    return share


@helper
def _add_wavelet(
    record: Complexes, world: World, length: float, late: float, amplitude: complex
) -> None:
    """Add an echo from a one-way optical `length`, m, whose envelope is `late` samples late."""
    turns = length * world.turns_per_metre
    phase = -2 * np.pi * (turns - np.floor(turns))
    value = np.complex64(amplitude * complex(np.cos(phase), np.sin(phase)))
    position = length * world.samples_per_metre - world.first_sample + late
    before = np.floor(position)
    taps = world.wavelet[int((position - before) * (len(world.wavelet) - 1) + 0.5)]
    first = int(before) - len(taps) // 2
    skipped = max(-first, 0)
    taps, record = taps[skipped:], record[first + skipped :]
    for tap in range(min(len(taps), len(record))):
        record[tap] += value * taps[tap]
