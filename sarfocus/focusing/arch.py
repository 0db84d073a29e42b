"""Trace the bed's arch across a range-Doppler image, and say which ice model follows it.

In the image itself, each angle sees another piece of bed, and a few metres of relief would pass
for a wrong model. So one stretch of bed is focused again in narrow beams, each at its own angle.
Under the right model they all put it at one depth. How far each beam moves it gives the arch that
the bed would draw if it were level.

It is the top of the echo that is followed. The tail beneath comes from beside the track, and keeps
closer to the top at wider angles, as if there were more firn.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.geometry import Axis, Grid, Optics, widest_aperture
from sarfocus.numerics import Floats, vertex
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.line import Line
from sarfocus.settings import Settings

_STEP = 5.0  # degrees between beams, or a multiple of it. A beam is two steps wide.
_WIDEST = 45.0  # degrees from the vertical
_NEAR = 3  # beams either side of nadir, in which the models agree well enough to show the bed
_RELIEF = 0.15  # share of the bed's depth, within which it is followed up and down
_ROWS_PER_CELL = 3
_ECHO_ROWS = 4  # from an echo's peak to its edge
_SAMPLES_PER_LOOK = 8  # pixels of a beam's image that share one speckle
_OVER_NOISE = 1.8  # times the median amplitude, above which a pixel may be the bed
_WHOLE = 0.95  # share of the usual weight, under which a beam has been cut short
_LEAST_KEPT = 0.5  # share of the next beam inwards, under which the antenna's own beam has ended
_TAIL_DECAY = 0.9  # for each row, of the echo above a pixel that marks it as a tail
_LEAKAGE = 0.03  # share of a mirror's amplitude that may reach the other beams

# A model is ruled out if its misfit is both so many times the best one's, and so much larger.
_WORSE = 2.0
_LEAST_GAP = 0.1  # range cells
_POOR = 0.5  # range cells of misfit, beyond which a model does not follow the arch


class Arch(NamedTuple):
    """Where beams at several angles put the bed."""

    angle: Floats  # at the antenna, degrees
    depth: Floats  # m; NaN where the bed is not seen
    at_nadir: float  # the depth that they tend to, m


def trace_arch(
    line: Line, optics: Optics, settings: Settings, along: tuple[float, float], depth: float
) -> Arch:
    """Return the usual depth of a stretch of rough bed at each angle, given a rough `depth`, m."""
    radar, stack = line.pulses.radar, optics.stack.at(float(np.mean(along)))
    cell, index = radar.range_cell / stack.ice_index, optics.antenna_index
    spread = float(stack.spread(float(np.median(line.clearance)), np.array(depth)))
    # A beam that is narrower than the Fresnel zone would not keep its angle.
    step = _STEP * np.ceil(np.degrees(np.sqrt(radar.wavelength / (2 * spread)) / index) / _STEP)
    turning = np.degrees(np.arcsin(0.99 * optics.turning_sine))
    widest = min(widest_aperture(line, index) / 2, _WIDEST, turning - step)
    count = max(int(widest / step + 0.01), 0)
    angles = step * np.arange(-count, count + 1)

    # A wrong model misses by a share of the arch's fall. The whole fall would reach the leakage
    # of a mirror-like echo, which stays at its delay at nadir.
    fall = spread * (index * np.sin(np.radians(angles))) ** 2 / (2 * stack.ice_index)
    searched = np.ceil(_ROWS_PER_CELL * (0.6 * fall / cell + 2)).astype(int)
    row_step, relief = cell / _ROWS_PER_CELL, _RELIEF * depth + 10 * cell
    top = max(depth - relief, depth / 2)
    spare = searched.max() * row_step
    rows = Axis.spanning(max(top - spare, top / 2), depth + relief + spare, row_step)
    along_cell = radar.wavelength / (4 * index * np.sin(np.radians(step)))
    grid = Grid(Axis.spanning(*along, along_cell), rows)

    usual = {"aperture": 2 * step, "threads": settings.threads}
    with thread_workers(settings.threads) as workers:

        def amplitude(angle: float) -> Floats:
            beam = Focuser(line, Settings.parse(usual | {"squint": angle}), optics, grid)
            parts = [(np.hypot(p.real, p.imag), p.weight) for p in beam.pieces(workers)]
            size, weight = map(np.concatenate, zip(*parts, strict=True))
            # A mirror leaks into any beam that is cut short, as by a gap or the line's end.
            is_whole = weight > _WHOLE * np.percentile(weight, 75, axis=0)
            return np.where(is_whole, size * np.sqrt(weight), np.nan)

        numbers = range(max(count - _NEAR, 0), min(count + _NEAR + 1, len(angles)))
        near = {number: amplitude(angles[number]) for number in numbers}
        noise = np.fmin.reduce([_noise(each) for each in near.values()])  # layers may fill some
        near = {number: each / noise for number, each in near.items()}
        inside = np.abs(rows.values - depth) <= relief
        from_all = inside * _rough_echoes(list(near.values()))
        deeper, strength = np.full((2, len(angles)), np.nan)
        for number, angle in enumerate(angles if count else []):
            if number in near:  # it is left out of the bed, since its noise would match itself
                image = near[number]
                bed = inside * _rough_echoes([near[each] for each in near if each != number])
            else:
                image = amplitude(angle)
                image, bed = image / _noise(image), from_all
            lower, strength[number] = _rows_lower(image, bed, searched[number])
            deeper[number] = row_step * lower
    # A beam that is lit from one side only does not keep its angle.
    inwards = np.arange(len(angles)) - np.sign(angles).astype(int)
    deeper[strength < _LEAST_KEPT * strength[inwards]] = np.nan

    # It takes three angles from the vertical to tell the depth at nadir from a wrong model.
    seen = np.flatnonzero(np.isfinite(deeper))
    if len(np.unique(np.abs(angles[seen]))) < 3:
        return Arch(angles, deeper * np.nan, depth)
    profile = np.pad(_tops(from_all).sum(axis=0), 1)
    row = int(profile.argmax())
    usual_depth = rows.start + row_step * (row - 1 + vertex(*profile[row - 1 : row + 2, None])[0])
    inner = seen[np.argsort(np.abs(angles[seen]))[: 2 * _NEAR + 1]]
    at_nadir = np.polyfit(fall[inner], deeper[inner], 1)[1]
    return Arch(angles, usual_depth + deeper, float(usual_depth + at_nadir))


def _rough_echoes(images: list[Floats]) -> Floats:
    """Return how far each pixel is above the noise in most beams. A layer is in only one or two."""
    ranked = np.sort(np.nan_to_num(images), axis=0)
    median = ranked[(len(images) - 1) // 2]
    return np.asarray(np.maximum(median - _OVER_NOISE - _LEAKAGE * ranked[-1], 0))


def _tops(echoes: Floats) -> Floats:
    """Return echoes, made fainter wherever they lie in the tail of one above."""
    from scipy.signal import lfilter  # slow to import

    above = lfilter([0] * _ECHO_ROWS + [1], [1, -_TAIL_DECAY], echoes)
    return np.asarray(echoes**2 / (echoes + above + 1e-9))


def _noise(amplitude: Floats) -> float:
    """Return the median amplitude, which is that of the noise."""
    known = amplitude[amplitude > 0]
    return float(np.median(known)) if len(known) else np.nan


def _rows_lower(image: Floats, bed: Floats, most: int) -> tuple[float, float]:
    """Return by how many rows, up to `most`, an image has the bed lower, and its amplitude there.

    `bed` weights each pixel by how plainly the bed is there. Both are NaN if the image lacks it.
    """
    from scipy.signal import fftconvolve  # slow to import

    is_known, middle = np.isfinite(image), bed.shape[1] - 1

    def mean_under(weights: Floats) -> Floats:
        """Return the image's mean under weights that are moved by each number of rows."""
        total, known = (
            fftconvolve(values, weights[:, ::-1], axes=1).sum(axis=0, dtype=float)
            for values in (np.nan_to_num(image), is_known * 1.0)
        )
        return np.asarray(total / np.maximum(known, np.sum(weights * is_known) / 2))

    if not (seen := bed * is_known).sum() > 0.05 * bed.sum():
        return np.nan, np.nan
    mean = mean_under(bed)
    first, last = max(middle - most, 0), min(middle + most, 2 * middle)
    best = first + int(mean[first : last + 1].argmax())
    looks = max(seen.sum() ** 2 / np.sum(seen**2) / _SAMPLES_PER_LOOK, 1)
    # It must stand over the noise, and over the sidelobes of any mirror that this beam faces.
    if best in (first, last) or mean[best] < max(1.5 + 3 / np.sqrt(looks), _LEAKAGE * mean.max()):
        return np.nan, np.nan

    sharpness, reach = -gaussian_filter1d(mean_under(_tops(bed)), 1, order=2), _ECHO_ROWS
    near = sharpness.take(np.arange(best - reach - 1, best + reach + 2), mode="clip")
    top = 1 + int(near[1:-1].argmax())
    place = best - reach - 1 + top + vertex(*near[top - 1 : top + 2, None])[0]
    return float(place - middle), float(mean[best] - 1)


