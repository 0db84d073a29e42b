"""The pixels of an image that may be range sidelobes, so that no horizon is traced on them.

Levels are in dB, as column × row.
"""

import numpy as np

from sarfocus.numerics import Booleans, Floats, Integers, running_maximum
from sarfocus.product import Product

_SIDELOBES = ((3, 20.0), (6, 35.0), (12, 60.0))  # range cells from an echo, and their dB under it
_IN_CELL, _LONGEST = 4, 320  # lags in a range cell, and range cells that far sidelobes reach
_ONWARD = 10  # range cells
_FEWEST = 4  # columns, from which they are measured
_CHANCE = 20.0  # times their spread over the root of their number, which noise's ripples stay under
# These are in dB.
_BRIGHT = 10.0  # under its brightest, within which a mirror's columns are used
_RIPPLE = 2.0  # by which a sidelobe stands over the troughs beside it
_STEADY, _HEARD = 0.6, 6.0  # or by which a smooth one varies, and stands over the noise
_LOUDEST = -15.0  # of a far sidelobe, against its echo
_MARGIN = 4.0  # by which a layer outshines one
_NONE = -1e3  # the level of no data


def outshone(level: Floats, cell: float) -> Booleans:
    """Return a mask of what could be sidelobes of an echo in its column. `cell` is in rows."""
    explained, nearby, reached = np.zeros(level.shape, bool), level, 0
    for cells, fall in _SIDELOBES:
        nearby = running_maximum(nearby, round(cells * cell) - reached)
        reached = round(cells * cell)
        explained |= level < nearby - fall
    return explained


def mirrored(product: Product, columns: Integers, level: Floats) -> Booleans:
    """Return a mask of the far sidelobes under the surface and over the bed, in some columns.

    They mirror those in the air and under the bed, where there are no layers.
    """
    optical = product.stack.at(product.distance[columns, None]).optical_depth(product.depth)
    cells = np.broadcast_to(optical / product.range_cell / product.settings.ice_index, level.shape)
    bed = product.column("bed_depth")[columns]
    at_bed = [np.interp(depth, product.depth, own) for depth, own in zip(bed, cells, strict=True)]
    lags = np.arange(3, min(np.ptp(cells), _LONGEST), 1 / _IN_CELL)
    # A lag runs from a mirror into the ice, so it is negative on the side that has no layers.
    mirrors = [
        (lag, level.max(axis=1, where=np.abs(lag) < 1, initial=_NONE))
        for lag in (cells, np.nan_to_num(at_bed, nan=-1e6)[:, None] - cells)
    ]
    floor = np.inf
    if product.from_pulses and (level > _NONE).any():
        floor = float(np.percentile(level[level > _NONE], 10))
    response = np.max([_response(level, *each, lags, floor) for each in mirrors], axis=0)
    response = np.pad(running_maximum(response, _IN_CELL) + _MARGIN, 1, constant_values=-np.inf)
    explained = np.zeros(level.shape, bool)
    for lag, top in mirrors if np.isfinite(response).any() else ():
        own = np.rint((lag - 3) * _IN_CELL + 1).astype(int)
        explained |= level < top[:, None] + response.take(own, mode="clip")
    return explained


def _response(level: Floats, lag: Floats, top: Floats, lags: Floats, floor: float) -> Floats:
    """Return the sidelobes at some `lags` against a mirror's `top`, or −∞ where there are none.

    Noise, and a rough bed's tail of scatter, have no ripples that last, and are not steady.
    """
    is_bright = top > max(float(np.quantile(top, 0.95)) - _BRIGHT, _NONE)
    if is_bright.sum() < _FEWEST or not len(lags):
        return np.full(len(lags), -np.inf)
    rising = slice(None, None, 1 if lag[0, -1] > lag[0, 0] else -1)
    own = zip(lag[is_bright, rising], (level - top[:, None])[is_bright, rising], strict=True)
    profiles = np.array([np.interp(-lags, *each, _NONE, _NONE) for each in own])
    usual = np.median(profiles, axis=0)
    is_known = usual > _NONE / 4
    troughs = -running_maximum(np.where(is_known, -usual, _NONE), 2 * _IN_CELL)
    spread = np.median(np.abs(profiles - usual), axis=0)
    ripple = np.maximum(_RIPPLE, _CHANCE * spread / np.sqrt(len(profiles)))
    is_peak = (usual >= running_maximum(usual, 1)) & (usual > troughs + ripple)
    is_steady = (spread < _STEADY) & (usual + np.median(top[is_bright]) > floor + _HEARD)
    end = np.count_nonzero(is_known)
    response = np.where((is_peak | is_steady) & is_known & (usual < _LOUDEST), usual, -np.inf)
    if end > _ONWARD * _IN_CELL:  # Sidelobes that fill the record to its end go on a little.
        last = running_maximum(response, _IN_CELL)[end - _ONWARD * _IN_CELL : end]
        response[end : end + _ONWARD * _IN_CELL] = np.quantile(last, 0.1, method="lower")
    return response
