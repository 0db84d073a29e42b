"""The matched image: at each pixel, the pulses summed in a narrow beam about its normal ray.

The beam is a Gaussian one with its waist on the layer. That is the same as focusing in a wide beam
and then summing a frame's length along the layer, so it holds where a trough's rays cross. But it
needs only the hundred or so pulses that face the layer. Each keeps its own position.
"""

from dataclasses import replace

import numpy as np

from sarfocus.focusing.fast.interpolation import Resampler, phasor, spline
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    floor,
    lane,
    load,
    load_eights,
    maximum,
    minimum,
    single,
    where,
    whole,
)
from sarfocus.focusing.fast.records import LEAD
from sarfocus.focusing.layers.normal_rays import Ray, trace_up
from sarfocus.focusing.layers.sounding import Channel, Sounding
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.numerics.compiling import compiled
from sarfocus.pulses import clear_blanks

_WAIST = 0.19  # of a frame, rms, at which the beam passes as much noise as a frame's stack
_EDGE = 2.35  # rms widths from the beam's axis, at which its window (1 − u²)² ends
_WINDOW_AREA = 16 / 15  # of that window, for u from −1 to 1
_LEAST_HEARD = 0.3  # share of a beam's pulses without which its pixel is left empty
_ANGLES = 101  # rays across the ordinary beam


def matched_power(sounding: Sounding, distance: Floats, depth: Floats, slope: Floats) -> Floats:
    """Return the power along each pixel's slope, as column × row; NaN where it is not heard.

    A layer of any dip gets the power that a level one has in the ordinary image.
    """
    rays = np.empty((len(Ray._fields), *slope.shape), np.float32)
    trace_up(sounding.terrain, distance, depth, np.ascontiguousarray(slope, np.float32), rays)
    ray, wavenumber = Ray._make(rays), np.float32(sounding.radar.wavenumber)
    # The beam has twice its waist's area at this growth.
    near = wavenumber * np.float32(_WAIST * sounding.frame) ** 2
    spread = np.sqrt(ray.growth**2 + near**2)
    half = _EDGE * spread / np.sqrt(near * wavenumber)
    beams = np.stack([*rays[:-1], half, ray.growth / (2 * spread**2)], axis=-1)

    sums = np.zeros((*slope.shape, 3), np.float32)
    span = distance[0] + (ray.distance - half).min(), distance[0] + (ray.distance + half).max()
    for channel in sounding.channels:
        _add_channel(sounding, channel, channel.between(*span), distance[0], beams, sums)
    whole_beam = _WINDOW_AREA * len(sounding.channels) / sounding.spacing * half
    heard = sums[..., 2] / whole_beam
    # The wavefront's curve lessens a plane mirror's sum, by the same factor as it widens the beam.
    power = (np.hypot(sums[..., 0], sums[..., 1]) / np.maximum(sums[..., 2], 1e-3)) ** 2
    power *= spread / near * _mirror_gain(sounding, distance, depth, ray)
    return np.where(heard > _LEAST_HEARD, power, np.float32("nan")).astype(np.float32)


def _mirror_gain(sounding: Sounding, distance: Floats, depth: Floats, ray: Ray) -> Floats:
    """Return the power in the ordinary image of a level mirror whose records have a power of 1."""
    if sounding.terrain.is_focused:
        return sounding.weight_in_records(distance[:, None], np.asarray(ray.sine)) ** -2
    beam, stack = sounding.beam, sounding.stack
    sine = np.linspace(beam.rear_sine, beam.front_sine, _ANGLES)
    tangents = sine / np.sqrt(stack.indices[:, None] ** 2 - sine**2)
    of_medium = np.gradient(tangents, axis=1) @ beam.weight(sine)
    # Focusing sums one Fresnel zone of a mirror, and divides by the weighted length of its beam.
    track = stack.crossed(0.0, depth) @ of_medium + np.minimum(depth, 0) * of_medium[0]
    track = np.maximum(track + sounding.height(distance)[:, None] * of_medium[0], 1e-3)
    zones = sounding.radar.wavelength / 2 * np.maximum(ray.growth, 0) / track.astype("f4") ** 2
    return np.asarray(zones / np.sqrt(1 + zones**2))


