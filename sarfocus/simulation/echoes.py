"""The compiled loop that adds each scatterer's echo to each pulse."""

from typing import NamedTuple

import numpy as np

from sarfocus.arrays import Complexes, Floats
from sarfocus.compiling import compiled, helper
from sarfocus.simulation.fermat import X, Z, fold_depth, least_time, surface_height

_BEAM_TAPER = np.radians(1.0)


class World(NamedTuple):
    shape: Floats  # of the surface; see `surface_height`
    interfaces: Floats  # depths that a path crosses on its way down, m
    indices: Floats  # above the first of them, between them, and below the last
    fold: Floats  # see `fold_depth`
    spreading: bool
    absorption: float  # nepers of amplitude for each metre of ice, there and back
    half_beam: float  # rad
    turns_per_metre: float  # of one-way optical length
    samples_per_metre: float
    first_sample: float  # the record's start time, in samples
    wavelet: Floats  # fraction of a sample × tap


class Scatterers(NamedTuple):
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


@compiled
def add_echoes(
    echo: Complexes, antenna: Floats, things: Scatterers, world: World, path: Floats, room: Floats
) -> None:
    """`path` and `room` are working arrays with a column for each corner."""
    depths, previous = room[0], room[1]
    for thing in range(len(things.x)):
        mirror, tracked = things.is_mirror[thing] > 0, 0
        legs = 0
        for pulse in range(len(antenna)):
            x, y, z = antenna[pulse, 0], antenna[pulse, 1], antenna[pulse, 2]
            end = x if mirror else things.x[thing]
            if abs(end - x) > things.reach[thing]:
                continue
            depth, crossed = things.depth[thing] + things.dip[thing] * end, 0
            if things.fold[thing]:
                depth += things.fold[thing] * fold_depth(world.fold, end)[0]
            while crossed < len(world.interfaces) and world.interfaces[crossed] < depth:
                depths[crossed + 1] = world.interfaces[crossed]
                crossed += 1
            if crossed + 1 != legs:
                legs, tracked = crossed + 1, 0
            depths[legs] = things.depth[thing]
            bottom = surface_height(world.shape, end)[0] - depth
            if bottom >= z or (mirror and depth < 0):
                continue

            # Start from a straight line, or carry on the way that the corners have been moving.
            for k in range(1, legs + 1):
                here = path[X, k]
                if tracked == 0:
                    drop = z - surface_height(world.shape, x)[0] + depths[k]
                    path[X, k] = x + (end - x) * min(drop / (z - bottom), 1.0)
                elif tracked > 1:
                    path[X, k] += here - previous[k]
                previous[k] = here
            tracked += 1
            path[X, 0], path[Z, 0] = x, z
            if not mirror:
                path[X, legs], path[Z, legs] = end, bottom

            dip, fold = things.dip[thing], things.fold[thing]
            length, spread = least_time(
                path, legs, depths, world.indices, world.shape, world.fold, dip, fold, mirror
            )
            if not mirror:  # a small offset across the track lengthens the path as a parabola
                length += (things.y[thing] - y) ** 2 / (2 * spread)
            angle = np.arctan2(abs(path[X, 1] - x), z - path[Z, 1])
            gain = min((world.half_beam - angle) / _BEAM_TAPER, 1.0)
            if gain <= 0:
                continue
            gain *= _surviving(world, things, thing, path, legs, spread)
            amplitude, height = (
                gain * things.amplitude[thing],
                z - surface_height(world.shape, x)[0],
            )
            _add_wavelet(echo[pulse], world, length, amplitude)
            air, ice = things.air_multiple[thing], things.ice_multiple[thing]
            if air:
                _add_wavelet(echo[pulse], world, length + height, air * amplitude)
            if ice:
                _add_wavelet(echo[pulse], world, 2 * length - height, ice * amplitude)


@helper
def _surviving(
    world: World, things: Scatterers, thing: int, path: Floats, legs: int, spread: float
) -> float:
    """The share of an amplitude that spreading and absorption leave."""
    share = 1.0
    if world.absorption:
        top = int(world.interfaces.size > 0 and world.interfaces[0] == 0)  # past the air
        in_ice = np.hypot(path[X, legs] - path[X, top], path[Z, legs] - path[Z, top])
        share = np.exp(-world.absorption * in_ice)
    if world.spreading:
        share /= 2 * spread ** things.falloff[thing]
    if things.fold[thing]:  # a trough gathers rays, and a crest scatters them
        curvature = things.fold[thing] * fold_depth(world.fold, path[X, legs])[2]
        share /= np.sqrt(max(1 + curvature * spread * world.indices[legs - 1], 0.1))
    return share


@helper
def _add_wavelet(record: Complexes, world: World, length: float, amplitude: complex) -> None:
    turns = length * world.turns_per_metre
    phase = -2 * np.pi * (turns - np.floor(turns))
    value = np.complex64(amplitude * complex(np.cos(phase), np.sin(phase)))
    position = length * world.samples_per_metre - world.first_sample
    before = np.floor(position)
    taps = world.wavelet[int((position - before) * (len(world.wavelet) - 1) + 0.5)]
    first = int(before) - len(taps) // 2
    skipped = max(-first, 0)
    taps, record = taps[skipped:], record[first + skipped :]
    for tap in range(min(len(taps), len(record))):
        record[tap] += value * taps[tap]
