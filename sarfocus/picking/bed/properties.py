"""What the bed's echo says of the bed: its reflectivity, and how much of a mirror it is.

Focusing weights each direction along the track, and has another gain for a mirror than for a point.
The image's spectrum along the bed holds each direction apart, so both can be undone. What is left
is the power that one pulse would record: a line in the spectrum for a mirror, and a floor for the
rest. A wider beam holds more of that floor, so it is counted over one standard beam, whatever the
aperture.
"""

from typing import NamedTuple

import numpy as np

from sarfocus.focusing.geometry import Beam
from sarfocus.numerics import (
    Booleans,
    Complexes,
    Floats,
    Integers,
    decibels,
    evenly_chosen,
    running_mean,
)
from sarfocus.numerics.workers import Workers
from sarfocus.product import Product
from sarfocus.settings.values import WINDOWS

# JOINED bed.gains
# What focusing does to the power of a mirror, and of scatter, at the bed.

LEAST_WEIGHT = 0.2
"""Of the window, below which a direction is too faint to restore."""

_ANGLES = 401
_FEW_ZONES = 25  # Fresnel zones in an aperture, under which stationary phase is too rough
_STANDARD_SINE = float(np.sin(np.radians(15.0)))


def standard_beam(beam: Beam) -> Beam:
    """30° under a Hann window, about a beam's centre: the directions whose scatter is reported."""
    return Beam(beam.centre - _STANDARD_SINE, beam.centre + _STANDARD_SINE, WINDOWS["hann"])


