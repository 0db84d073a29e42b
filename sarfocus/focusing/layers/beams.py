"""The matched image: at each pixel, the pulses summed in a narrow beam about its normal ray.

The beam is a Gaussian one with its waist on the layer. That is the same as focusing in a wide beam
and then summing a frame's length along the layer, so it holds where a trough's rays cross. But it
needs only the hundred or so pulses that face the layer. Each keeps its own position.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sarfocus.focusing.fast.interpolation import Resampler, phasor, spline
from sarfocus.focusing.fast.lanes import (
    WIDTH,
    add_to,
    floor,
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

_NARROWED = 0.15  # the share of the usual beam's noise that is left in a matched one
_WAIST = 0.19  # of a frame, rms, at which the beam passes as much noise as a frame's stack
_EDGE = 2.35  # rms widths from the beam's axis, at which its window (1 − u²)² ends
_WINDOW_AREA = 16 / 15  # of that window, for u from −1 to 1
_LEAST_HEARD = 0.3  # share of a beam's pulses without which its pixel is left empty
_LEAST_LEFT = 0.03  # share of their weight that holes and interference must leave
_ANGLES = 101  # rays across the ordinary beam


class _Beams(NamedTuple):
    """Each pixel's beam where it reaches the antenna. The first five are as in its `Ray`."""

    distance: Floats
    altitude: Floats
    sine: Floats
    cosine: Floats
    length: Floats
    half_width: Floats  # along the track, m
    curve: Floats  # the wavefront's lag at one metre from the axis, m


class _Records(NamedTuple):
    """A chunk of pulses as in their `Channel`, with distances from the beams' own origin."""

    distance: Floats
    along: Floats
    altitude: Floats
    start: Floats  # the optical length of the first sample, m
    share: Floats


def matched_power(sounding: Sounding, distance: Floats, depth: Floats, slope: Floats) -> Floats:
    """Return the power along each pixel's slope, as column × row; NaN where it is not heard.

    A layer of any dip gets the power that a level one has in the ordinary image.
    """
    # The rows are summed a vector at a time, so there are some spare ones.
    rows, spare = len(depth), (0, -len(depth) % WIDTH)
    depth, slope = np.pad(depth, spare, "edge"), np.pad(slope, [(0, 0), spare], "edge")
    rays = np.empty((len(Ray._fields), *slope.shape), np.float32)
    trace_up(sounding.terrain, distance, depth, np.ascontiguousarray(slope, np.float32), rays)
    ray, wavenumber = Ray._make(rays), np.float32(sounding.radar.wavenumber)
    # The beam has twice its waist's area at this growth.
    near = wavenumber * np.float32(_WAIST * sounding.frame) ** 2
    spread = np.sqrt(ray.growth**2 + near**2)
    half = _EDGE * spread / np.sqrt(near * wavenumber)
    beams = _Beams(*(each.ravel() for each in (*rays[:-1], half, ray.growth / (2 * spread**2))))

    sums, lost = np.zeros((2, 3, *slope.shape), np.float32)
    span = distance[0] + (ray.distance - half).min(), distance[0] + (ray.distance + half).max()
    for channel in sounding.channels:
        _add_channel(sounding, channel, channel.between(*span), distance[0], beams, sums, lost)
    whole_beam = _WINDOW_AREA * len(sounding.channels) / sounding.spacing * half
    weight = sums[2] - lost[0]
    is_heard = (sums[2] > _LEAST_HEARD * whole_beam) & (weight > _LEAST_LEFT * sums[2])
    # The wavefront's curve lessens a plane mirror's sum, by the same factor as it widens the beam.
    power = (np.hypot(sums[0], sums[1]) / np.maximum(weight, 1e-3)) ** 2
    power *= spread / near * _mirror_gain(sounding, distance, depth, ray)
    return np.where(is_heard, power, np.float32("nan"))[:, :rows].astype(np.float32)


