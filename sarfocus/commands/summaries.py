"""What an input holds, as values whose names carry their units; and what was done, in words."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from sarfocus.commands.calls import Call
from sarfocus.errors import SarfocusError
from sarfocus.focusing.geometry import Optics, check_length, record_depths, widest_aperture
from sarfocus.io.swath_file import swath_track
from sarfocus.numerics import Booleans, Floats
from sarfocus.picking.withheld import describe_spoilt, describe_unknown_rate
from sarfocus.preprocessing.calibration import (
    calibration_attributes,
    corrections,
    describe_calibration,
)
from sarfocus.preprocessing.cleaning.cleaner import describe_cleaning
from sarfocus.preprocessing.firn import firn_source
from sarfocus.preprocessing.opening import OpenLine
from sarfocus.product import (
    Product,
    describe_bed,
    describe_ice,
    describe_left_out,
    firn_variables,
    is_doubtful,
    split_notes,
)
from sarfocus.pulses import Antennas
from sarfocus.refraction.stack import Stack
from sarfocus.settings import Settings
from sarfocus.settings.uses import GUIDES

if TYPE_CHECKING:
    import xarray as xr

_CLOSE = 50.0  # m, within which our bed agrees with an archive's
_ARCHIVED = {
    "archive_surface_depth": "its surface pick",
    "archive_bed_depth": "its bed pick",
    "archive_thickness": "its published thickness",
}


def summarise_pulses(opened: OpenLine, settings: Settings) -> dict[str, Any]:
    line, pulses, radar = opened.line, opened.line.pulses, opened.line.pulses.radar
    optics = Optics(opened.stack, line.on_ground, settings.path, True)
    warnings = list(opened.warnings)
    try:
        check_length(line, settings, optics)
    except SarfocusError as error:
        warnings.append(str(error))
    course = line.ground.coordinates(np.linspace(line.distance[0], line.length, 1001))
    names = ("longitude_deg", "latitude_deg") if line.ground.geodetic else ("x_m", "y_m")
    return {
        "kind": "pulses",
        "simulated": pulses.simulated,
        "read_as": list(pulses.reading),
        "pulses": len(pulses),
        "channels": [_antennas_in_words(each.pulses.antennas) for each in line.channels] or None,
        "samples": int(radar.sample_count),
        "carrier_frequency_mhz": radar.carrier_frequency / 1e6,
        "bandwidth_mhz": radar.bandwidth / 1e6,
        "sample_rate_mhz": 1e-6 / radar.sample_interval,
        "twtt_us": _span(np.append(pulses.start_time, pulses.start_time + radar.duration) * 1e6),
        "depth_m": record_depths(line, optics),
        "length_m": line.length,
        "pulse_spacing_m": line.spacing,
        "widest_aperture_deg": widest_aperture(line, optics.antenna_index),
        **{name: _span(values) for name, values in zip(names, course.T, strict=True)},
        "start": _date(line.time),
        "speed_m_per_s": line.speed,
        "clearance_m": (0.0, 0.0) if line.on_ground else _span(line.clearance),
        "surface_elevation_m": _span(line.altitude - line.clearance),
        "surface_source": line.surface_source,
        "surface_smoothing_m": line.smoothing,
        "firn_source": firn_source(settings, pulses),
        "firn_layers": len(opened.stack.layers),
        "firn_correction_m": opened.stack.firn_correction,
        **_firn_spans(opened.stack, line.distance),
        "calibration": corrections(calibration_attributes(pulses, settings)),
        "cleaning": list(pulses.cleaning),
        "warnings": warnings,
    }


def summarise_product(product: Product) -> dict[str, Any]:
    attributes, bed = product.attributes, product.column("bed_depth")
    defaults = Settings().plain()
    chosen = {
        name: value for name, value in product.settings.plain().items() if value != defaults[name]
    }
    return {
        "kind": "echogram" if product.is_echogram else "product",
        "simulated": product.simulated,
        "sarfocus_version": attributes.get("sarfocus_version"),
        "input_file": attributes.get("input_file"),
        "input_sha256": attributes.get("input_sha256"),
        "read_as": attributes.get("reading", "").splitlines(),
        "channels": attributes.get("channels"),
        "columns": len(product.distance),
        "rows": len(product.depth),
        "distance_m": _span(product.distance),
        "depth_m": _span(product.depth),
        "start": _date(product.column("time")),
        "firn_source": attributes.get("firn_source"),
        **_firn_spans(product.stack, product.distance),
        "bed": _bed_in_words(product),
        **_bed_shares(
            bed, product.doubtful if product.is_picked else None, product.settings.min_confidence
        ),
        "attenuation_db_per_km": _attenuation_in_words(product),
        "bed_guide_rows": attributes.get("bed_guide", "").count("\n") - 1
        if "bed_guide" in attributes
        else None,
        "bed_depth_m": _span(bed),
        "steep_layers": attributes.get("steep_layers"),
        "layer_dips": attributes.get("layer_dips"),
        "horizons": _horizons_in_words(product) if product.has_dips else None,
        "archive_picks": _archive_picks(product) or None,
        "archive_bed_depth_m": _span(product.column("archive_bed_depth")),
        "settings": [f"{name}: {value}" for name, value in chosen.items()],
        "surface_source": attributes.get("surface_source"),
        "time_zero": attributes.get("time_zero_source"),
        "calibration": corrections(attributes) if "calibration" in attributes else None,
        "cleaning": product.notes("cleaning"),
        "warnings": product.warnings,
    }


def summarise_swath(swath: "xr.Dataset", least: float) -> dict[str, Any]:
    doubtful = is_doubtful(swath["bed_confidence"].values, least)
    return {
        "kind": "swath",
        "simulated": bool(swath.attrs["simulated"]),
        **{
            name: swath.attrs.get(name)
            for name in ("sarfocus_version", "input_file", "channels", "surface_source")
        },
        "distance_m": _span(swath["distance"].values),
        "angle_deg": _span(swath["angle"].values),
        "cross_track_m": _span(swath["cross_track"].values),
        "firn_source": swath.attrs.get("firn_source"),
        **_firn_spans(swath_track(swath).stack, swath["distance"].values),
        "bed": describe_bed(swath["bed_depth"].values, doubtful, least, "points"),
        **_bed_shares(swath["bed_depth"].values, doubtful, least),
        "bed_elevation_m": _span(swath["bed_elevation"].values),
        "warnings": split_notes(swath.attrs["warnings"]),
    }


def summary_of(product: Product, repicked: bool = False) -> list[str]:
    """Return a few lines on how a product was made, or only on its picks if it is `repicked`.

    A step that had nothing to do gets no line. `info` has them all.
    """
    lines, attributes = [describe_ice(product)], product.attributes
    if not repicked:
        lines += describe_calibration(attributes)
        if not product.from_pulses and "time_zero_source" in attributes:
            lines.append(f"Time zero: {attributes['time_zero_source']}.")
        if not (product.from_pulses and attributes["surface_source"].startswith("clearance")):
            lines.append(f"Surface: {attributes.get('surface_source')}.")
        if product.from_pulses:
            lines += describe_cleaning(product.notes("cleaning"), product.settings)
    if not repicked and product.has_steep_layers:
        lines.append(f"Steep layers: {product.attributes['steep_layers']}.")
    lines.append(f"Bed: {_bed_in_words(product)}.")
    if product.is_picked and not product.settings.no_bed:
        lines += _advice_on_bed(product)
    if product.has_dips:
        lines += [
            f"Dips: {product.attributes['layer_dips']}.",
            f"Horizons: {_horizons_in_words(product)}.",
        ]
    lines += [f"Against the archive: {words}." for words in _differences(product)]
    if "±" in (_attenuation_in_words(product) or ""):
        lines.append(f"Attenuation: {_attenuation_in_words(product)} dB/km, one way (95%).")
        if product.doubtful.any():
            left_out = describe_left_out(product.doubtful, product.settings.min_confidence)
            lines.append(f"The attenuation fit leaves out {left_out}.")
    return lines + describe_unknown_rate(product) + describe_spoilt(product)


def describe_guides(product: Product, call: Call) -> list[str]:
    """Return a line for each guide that a result follows, and that the user did not name."""
    lines = []
    for kind in GUIDES:
        given = getattr(call.settings, kind)
        if kind in call.found_beside:
            source = f"{given}, beside the input"
        elif not given and product.attributes.get(kind):
            source = "the one that the product records"
        else:
            continue
        lines.append(f"{kind.replace('_', ' ').capitalize()}: {source}; --no-guide omits it.")
    return lines


def _bed_in_words(product: Product) -> str:
    depth = product.column("bed_depth")
    if product.is_picked and not product.settings.no_bed:
        return describe_bed(depth, product.doubtful, product.settings.min_confidence)
    if np.isfinite(depth).any():
        return "not looked for; the input's own picks stand in"
    return "not looked for"


def _advice_on_bed(product: Product) -> list[str]:
    """Return what to try, if no pick is confident."""
    if np.isfinite(product.confident("bed_depth")).any():
        return []
    otherwise = f"it may be too faint, or lie below the image's end at {product.depth[-1]:.4g} m"
    if product.settings.bed_range:
        otherwise = "widen --bed-range"
    return [
        "  If the image shows a bed, give --bed-range, or click on it in `sarfocus view`.",
        f"  If not, {otherwise}.",
    ]


def _bed_shares(depth: Floats, doubtful: Booleans | None, least: float) -> dict[str, float | None]:
    """Return the percentages that are picked and confident. An archive's `doubtful` is None."""
    picked = np.isfinite(depth)
    confident = None if doubtful is None else float(100 * (picked & ~doubtful).mean())
    return {
        "bed_picked_percent": float(100 * picked.mean()),
        "bed_confident_percent": confident,
        "min_confidence": None if doubtful is None else least,
    }