class Rays(NamedTuple):
    """From each of some points on the bed to every antenna position in its beam."""

    product: Product
    sine: Floats  # at the antenna
    ahead: Floats  # point × sine, m
    length: Floats  # optical, m
    weight: Floats  # times the track that each sine stands for, m
    recorded: Floats  # share of the whole beam's weight that the line has

    @classmethod
    def of(cls, product: Product, distance: Floats, height: Floats, depth: Floats) -> "Rays":
        beam, stack = Beam.of(product.settings), product.stack.at(distance)
        sine = np.linspace(beam.rear_sine, beam.front_sine, _ANGLES)
        parameter = sine * product.antenna_index
        thickness = stack.crossed(height, depth)
        slant = np.sqrt(np.maximum(stack.indices[:, None] ** 2 - parameter**2, 1e-4))
        ahead = thickness @ (parameter / slant)
        length = thickness @ (stack.indices[:, None] ** 2 / slant)
        whole, antenna = beam.weight(sine) * np.gradient(ahead, axis=1), distance[:, None] - ahead
        end = product.attributes.get("line_length", product.distance[-1])
        flown = (
            (antenna >= 0)
            & (antenna <= end)
            & (np.interp(antenna, product.distance, np.isfinite(product.height)) > 0.5)
        )
        return cls(
            product,
            sine,
            ahead,
            length,
            whole * flown,
            (whole * flown).sum(axis=1) / whole.sum(axis=1),
        )

    @property
    def aperture(self) -> Floats:
        return np.asarray(np.maximum(self.weight.sum(axis=1), 1e-9))

    @property
    def focal_length(self) -> Floats:
        """dx/dp in the middle of the beam, over the share of the beam that has any power, m."""
        rate = np.gradient(self.ahead, self.sine * self.product.antenna_index, axis=1)
        return np.asarray(rate[:, _ANGLES // 2] * self.recorded)

    def mirror_gain(self, sine: Floats) -> Floats:
        """In power, for a mirror at each sine: the focuser's own sum, Fresnel ripple and all."""
        product = self.product
        late = self.length - (sine * product.antenna_index)[:, None] * self.ahead
        late -= late.min(axis=1, keepdims=True)
        # Between an unweighted echo's envelope and a Hann-weighted one's.
        envelope = np.exp(-1.2 * (late / (product.range_cell * product.stack.ice_index)) ** 2)
        total = (self.weight * envelope * np.exp(4j * np.pi / product.wavelength * late)).sum(
            axis=1
        )
        return np.asarray(np.abs(total / self.aperture) ** 2)

    def scatter_gain(self, sine: Floats) -> Floats:
        """Point × sine: in power, for scatter from each of some directions."""
        weight = Beam.of(self.product.settings).weight(sine)
        zones = 2 * self.aperture**2 / (self.product.wavelength * self.focal_length).clip(1e-9)
        gain: Floats = weight**2 / zones[:, None]  # by stationary phase, which is far quicker
        few = zones < _FEW_ZONES
        for number in np.flatnonzero(weight > 0) if few.any() else ():
            gain[few, number] = self.mirror_gain(np.full(len(few), sine[number]))[few]
        return gain


def gain_for_mirrors(
    product: Product, distance: Floats, height: Floats, depth: Floats, sine: Floats
) -> Floats:
    beam = Beam.of(product.settings)
    heard = np.where(beam.weight(sine) > LEAST_WEIGHT, sine, beam.centre)
    return Rays.of(product, distance, height, depth).mirror_gain(heard)


# JOINED bed.attenuation
# The ice's attenuation, from how the bed's power falls as the ice thickens.

_BLOCK_DEPTHS = 0.1  # length of track that is averaged, over the ice's thickness
_FEWEST_BLOCKS = 12
_LEAST_RELIEF = 0.03  # rms, over the mean thickness
_WIDEST = 5.0  # dB/km


class Attenuation(NamedTuple):
    rate: float  # one way, dB/km; NaN if the line cannot tell
    uncertainty: float  # half width of the 95% interval
    reason: str = ""  # why it cannot


def fit_attenuation(
    distance: Floats, depth: Floats, power_db: Floats, specularity: Floats
) -> Attenuation:
    """Minus half the slope of spreading-corrected power against thickness.

    Mirrors get a level of their own, or lakes in the hollows would flatten the slope.
    """
    from scipy.special import stdtrit

    known = np.isfinite(depth + power_db)
    if not known.any():
        return Attenuation(np.nan, np.nan, "no confident pick has a measured power")
    block = (distance[known] / (_BLOCK_DEPTHS * np.median(depth[known]))).astype(int)
    first, sizes = np.unique(block, return_index=True, return_counts=True)[1:]
    thickness, power, mirror = (
        np.add.reduceat(values[known], first) / sizes
        for values in (depth / 1e3, power_db, np.nan_to_num(specularity))
    )
    if len(sizes) < _FEWEST_BLOCKS:
        return Attenuation(np.nan, np.nan, "too little bed was measured")
    if np.std(thickness) < _LEAST_RELIEF * thickness.mean():
        return Attenuation(
            np.nan,
            np.nan,
            f"the ice's thickness varies by only {1e3 * np.std(thickness):.0f} m rms",
        )
    terms = np.column_stack([-2 * thickness, mirror > 0.5, mirror <= 0.5])
    terms, weight = terms[:, terms.any(axis=0)], np.ones(len(power))
    for _ in range(10):  # a patch of another kind of bed must not pull the line
        solution = np.linalg.lstsq(terms * weight[:, None], power * weight)[0]
        misfit = power - terms @ solution
        weight = np.sqrt(
            np.minimum(2 * (np.median(np.abs(misfit)) + 1e-3) / (np.abs(misfit) + 1e-9), 1)
        )

    # Neighbouring blocks err alike, so there are fewer independent ones than there seem.
    misfit *= weight**2
    likeness = np.correlate(misfit, misfit, "full")[len(misfit) :] / max(misfit @ misfit, 1e-30)
    independent = len(misfit) / (1 + 2 * likeness[: np.append(likeness <= 0, True).argmax()].sum())
    freedom, inverse = max(independent - terms.shape[1], 1), np.linalg.pinv(terms.T @ terms)
    error = np.sqrt(misfit @ misfit / freedom * inverse[0, 0]) / np.mean(weight == 1)
    uncertainty = float(stdtrit(freedom, 0.975) * error)
    if (
        uncertainty > _WIDEST
        or solution[0] < -uncertainty
        or np.linalg.matrix_rank(terms, 1e-3) < terms.shape[1]
    ):
        return Attenuation(
            np.nan, np.nan, "the bed's own brightness varies too much beside its depth"
        )
    return Attenuation(float(solution[0]), uncertainty)


# JOINED bed.properties

_WAVELENGTHS = 100  # of track in one spectrum, so that it resolves the mirror's band
_MIRROR, _SEARCH = np.sin(np.radians([1.0, 2.0]))  # either side of the mirror's direction
_NARROWEST = np.sin(np.radians(1.45))  # half of a beam with room for a floor beside that band
_DEPTH_STEP, _NOISE_CELLS = 0.3, 7.0  # range cells: between trial depths; above the bed
_TAPS = 8
_AT_ONCE = 64  # spectra


class BedEcho(NamedTuple):
    """For each column."""

    power_db: Floats  # with spreading undone, and absorption not
    specularity: Floats


def averaged_length(product: Product) -> float:
    """Return the length of track over which the bed's echo is measured, m."""
    if not product.from_pulses:
        return product.columns_to_smooth * product.column_step
    return _WAVELENGTHS * product.wavelength / product.antenna_index


def measure_echo(product: Product, depth: Floats, peak_db: Floats, workers: Workers) -> BedEcho:
    """Without the complex image, finely enough sampled, the picked peak stands in for the echo."""
    unknown = np.full(len(depth), np.nan)
    spreading = 2 * decibels(2 * product.stack_in().spread(np.nan_to_num(product.height), depth))
    if not product.has_phase:  # focusing has a gain, which only the phase could undo
        return BedEcho(unknown if product.from_pulses else peak_db + spreading, unknown)
    known, count = np.isfinite(depth), len(depth)
    if not known.any() or product.row_step > 1.05 * product.range_cell:
        return BedEcho(unknown, unknown)
    length = min(max(round(averaged_length(product) / product.column_step), 8), count)
    starts = evenly_chosen(count - length, 4 * (count - length) // length + 1)
    line = _BedLine(product, running_mean(_bridged(depth), length / 24), known, length)
    too_narrow = Beam.of(product.settings).half_width < _NARROWEST
    if not product.holds_beam or length < 8 or too_narrow:
        gain = gain_for_mirrors(product, *line.geometry(starts))
        return BedEcho(
            peak_db + spreading - np.interp(np.arange(count), starts + length / 2, decibels(gain)),
            unknown,
        )

    batches = np.array_split(starts, -(-len(starts) // _AT_ONCE))
    mirror, diffuse = np.concatenate(list(workers.map(line.split, batches)), axis=1)
    good = mirror + diffuse > 0
    if not good.any():
        return BedEcho(unknown, unknown)
    middles, number = starts + (length - 1) / 2, np.arange(count)
    covered = known & (np.interp(number, middles, good) > 0)
    power, share = (
        np.where(covered, np.interp(number, middles[good], values), np.nan)
        for values in (
            decibels((mirror + diffuse)[good]),
            (mirror[good] / (mirror + diffuse)[good]).clip(0, 1),
        )
    )
    return BedEcho(power + spreading, share)


def _bridged(values: Floats) -> Floats:
    """Return a column's values with straight lines across its gaps, or zeros if it has none."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, values[known])


class _BedLine(NamedTuple):
    product: Product
    depth: Floats  # smooth, and bridged
    known: Booleans
    length: int  # columns in a spectrum

    def geometry(self, starts: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """For each spectrum: distance, height, depth, and the sine at which a mirror is heard."""
        product, columns = self.product, starts[:, None] + np.arange(self.length)
        middle = starts + self.length // 2
        height = _bridged(product.height)
        surface = _bridged(product.column("surface_elevation"))[columns]
        path = product.stack_in(columns).optical_depth(self.depth[columns])
        path = path - surface * product.antenna_index
        place = np.arange(self.length) - (self.length - 1) / 2
        slope = path @ place / max(place @ place, 1) / product.column_step
        return (
            product.distance[middle],
            height[middle],
            self.depth[middle],
            -slope / product.antenna_index,
        )

    def split(self, starts: Integers) -> Floats:
        """The mirror-like and the diffuse power that one pulse records, for each spectrum."""
        product, beam, length = self.product, Beam.of(self.product.settings), self.length
        distance, height, depth, expected = self.geometry(starts)
        taper = np.hanning(length + 2)[1:-1] * self.known[starts[:, None] + np.arange(length)]
        offsets = product.range_cell * np.array([-_DEPTH_STEP, 0, _DEPTH_STEP, -_NOISE_CELLS])
        along = self._sample(slice(starts[0], starts[-1] + length), offsets)
        pieces = along[:, (starts - starts[0])[:, None] + np.arange(length)] * taper
        energy = np.maximum((taper**2).sum(axis=1, keepdims=True), 1e-9)
        *trials, noise = np.abs(np.fft.fft(pieces)) ** 2 / (length * energy)
        # The pick is a little off the echo's peak.
        before, middle, after = (
            np.log(each.sum(axis=1, keepdims=True) + 1e-300) for each in trials
        )
        bend = np.maximum(2 * middle - before - after, 0.05)
        top = np.clip((after - before) / (2 * bend), -2, 2)
        spectrum = trials[1] * np.exp(top * (after - before) / 2 - bend * top**2 / 2)

        period = product.wavelength / product.antenna_index / (2 * product.column_step)
        sine = (
            (np.fft.fftfreq(length) * period - beam.centre + period / 2) % period
            + beam.centre
            - period / 2
        )
        weight = beam.weight(sine)
        candidates = (np.abs(sine - expected[:, None]) <= _SEARCH) & (weight > LEAST_WEIGHT)
        peak = sine[(spectrum * candidates).argmax(axis=1)]
        band = (np.abs(sine - peak[:, None]) <= _MIRROR) & candidates.any(axis=1, keepdims=True)
        direction = (spectrum * band) @ sine / np.maximum((spectrum * band).sum(axis=1), 1e-300)

        ray = Rays.of(product, distance, height, depth)
        gain = ray.scatter_gain(sine)
        # No direction counts for more than in the standard beam, so any wider one reads the same.
        standard = standard_beam(beam)
        counted = np.minimum(weight, standard.weight(sine))
        rest = np.where((counted * ~band).any(axis=1, keepdims=True), ~band, True)
        share = rest * (counted / np.maximum(weight, 1e-100)) ** 2
        floor = (spectrum * share).sum(axis=1) / np.maximum((gain * share).sum(axis=1), 1e-300)
        mirror = ((spectrum - floor[:, None] * gain) * band).sum(axis=1) / np.maximum(
            ray.mirror_gain(direction), 1e-300
        )
        strong = counted > 0.5 * counted.max()
        floor -= np.minimum(
            np.median(noise[:, strong] / np.maximum(gain[:, strong], 1e-200), axis=1) / np.log(2),
            0.8 * floor,
        )
        enough = (taper.sum(axis=1) > 0.15 * length) & (ray.recorded > 0.4)
        directions = 2 * standard.half_width * length / period
        return np.where(enough, [mirror, floor * directions], np.nan)

    def _sample(self, columns: slice, offsets: Floats) -> Complexes:
        """Offset × column: the image at some distances below the bed, freed of the heave."""
        product = self.product
        place = (self.depth[columns] + offsets[:, None] - product.depth[0]) / product.row_step
        near = np.floor(place).astype(int)[..., None] + np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
        rows = slice(
            int(np.clip(near.min(), 0, len(product.depth) - 1)), max(int(near.max()) + 1, 1)
        )
        image = product.image(columns, rows)
        lag = place[..., None] - near
        taps = (
            np.sinc(lag)
            * np.sinc(lag / (_TAPS / 2 + 0.5))
            * ((near >= 0) & (near < len(product.depth)))
        )
        picked = image[
            np.arange(len(image))[:, None], np.clip(near - rows.start, 0, image.shape[1] - 1)
        ]
        wavenumber = product.wavenumber * product.antenna_index
        return np.asarray(
            (np.nan_to_num(picked) * taps).sum(axis=-1)
            * np.exp(1j * wavenumber * product.column("altitude")[columns])
        )
