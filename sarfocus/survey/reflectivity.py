"""Put a survey's lines on one scale of reflectivity: level their gains, and fit one attenuation.

Two lines hear the same bed through the same ice where they cross. So there, whatever the
attenuation, their echoes differ only by their gains.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from sarfocus.numerics import Floats, Integers
from sarfocus.numerics.crossings import Crossings
from sarfocus.picking.bed.attenuation import Attenuation, bed_blocks, fit_attenuation
from sarfocus.product import Product
from sarfocus.wording import count_of

_AROUND = 0.1  # of the thickness, over which an echo is averaged on either side of a crossing
_SAME_BED = 20.0, 0.03  # m, and a share of the thickness, within which two picks are of one echo
_LEAST_ERROR, _MOST_ERROR = 0.5, 4.0  # dB, of a difference: on an even bed, and that is of any use


class Bed(NamedTuple):
    """As much of one line's bed as the survey's scale needs. It has only sound, confident picks."""

    blocks: Floats
    at_crossings: Floats  # rows of the echo's mean and variance in dB, and the depth in m
    given_rate: float | None

    @classmethod
    def of(cls, product: Product, crossings: Floats) -> "Bed":
        """Return a line's bed, given the distances at which other lines cross it."""
        distance, depth = product.distance, product.column("bed_depth")
        echo = product.confident("bed_echo_db")
        near, there = around(product, echo, crossings), np.interp(crossings, distance, depth)
        found = np.ma.column_stack([near.mean(axis=1), near.var(axis=1), there]).filled(np.nan)
        rate = product.settings.attenuation
        blocks = bed_blocks(distance, depth, echo, product.column("bed_specularity"))
        return cls(blocks, found, rate if isinstance(rate, float) else None)


class Scale(NamedTuple):
    """What turns one line's bed echo into the survey's reflectivity."""

    attenuation: Attenuation
    gain: float | None  # dB over the survey's; None if no crossing shows it

    @property
    def attributes(self) -> dict[str, Any]:
        return self.attenuation.attributes | {"bed_gain_db": self.gain}

    def is_that_of(self, attributes: dict[str, Any]) -> bool:
        """Return whether a product that has some attributes is on this scale already."""

        def plain(value: Any) -> str:
            return f"{value:.6f}" if isinstance(value, float) else str(value)

        if "attenuation" not in attributes:  # Its bed was not sought.
            return True
        return all(plain(attributes.get(k)) == plain(v) for k, v in self.attributes.items())

    def reflectivity(self, product: Product) -> Floats:
        echo = product.column("bed_echo_db") - (self.gain or 0.0)
        return self.attenuation.undone(echo, product.column("bed_depth"))


def around(product: Product, values: Floats, distances: Floats) -> Any:
    """Return a masked row of the bed's values about each distance, whose mean has little speckle.

    A row is all masked if its own distance has no value.
    """
    reach = _AROUND * np.interp(distances, product.distance, product.column("bed_depth"))
    places = distances[:, None] + np.outer(reach, np.linspace(-1, 1, 21))
    near = np.interp(places, product.distance, values, np.nan, np.nan)
    return np.ma.masked_invalid(near + 0 * near[:, [10]])


def find_scales(beds: Sequence[Bed], crossings: Crossings) -> tuple[list[Scale], list[str]]:
    """Return each line's scale, and sentences that describe them. A rate that was given stands."""
    echo, variance, depth = crossings.gathered([v.at_crossings for v in beds]).transpose(2, 0, 1)
    error = np.sqrt(_LEAST_ERROR**2 + variance.sum(axis=1))
    # On a lake's shore, or where one pick is wrong, the two lines do not hear the same bed.
    used = (error < _MOST_ERROR) & (crossings.lines[:, 0] != crossings.lines[:, 1])
    used &= np.ptp(depth, axis=1) < _SAME_BED[0] + _SAME_BED[1] * depth.mean(axis=1)
    pairs, difference = crossings.lines[used], (echo[:, 0] - echo[:, 1])[used]
    gains, network = level_gains(len(beds), pairs, difference, error[used])
    groups: list[list[Floats]] = [[] for _ in range(network.max() + 1)]
    for bed, gain, number in zip(beds, gains, network, strict=True):
        groups[number].append(bed.blocks - [[0], [gain], [0]])
    fitted = fit_attenuation([np.concatenate(group, axis=1) for group in groups])
    if len(beds) > 1:  # It is rounded, so that a small change to one line leaves the others alone.
        uncertainty = float(np.ceil(10 * fitted.uncertainty) / 10)
        fitted = Attenuation(round(fitted.rate, 1), uncertainty, fitted.reason)
    is_levelled = np.bincount(network)[network] > 1
    scales = [
        Scale(
            fitted if bed.given_rate is None else Attenuation(bed.given_rate),
            float(gain) if is_known else None,
        )
        for bed, gain, is_known in zip(beds, gains, is_levelled, strict=True)
    ]
    heard = network[[bool(bed.blocks.size) for bed in beds]]
    left = difference - gains[pairs] @ [1, -1]
    return scales, _describe(scales, fitted, left, len(set(heard))) if len(heard) else []


def level_gains(
    count: int, pairs: Integers, difference: Floats, error: Floats
) -> tuple[Floats, Integers]:
    """Return the gains in dB that best explain how pairs of lines differ, and each one's network.

    A network is lines that crossings join. Its median gain is 0.
    """
    signs, rows = np.tile([1.0, -1.0], len(pairs)), np.arange(len(pairs)).repeat(2)
    terms = sparse.csr_array((signs, (rows, pairs.ravel())), (len(pairs), count))
    network = connected_components(terms.T @ terms, directed=False)[1]
    # One line of each network is held at 0, since only differences are known.
    held = sparse.diags(1.0 * np.isin(range(count), np.unique(network, return_index=True)[1]))
    gains, weight = np.zeros(count), error**-2
    for _ in range(10):  # Huber's weights keep one bad crossing from pulling its lines.
        weighted = terms.T @ sparse.diags(weight)
        gains = np.atleast_1d(spsolve((weighted @ terms + held).tocsc(), weighted @ difference))
        weight = 1 / (error * np.maximum(np.abs(difference - terms @ gains), error))
    for number in np.flatnonzero(np.bincount(network) > 1):
        gains[network == number] -= np.median(gains[network == number])
    return gains.round(1) + 0.0, network


def _describe(scales: list[Scale], fitted: Attenuation, left: Floats, networks: int) -> list[str]:
    words = []
    if any(scale.attenuation is fitted for scale in scales):
        words.append(
            f"Reflectivity: withheld until `attenuation` gives a rate in dB/km, since "
            f"{fitted.reason}."
            if fitted.reason
            else f"Attenuation: {fitted.rate:.1f} ± {fitted.uncertainty:.1f} dB/km, one way (95%)."
        )
    if gains := [scale.gain for scale in scales if scale.gain is not None]:
        words.append(
            f"Gains: {min(gains):+.1f} to {max(gains):+.1f} dB, levelled at "
            f"{count_of(len(left), 'crossing')}, which then agree to "
            f"{np.sqrt(np.mean(left**2)):.1f} dB rms."
        )
    if networks > 1:
        words.append(
            f"No usable crossing joins {networks} parts of the survey, so their reflectivities "
            "differ by any difference in the radar's gain."
        )
    return words