def _horizons_in_words(product: Product) -> str:
    numbers = range(len(product.horizon_names))
    shares = np.array([np.isfinite(product.horizon(n, "depth")).mean() for n in numbers])
    if not len(shares):
        return "none"
    long, named = np.count_nonzero(shares > 0.5), ", ".join(map(repr, product.given_names))
    return f"{len(shares)} traced, with {long} along over half of the line" + (
        named and f"; named {named}"
    )


def _archive_picks(product: Product) -> list[str]:
    lines = []
    for name, words in _ARCHIVED.items():
        if span := _span(values := product.column(name)):
            unit = "m deep" if name.endswith("depth") else "m"
            lines.append(
                f"{words} in {np.isfinite(values).mean():.0%} of columns, {round(span[0])} to "
                f"{round(span[1])} {unit}"
            )
    return lines + ([] if product.is_echogram else _differences(product))


def _differences(product: Product) -> list[str]:
    """Return lines on how our bed differs from the input's own."""
    lines, ours = [], product.column("bed_depth")
    for name in ("archive_bed_depth", "archive_thickness"):
        theirs = product.column(name)
        apart = (ours - theirs)[np.isfinite(theirs)]
        if np.isfinite(apart).any():
            usual = np.nanmedian(apart)
            lines.append(
                f"ours is a median of {abs(usual):.0f} m {'deeper' if usual > 0 else 'shallower'} "
                f"than {_ARCHIVED[name]}, and within {_CLOSE:g} m of it in "
                f"{np.mean(np.abs(apart) < _CLOSE):.0%} of its {len(apart):,} columns"
            )
    return lines


