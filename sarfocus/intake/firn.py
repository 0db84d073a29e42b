"""Which firn a line has: the user's, or else the file's own, or else the field's convention."""

from typing import Any, Literal

import numpy as np

from sarfocus.datatypes.pulses import Pulses
from sarfocus.errors import SarfocusError
from sarfocus.numerics import SPEED_OF_LIGHT, Floats
from sarfocus.readers.tables.firn_profile import load_stack
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.air_content import ASSUMED_AIR, ASSUMED_UNCERTAINTY
from sarfocus.settings.firn_choices import FLAGS
from sarfocus.settings.validation import InvalidValue

_LARGEST_SHARE = 0.05  # of the record's depth, by which an assumed firn may be wrong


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


def firn_request(settings: Settings, pulses: Pulses, height: Floats) -> list[str]:
    """Return a request for the firn, if it is unknown and the record too shallow to assume it.

    `height` is the antenna's above the surface at each pulse, m.
    """
    if firn_source(settings, pulses) != "assumed":
        return []
    last = (pulses.start_time + pulses.radar.duration) * SPEED_OF_LIGHT / 2 - height
    depth = float(np.nanmedian(last)) / settings.ice_index
    # A record that ends above the surface has another fault, which later steps name.
    if not 0 < _LARGEST_SHARE * depth < ASSUMED_UNCERTAINTY:
        return []
    return [
        f"the firn is not known, and the usual correction of {ASSUMED_UNCERTAINTY:g} m is over "
        f"{_LARGEST_SHARE:.0%} of this record's depth of {depth:.3g} m, so it is not assumed; "
        f"for an image, give {FLAGS}"
    ]


def line_stack(given: Stack, settings: Settings, pulses: Pulses, height: Floats) -> Stack:
    """Return the `given` stack if the settings describe a firn, and otherwise the line's."""
    if request := firn_request(settings, pulses, height):
        raise FirnNeeded(*request)
    return given if settings.has_firn else load_stack(with_line_firn(settings, pulses))[0]


def assumption_notes(settings: Settings, pulses: Pulses) -> list[str]:
    """Return a warning of an assumed firn, for a job that has no product to record it."""
    if firn_source(settings, pulses) != "assumed":
        return []
    return [f"the result rests on an assumed firn of {ASSUMED_AIR:g} m of air; give {FLAGS}"]