def or_narrowed(matched: Floats, ordinary: Floats) -> Floats:
    """Return the matched power, which is NaN where the ordinary is.

    Where a layer's ray would miss the records, only what the ordinary beam heard is known.
    """
    return np.where(np.isnan(matched + ordinary), _NARROWED * ordinary, matched)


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
    sounding: Sounding,
    channel: Channel,
    pulses: slice,
    origin: float,
    beams: _Beams,
    sums: Floats,
    lost: Floats,
) -> None:
    """Add some pulses to the `sums` of each pixel's real echo, imaginary echo and weight.

    The first of `lost` gets the part of that weight which holes and interference have taken.
    """
    radar, resampler = sounding.radar, Resampler.of(sounding.radar)
    of_holes = Resampler.of(replace(radar, is_complex=True)) if channel.lost else resampler
    for chunk in radar.chunks(pulses.start, pulses.stop):
        samples, start_time = (
            channel.echoes.read(chunk.start, chunk.stop),
            channel.start_time[chunk],
        )
        share = (channel.share[chunk] * ~clear_blanks(samples)).astype(np.float32)
        places = channel.distance[chunk] - origin, channel.along[chunk] - origin
        fields = *places, channel.altitude[chunk], start_time * SPEED_OF_LIGHT / 2, share
        records = _Records(*np.array(fields, np.float32))
        passes = [(resampler, samples, 4 * resampler.baseband.frequency / SPEED_OF_LIGHT, sums)]
        if channel.lost:
            passes.append((of_holes, channel.lost.read(chunk.start, chunk.stop), 0.0, lost))
        for each, echoes, half_turns, totals in passes:
            fine = each.finish(each.begin(echoes, start_time), np.ones_like(share))
            scales = half_turns, 2 * each.rate / SPEED_OF_LIGHT, radar.duration * each.rate
            _add_pulses(beams, records, fine, *scales, totals.reshape(3, -1))


@compiled
def _add_pulses(
    beams: _Beams,
    records: _Records,
    fine: Floats,
    half_turns: float,
    rate: float,
    last: float,
    sums: Floats,
) -> None:
    """Add a chunk of pulses to each beam that holds any.

    The phase turns by `half_turns`, and the `fine` samples go by at `rate`, in each metre of
    optical length. Each record ends at sample `last`.
    """
    for pixel in range(0, len(beams.distance), WIDTH):
        rear, front = records.distance[-1] + 1, records.distance[0] - 1
        for each in range(pixel, pixel + WIDTH):
            rear = min(rear, beams.distance[each] - beams.half_width[each])
            front = max(front, beams.distance[each] + beams.half_width[each])
        if rear > records.distance[-1] or front < records.distance[0]:
            continue
        heard, altitude = load(beams.distance, pixel), load(beams.altitude, pixel)
        sine, cosine = load(beams.sine, pixel), load(beams.cosine, pixel)
        length, curve = load(beams.length, pixel), load(beams.curve, pixel)
        tangent, narrowness = sine / cosine, 1 / load(beams.half_width, pixel)
        real, imag, total = single(0), single(0), single(0)
        first = np.searchsorted(records.distance, rear)
        for pulse in range(first, np.searchsorted(records.distance, front)):
            ahead, above = records.along[pulse] - heard, records.altitude[pulse] - altitude
            aside = ahead - above * tangent
            farther = ahead * sine + above * cosine + aside * aside * curve
            place = (farther + (length - records.start[pulse])) * rate
            window = maximum(1 - (aside * narrowness) * (aside * narrowness), 0)
            weight = where((place > 0) & (place < last), window * window, 0) * records.share[pulse]
            place = minimum(maximum(place, 0), last)
            before = floor(place)
            taps = load_eights(fine[pulse], 2 * (whole(before) + (LEAD - 1)))
            echo, turn = spline(taps, place - before - 0.5), phasor(farther * half_turns, weight)
            real += echo[0] * turn[0] - echo[1] * turn[1]
            imag += echo[0] * turn[1] + echo[1] * turn[0]
            total += weight
        add_to(sums[0], pixel, real)
        add_to(sums[1], pixel, imag)
        add_to(sums[2], pixel, total)
