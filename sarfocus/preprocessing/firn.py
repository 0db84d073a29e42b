"""Which firn a line has: the user's, or else the file's own, or else the field's convention."""

from typing import Any, Literal

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.firn_files import load_stack
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.pulses import Pulses
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.validation import InvalidValue
from sarfocus.settings.values import ASSUMED_AIR, ASSUMED_UNCERTAINTY

_LARGEST_SHARE = 0.05  # of the record's depth, by which an assumed firn may be wrong

FIRN_IF_SHALLOW = (
    f"if the record is under {ASSUMED_UNCERTAINTY / _LARGEST_SHARE:g} m deep, give its firn, or "
    "--no-firn for bare ice"
)


class FirnNeeded(SarfocusError):
    """Nothing states a line's firn, and its record is too shallow for one to be assumed."""


def firn_source(settings: Settings, pulses: Pulses) -> Literal["given", "file", "assumed"]:
    """Return where the line's firn comes from."""
    if settings.has_firn:
        return "given"
    return "assumed" if pulses.firn_layers is None else "file"


def firn_attributes(settings: Settings, pulses: Pulses) -> dict[str, Any]:
    """Return what a product records of its firn's source, and the error in depth from that, m.

    A firn that somebody has stated is taken as exact, since nothing says how well it is known.
    """
    source = firn_source(settings, pulses)
    uncertainty = ASSUMED_UNCERTAINTY if source == "assumed" else 0.0
    return {"firn_source": source, "firn_uncertainty": uncertainty}


def with_line_firn(settings: Settings, pulses: Pulses) -> Settings:
    """Return the settings with the file's own firn or the assumed one, if they give none."""
    if settings.has_firn:
        return settings
    if pulses.firn_layers is None:
        # A medium that is as fast as air has no room for any.
        return settings.updated(
            {"firn_air_content": ASSUMED_AIR} if settings.ice_index > 1 else {"no_firn": True}
        )
    try:
        return settings.updated({"layers": pulses.firn_layers.split()})
    except InvalidValue as error:
        raise SarfocusError(
            f"the input's attribute firn_layers cannot be used ({error}); write it as "
            f"'40:1.4 50:1.65', or give {FLAGS}"
        ) from None


def line_stack(given: Stack, settings: Settings, pulses: Pulses, height: Floats) -> Stack:
    """Return the `given` stack if the settings describe a firn, and otherwise the line's.

    `height` is the antenna's above the surface at each pulse, m.
    """
    _check_firn_is_known(settings, pulses, height)
    return given if settings.has_firn else load_stack(with_line_firn(settings, pulses))


def warn_if_firn_needed(settings: Settings, pulses: Pulses, height: Floats) -> None:
    """Warn that an image would need a firn, in a job that can do without one."""
    try:
        _check_firn_is_known(settings, pulses, height)
    except FirnNeeded as request:
        warn(str(request))


def warn_if_firn_assumed(settings: Settings, pulses: Pulses) -> None:
    """Warn of an assumed firn, in a job that has no product to record it."""
    if firn_source(settings, pulses) == "assumed":
        warn(f"the result rests on an assumed firn of {ASSUMED_AIR:g} m of air; give {FLAGS}")


def _check_firn_is_known(settings: Settings, pulses: Pulses, height: Floats) -> None:
    """Ask for the firn, if nothing states it and the record is too shallow to assume it."""
    if firn_source(settings, pulses) != "assumed":
        return
    last = (pulses.start_time + pulses.radar.duration) * SPEED_OF_LIGHT / 2 - height
    depth = float(np.nanmedian(last)) / settings.ice_index
    # A record that ends above the surface has another fault, which later steps name.
    if 0 < _LARGEST_SHARE * depth < ASSUMED_UNCERTAINTY:
        raise FirnNeeded(
            f"the firn is not known, and the usual correction of {ASSUMED_UNCERTAINTY:g} m is over "
            f"{_LARGEST_SHARE:.0%} of this record's depth of {depth:.3g} m, so it is not assumed; "
            f"for an image, give {FLAGS}"
        )
