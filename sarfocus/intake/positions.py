"""Navigation as a reader names it, made complete and checked for what cannot be right."""

import dataclasses

import numpy as np

from sarfocus.datatypes.pulses import Navigation, Pulses
from sarfocus.errors import SarfocusError
from sarfocus.geometry.projections import project
from sarfocus.numerics import evenly_chosen
from sarfocus.readers.units.missing import without_zeros
from sarfocus.settings import Settings

_LATEST_TIME = 1e10  # s since 1970: the year 2286
_LEGS = 16  # of a line, each so long that the fixes' noise does not count
_FLYING, _SLOWEST_FLIGHT = 10.0, 0.3  # m of clearance; m/s, which is a jet's speed in km/s


def complete_navigation(pulses: Pulses, settings: Settings) -> Pulses:
    """A few impossible fixes become gaps."""
    if (crs := settings.reader.crs or pulses.navigation.crs) and not pulses.navigation.geodetic:
        pulses = _unprojected(pulses, crs)
    elif settings.reader.crs:
        pulses = pulses.warned("the positions are latitude and longitude, so reader.crs is ignored")
    navigation = _check_navigation(without_zeros(pulses.navigation))
    pulses = _with_heights(dataclasses.replace(pulses, navigation=navigation), settings)
    if "x" not in settings.reader.units:
        _check_metres(pulses.navigation)
    if settings.antenna_separation is not None:
        pulses = pulses.navigated(separation=(settings.antenna_separation, 0.0))
    if not any(pulses.navigation.separation):
        return pulses
    if pulses.antennas:
        raise SarfocusError(
            "its antennas have offsets of their own; give those or --antenna-separation, not both"
        )
    return pulses.noted(f"the antennas are {pulses.navigation.apart:.3g} m apart")


def _check_metres(navigation: Navigation) -> None:
    """Kilometres or degrees that are taken for metres make a line that nothing could travel."""
    known = np.flatnonzero(np.isfinite(navigation.horizontal).all(axis=1))
    if navigation.geodetic or len(known) <= _LEGS:
        return
    ends = known[evenly_chosen(len(known) - 1, _LEGS + 1)]
    legs = np.linalg.norm(np.diff(navigation.horizontal[ends], axis=0), axis=1)
    if not (moving := legs > 0.1 * legs.max()).any():  # a sledge may be parked for most of a file
        return
    odd = np.abs(np.diff(navigation.altitude[ends])) > legs
    sign = "climbs or sinks faster than it goes forward"
    if odd[moving].mean() <= 0.5 and not (navigation.time is None or navigation.clearance is None):
        odd = legs < _SLOWEST_FLIGHT * np.diff(navigation.time[ends])
        odd &= navigation.clearance[ends[1:]] > _FLYING
        sign = f"flies at under {_SLOWEST_FLIGHT:g} m/s"
    if odd[moving].mean() > 0.5:
        raise SarfocusError(
            f"x and y make the line {legs.sum():.3g} m long, so the antenna {sign}; set "
            "reader.units.x and reader.units.y to their unit, even if that is m"
        )


def _with_heights(pulses: Pulses, settings: Settings) -> Pulses:
    """Of the altitude, the clearance and the surface's elevation, two give the third."""
    navigation, archive, has_phase = pulses.navigation, pulses.archive, pulses.radar.has_phase
    clearance, surface = navigation.clearance, navigation.surface_elevation
    if np.isfinite(navigation.altitude).any():
        if clearance is None and surface is not None:
            return pulses.navigated(clearance=navigation.altitude - surface)
        return pulses
    if archive is None or archive.airborne:
        return pulses
    # A format that serves ground radars too. Only airborne ones give it their images in dB.
    if clearance is None and not archive.in_decibels and settings.surface_source != "echo":
        lacking = "no heights" if surface is None else "the surface's height and not the antenna's"
        clearance, pulses = (
            np.zeros(len(pulses)),
            pulses.warned(
                f"the file has {lacking}, so it is taken for a ground radar; reader.clearance "
                "settles that" + ("" if has_phase else ", or --surface-source echo if it flew")
            ),
        )
    altitude = np.full(len(pulses), 0.0 if has_phase else np.nan)
    if surface is not None and clearance is not None:
        altitude = surface + clearance
    return pulses.navigated(altitude=altitude, clearance=clearance)


def _unprojected(pulses: Pulses, crs: str) -> Pulses:
    """With longitude and latitude for x and y, whose scale error would blur the image."""
    # No fix at all is often written as the origin, which here is a pole.
    mapped = pulses.navigation.horizontal
    try:
        degrees = project(
            np.where(mapped.any(axis=1, keepdims=True), mapped, np.nan), "EPSG:4326", crs
        )
    except RuntimeError:
        raise SarfocusError(
            f"reader.crs is {crs!r}, which is not known; give one such as EPSG:3031"
        ) from None
    pulses = pulses.navigated(horizontal=degrees, geodetic=True)
    return pulses.noted(f"x and y are converted from {crs}")


def _check_navigation(navigation: Navigation) -> Navigation:
    if navigation.time is not None and np.isfinite(navigation.time).any():
        typical = np.nanmedian(navigation.time)
        if abs(typical) > _LATEST_TIME:
            raise SarfocusError(
                f"time is about {typical:.4g}, too large for seconds since 1970; if it is in "
                "microseconds or milliseconds, give it a units attribute or set reader.units"
            )
    if not navigation.geodetic:
        return navigation
    impossible = np.abs(navigation.horizontal) > [720, 90]
    for column, name in [(1, "latitude"), (0, "longitude")]:
        if impossible[:, column].mean() > 0.02:
            value = navigation.horizontal[impossible[:, column], column][0]
            raise SarfocusError(
                f"{name} reaches {value:g}, which is not on the globe; check that latitude and "
                "longitude are in degrees and not swapped"
            )
    wild = impossible.any(axis=1, keepdims=True)
    return dataclasses.replace(navigation, horizontal=np.where(wild, np.nan, navigation.horizontal))