def _attenuation_in_words(product: Product) -> str | None:
    rate, doubt = (
        product.attributes.get(name, np.nan) for name in ("attenuation", "attenuation_uncertainty")
    )
    if np.isnan(rate):
        return None
    return f"{rate:.1f} ± {doubt:.2g}" if np.isfinite(doubt) else f"{rate:.1f}"


def _antennas_in_words(antennas: Antennas | None) -> str:
    assert antennas is not None
    receiver, transmitter = (
        ":".join(f"{metres:.3f}" for metres in offset or ())
        for offset in (antennas.receiver, antennas.transmitter)
    )
    return f"{antennas.name} at {receiver}" + (f", hearing {transmitter}" if transmitter else "")


def _span(values: Floats) -> tuple[float, float] | None:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if len(known) else None


def _date(time: Floats | None) -> str | None:
    if time is None or not np.isfinite(time[0]) or time[0] < 0:
        return None
    return datetime.fromtimestamp(time[0], UTC).isoformat(timespec="seconds")


def _firn_spans(stack: Stack, distance: Floats) -> dict[str, tuple[float, float] | None]:
    """Return the least and greatest air content and firn correction, to the centimetre."""
    air, correction = (
        (float(each.min().round(2)), float(each.max().round(2)))
        if np.isfinite(each).all()
        else None
        for each in firn_variables(stack, distance).values()
    )
    return {"firn_air_content_m": air, "firn_correction_range_m": correction}