def verdict(misfit: xr.DataArray, bandwidth: float, ice_index: float) -> str:
    """Return a sentence on which models fit, given their misfits in s on `model` and `beam`."""
    if misfit.isnull().all():
        return (
            "The data cannot tell the models apart, since the bed draws no arch here. That takes "
            "a rough bed, well above the noise."
        )
    cells = rms_misfit(misfit) * bandwidth
    best, names = float(cells.min()), [f"'{name}'" for name in misfit["model"].values]
    if best > _POOR:
        return (
            f"No model follows the arch: the nearest is {best:.2g} range cells out. Check the ice "
            "index and the firn, and that the echo is the bed's."
        )
    is_close = cells <= max(_WORSE * best, best + _LEAST_GAP)
    close = [name for name, kept in zip(names, is_close, strict=True) if kept]
    if len(close) == 1:
        # A lower index draws the same arch as more firn does.
        return (
            f"The bed follows {close[0]}, and rules out the other models, if the ice's index is "
            f"{ice_index:g}."
        )
    apart = bandwidth * rms_misfit(misfit[is_close].max("model") - misfit[is_close].min("model"))
    reason = ". That takes wider angles, or deeper ice."
    if apart < 1e-6:
        reason = ", which are one and the same here. Give a firn, to test it."
    elif apart > 1.5 * _LEAST_GAP:
        reason = ". The truth may lie between them."
    if is_close.all():
        return f"The data cannot tell the models apart{reason}"
    ruled_out = names[int(is_close.argmin())]
    return f"The data rule out {ruled_out}, but cannot tell {' from '.join(close)}{reason}"


def rms_misfit(misfit: xr.DataArray) -> Floats:
    """Return each model's root-mean-square misfit over the beams, s."""
    return np.asarray((misfit**2).mean("beam") ** 0.5)
