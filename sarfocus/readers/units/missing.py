"""Numbers that stand for "no value" in navigation, without being declared so."""

from dataclasses import replace

import numpy as np

from sarfocus.datatypes.pulses import Navigation
from sarfocus.numerics import Booleans, Floats, runs

_FILLS = (-999.0, -9999.0, -99999.0)
_LEAST_SHARE = 0.05  # of values that are not zero, for the zeros to be the odd ones


def mask_fills(values: Floats) -> Floats:
    """NaN in place of the usual fill values, unless the series really passes through one."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    is_fill = np.isin(values, _FILLS)
    clean = np.pad(np.where(is_fill, np.nan, values), 1, constant_values=np.nan)
    on_course = (np.abs(clean[:-2] - values) < 20) | (np.abs(clean[2:] - values) < 20)
    return np.where(is_fill & ~on_course, np.nan, values)


def without_zeros(navigation: Navigation) -> Navigation:
    """NaN in place of the zeros that a series leaps to, and does not reach in its own course."""

    def masked(series: Floats | None, least: float) -> Floats | None:
        if series is None:
            return None
        return np.where(_false_zeros(series[:, None], series == 0, least), np.nan, series)

    horizontal = navigation.horizontal
    is_zero = horizontal == 0
    if navigation.geodetic:
        # Places are compared on the globe, where a line over a pole makes no leap to longitude 0.
        false = np.zeros(len(horizontal), bool)
        for zero in (is_zero.all(axis=1), *is_zero.T):
            if zero.any():
                points = _on_a_globe(np.where(false[:, None], np.nan, horizontal))
                false |= _false_zeros(points, zero, 1e-3)
    else:  # a local line may well run along an axis
        false = _false_zeros(horizontal, is_zero.all(axis=1), 5.0)
    altitude = masked(navigation.altitude, 0.5)
    assert altitude is not None
    return replace(
        navigation,
        horizontal=np.where(false[:, None], np.nan, horizontal),
        altitude=altitude,
        clearance=masked(navigation.clearance, 0.5),
        surface_elevation=masked(navigation.surface_elevation, 0.5),
        time=masked(navigation.time, 60.0),
    )


def _on_a_globe(horizontal: Floats) -> Floats:
    """Return Cartesian points for (longitude, latitude), in units of one degree of arc."""
    longitude, latitude = np.radians(np.where(np.isfinite(horizontal), horizontal, np.nan)).T
    across = np.cos(latitude)
    points = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.asarray(np.degrees(np.column_stack(points)))


def _false_zeros(series: Floats, is_zero: Booleans, least_leap: float) -> Booleans:
    """Return those of the pulses `is_zero` that the series, pulse × component, leaps to."""
    false = np.zeros(len(series), bool)
    known = np.flatnonzero(np.isfinite(series).all(axis=1))
    values, zero = series[known], is_zero[known]
    if not zero.any() or np.mean(~zero) < _LEAST_SHARE:
        return false
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)[~zero[1:] & ~zero[:-1]]
    usual = np.percentile(steps[steps > 0], 90) if steps.any() else 0.0
    for start, stop in runs(zero):
        ends = [(k, own) for k, own in ((start - 1, start), (stop, stop - 1)) if 0 <= k < len(zero)]
        false[known[start:stop]] = all(
            np.linalg.norm(values[k] - values[own])
            > max(10 * usual * abs(known[k] - known[own]), least_leap)
            for k, own in ends
        )
    return false
