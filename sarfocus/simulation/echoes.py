"""The compiled loop that adds each scatterer's echo to each pulse."""

from typing import NamedTuple

import numpy as np

from sarfocus.numerics import Complexes, Floats
from sarfocus.numerics.compiling import compiled, helper
from sarfocus.simulation.fermat import X, Y, Z, firn_scale, fold_depth, least_time, surface_height

_BEAM_TAPER = np.radians(1.0)  # over which the gain falls to nothing at the beam's edge


class World(NamedTuple):
    """The ice and the radar, as the compiled loop takes them."""

    surface: Floats  # see `surface_height`
    interfaces: Floats  # depths that a path crosses on its way down, m
    indices: Floats  # above the first of them, between them, and below the last
    firn: Floats  # see `firn_scale`
    fold: Floats  # see `fold_depth`
    wide: bool  # paths leave the plane of the track
    spreading: bool
    absorption: float  # nepers of amplitude for each metre of ice, there and back
    half_beam: float  # rad
    turns_per_metre: float  # of one-way optical length
    samples_per_metre: float
    first_sample: float  # the record's start time, in samples
    wavelet: Floats  # fraction of a sample × tap


class Scatterers(NamedTuple):
    """Points and mirrors, with a value for each in every field. Lengths are in m."""

    x: Floats
    y: Floats
    depth: Floats  # for a mirror, at x = 0
    amplitude: Complexes
    dip: Floats  # of a mirror, in metres per metre
    fold: Floats  # of a mirror: how much of the world's fold it takes
    is_mirror: Floats
    falloff: Floats  # the power of the range by which the amplitude falls
    air_multiple: Floats  # amplitude of one more trip between antenna and surface
    ice_multiple: Floats  # and of one more through the ice
    reach: Floats  # no antenna farther along the track can see it, m


class Array(NamedTuple):
    """The antennas of each channel. A lone antenna is an array of one, with no offsets."""

    offsets: Floats  # pulse × channel × (receiver, transmitter) × (x, y, z), from a path's start
    lateness: Floats  # pulse × channel; of the envelope alone, in samples


@compiled
def add_echoes(
    echo: Complexes,
    antenna: Floats,
    array: Array,
    scatterers: Scatterers,
    world: World,
    path: Floats,
    scratch: Floats,
) -> None:
    """Add every scatterer's echo to `echo`, which is channel × pulse × sample.

    Compiled code may not allocate, so `path` and `scratch` are working space, with a column for
    each corner of a path. `scratch` has the corners' depths, and their last x and y.
    """
    depths = scratch[0]
    for item in range(len(scatterers.x)):
        mirror = scatterers.is_mirror[item] > 0
        legs = tracked = 0  # `tracked` counts the pulses through which this path has been followed
        for pulse in range(len(antenna)):
            x, y, z = antenna[pulse, 0], antenna[pulse, 1], antenna[pulse, 2]
            end = x if mirror else scatterers.x[item]
            if abs(end - x) > scatterers.reach[item]:
                continue

            # The path has a leg in each medium above its end.
            depth, crossed = scatterers.depth[item] + scatterers.dip[item] * end, 0
            if scatterers.fold[item]:
                depth += scatterers.fold[item] * fold_depth(world.fold, end)[0]
            scale = firn_scale(world.firn, end)[0]
            while crossed < len(world.interfaces) and scale * world.interfaces[crossed] < depth:
                depths[crossed + 1] = world.interfaces[crossed]
                crossed += 1
            if crossed + 1 != legs:
                legs, tracked = crossed + 1, 0
            depths[legs] = scatterers.depth[item]
            aside = y if mirror else scatterers.y[item]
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

            dip, fold = scatterers.dip[item], scatterers.fold[item]
            length, spread = least_time(
                path,
                legs,
                depths,
                world.indices,
                world.surface,
                world.firn,
                world.fold,
                dip,
                fold,
                mirror,
                world.wide,
            )
            if not world.wide:  # a small offset across the track lengthens the path as a parabola
                length += (aside - y) ** 2 / (2 * spread)
            leg = path[X, 1] - x, path[Y, 1] - path[Y, 0], path[Z, 1] - z
            angle = np.arctan2(abs(leg[0]), np.hypot(leg[1], leg[2]))
            gain = min((world.half_beam - angle) / _BEAM_TAPER, 1.0)
            if gain <= 0:
                if fold:  # past a tight trough, the bright point may have leapt to a far limb
                    tracked = 0
                continue
            share = _surviving(world, scatterers, item, path, legs, spread)
            amplitude = gain * share * scatterers.amplitude[item]
            air, ice = scatterers.air_multiple[item], scatterers.ice_multiple[item]
            for channel in range(len(echo)):
                own, record = length, echo[channel, pulse]
                if world.wide:
                    offsets = array.offsets[pulse, channel]
                    own += _detour(offsets, leg, world.indices[0], spread, mirror)
                late = array.lateness[pulse, channel]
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
def _surviving(
    world: World, scatterers: Scatterers, item: int, path: Floats, legs: int, spread: float
) -> float:
    """Return the share of an amplitude that spreading, absorption and a fold's curvature leave."""
    share = 1.0
    if world.absorption:
        top = int(world.interfaces.size > 0 and world.interfaces[0] == 0)  # past the air
        in_ice = np.hypot(path[X, legs] - path[X, top], path[Z, legs] - path[Z, top])
        in_ice = np.hypot(in_ice, path[Y, legs] - path[Y, top])
        share = np.exp(-world.absorption * in_ice)
    if world.spreading:
        share /= 2 * spread ** scatterers.falloff[item]
    if scatterers.fold[item]:  # a trough gathers rays, and a crest scatters them
        curvature = scatterers.fold[item] * fold_depth(world.fold, path[X, legs])[2]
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