def _add_channel(
    sounding: Sounding, channel: Channel, pulses: slice, origin: float, beams: Floats, sums: Floats
) -> None:
    """Add some pulses to the `sums` of each pixel's real echo, imaginary echo and weight."""
    radar, beams = sounding.radar, beams.reshape(-1, beams.shape[-1])
    resampler, lost = Resampler.of(radar), np.zeros_like(sums) if channel.lost else sums
    of_holes = Resampler.of(replace(radar, is_complex=True)) if channel.lost else resampler
    for chunk in radar.chunks(pulses.start, pulses.stop):
        samples, start_time = (
            channel.echoes.read(chunk.start, chunk.stop),
            channel.start_time[chunk],
        )
        share = (channel.share[chunk] * ~clear_blanks(samples)).astype(np.float32)
        places = channel.distance[chunk] - origin, channel.along[chunk] - origin
        fields = *places, channel.altitude[chunk], start_time * SPEED_OF_LIGHT / 2, share
        # The last vector of pulses is filled with some that have no share.
        records = np.pad(np.array(fields, np.float32), [(0, 0), (0, WIDTH)])
        passes = [(resampler, samples, 4 * resampler.baseband.frequency / SPEED_OF_LIGHT, sums)]
        if channel.lost:
            passes.append((of_holes, channel.lost.read(chunk.start, chunk.stop), 0.0, lost))
        for each, echoes, half_turns, totals in passes:
            fine = each.finish(each.begin(echoes, start_time), np.ones_like(share))
            starts = np.pad(fine.shape[1] * np.arange(len(share), dtype=np.int32), (0, WIDTH))
            scales = half_turns, 2 * each.rate / SPEED_OF_LIGHT, radar.duration * each.rate
            _add_pulses(beams, records, starts, fine.ravel(), *scales, totals.reshape(-1, 3))
    if channel.lost:
        sums[..., 2] -= lost[..., 0]


@compiled
def _add_pulses(
    beams: Floats,
    records: Floats,
    starts: Floats,
    fine: Floats,
    half_turns: float,
    rate: float,
    last: float,
    sums: Floats,
) -> None:
    """Add a chunk of pulses to each beam that holds any.

    The phase turns by `half_turns`, and the fine samples go by at `rate`, in each metre of optical
    length. Each record begins at its one of the `starts` in `fine`, and ends at sample `last`.
    """
    distance, count = records[0, :-WIDTH], records.shape[1] - WIDTH
    for pixel in range(len(beams)):
        heard, half = beams[pixel, 0], beams[pixel, 5]
        if heard + half < distance[0] or heard - half > distance[count - 1]:
            continue
        altitude, sine, cosine = beams[pixel, 1], beams[pixel, 2], beams[pixel, 3]
        length, curve, tangent, inverse = beams[pixel, 4], beams[pixel, 6], sine / cosine, 1 / half
        real, imag, total = single(0), single(0), single(0)
        first, stop = (
            np.searchsorted(distance, heard - half),
            np.searchsorted(distance, heard + half),
        )
        for pulse in range(first, stop, WIDTH):
            ahead, above = load(records[1], pulse) - heard, load(records[2], pulse) - altitude
            aside = ahead - above * tangent
            farther = ahead * sine + above * cosine + aside * aside * curve
            place = (farther + (length - load(records[3], pulse))) * rate
            window = maximum(1 - (aside * inverse) * (aside * inverse), 0)
            weight = where((place > 0) & (place < last), window * window, 0) * load(
                records[4], pulse
            )
            place = minimum(maximum(place, 0), last)
            before = floor(place)
            taps = load_eights(fine, load(starts, pulse) + 2 * (whole(before) + (LEAD - 1)))
            echo, turn = spline(taps, place - before - 0.5), phasor(farther * half_turns, weight)
            real += echo[0] * turn[0] - echo[1] * turn[1]
            imag += echo[0] * turn[1] + echo[1] * turn[0]
            total += weight
        for number in range(WIDTH):
            sums[pixel, 0] += lane(real, number)
            sums[pixel, 1] += lane(imag, number)
            sums[pixel, 2] += lane(total, number)
