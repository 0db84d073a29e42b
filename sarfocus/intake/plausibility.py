"""Checks that a line's samples mean what the reader took them to mean."""

import functools

import numpy as np

from sarfocus.datatypes.pulses import Pulses, Radar, clear_blanks
from sarfocus.errors import SarfocusError

_LONGEST_DELAY = 0.02  # s; beyond any satellite's


def with_a_sound_cell(pulses: Pulses) -> Pulses:
    radar = pulses.radar
    if radar.bandwidth > 0 and radar.samples_per_cell > radar.sample_count / 8:
        raise SarfocusError(
            f"a bandwidth of {radar.bandwidth:g} Hz leaves under eight range cells in the record; "
            "give it in Hz, such as 13e6"
        )
    return pulses


def check_focusable(pulses: Pulses) -> None:
    radar = pulses.radar
    if not radar.has_phase:
        what = "like an amplitude" if radar.is_complex else "like power or dB"
        what = f"its echo is real and looks {what}"
        if pulses.archive:
            what = f"is a power-only echogram ({pulses.archive.title})"
        remedy = "`sarfocus pick` finds its bed"
        if not radar.is_complex and np.isfinite(radar.carrier_frequency):
            remedy += (
                f". If it is RF, little of it lies near {radar.carrier_frequency / 1e6:.4g} MHz, "
                "so check carrier_frequency and twtt"
            )
        raise SarfocusError(f"{what}, so it has no phase to focus; {remedy}")
    if lacking := [n for n in ("carrier_frequency", "bandwidth") if np.isnan(getattr(radar, n))]:
        problem = (
            "does not record the radar's band"
            if pulses.archive
            else f"has no attribute {lacking[0]!r}"
        )
        names = " and ".join(f"reader.{name}" for name in lacking)
        remedy = "set" if pulses.archive else "add it, or set"
        raise SarfocusError(f"{problem}; {remedy} {names}, in Hz, in a --config file")
    if pulses.archive and np.isnan(pulses.navigation.horizontal).any(axis=1).all():
        raise SarfocusError(
            "holds no positions that change; add them, in SEG-Y at byte 73, and in an ImpDAR "
            "file as lat and long, or as dist in km"
        )


def centred(pulses: Pulses) -> Pulses:
    """Complex samples must swing about zero. Offset-binary ones swing about half their range."""
    if not pulses.radar.is_complex:
        return pulses
    samples = pulses.some_samples(6, 4)
    recorded = np.isfinite(samples)
    if not len(samples := samples[recorded & ~clear_blanks(samples)[:, None]]):
        return pulses
    parts = np.sort([samples.real, samples.imag]).astype(float)
    quiet = parts[:, len(samples) // 4 : len(samples) - len(samples) // 4]
    middle, width = quiet.mean(axis=1), np.ptp(quiet, axis=1)
    if parts.min() < 0 and (np.abs(middle) <= 3 * width).all():
        return pulses
    offset = np.complex64(complex(*middle))
    note = f"an offset of {middle[0]:.6g} and {middle[1]:.6g} is taken from the two parts"
    return pulses.changed(functools.partial(np.add, -offset)).noted(note)


def check_times(pulses: Pulses) -> None:
    latest = np.abs(pulses.start_time).max() + pulses.radar.duration
    if not latest < _LONGEST_DELAY:
        raise SarfocusError(
            f"twtt reaches {latest:.4g} s, which is too long for a radar; if it is in microseconds "
            "or nanoseconds, give it a units attribute or set reader.units"
        )


def check_band(radar: Radar) -> None:
    for name, value in [
        ("carrier_frequency", radar.carrier_frequency),
        ("bandwidth", radar.bandwidth),
    ]:
        if not 1e4 <= value <= 1e12:
            raise SarfocusError(f"{name} is {value:g}; give it in Hz, such as 150e6")
    if radar.bandwidth > 2 * radar.carrier_frequency:
        raise SarfocusError(
            f"bandwidth {radar.bandwidth:g} Hz is over twice carrier_frequency "
            f"{radar.carrier_frequency:g} Hz; check that they are not swapped"
        )
    if radar.is_complex and radar.samples_per_cell < 0.8:
        raise SarfocusError(
            f"twtt gives a sample rate of {1e-6 / radar.sample_interval:.4g} MHz, below the "
            f"bandwidth of {radar.bandwidth / 1e6:.4g} MHz; check both, and the unit of twtt"
        )
    if radar.samples_per_cell > radar.sample_count / 2:
        raise SarfocusError(
            f"twtt spans {radar.duration:.3g} s, under two range cells at a bandwidth of "
            f"{radar.bandwidth:g} Hz; check both, and the unit of twtt"
        )
