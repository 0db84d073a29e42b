"""What a pulses file or a product holds, as plain values whose names carry their units."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, holding_warnings
from sarfocus.focusing.focuser import widest_aperture
from sarfocus.focusing.grid import check_length, record_depths
from sarfocus.focusing.optics import Optics
from sarfocus.numerics import Booleans, Floats
from sarfocus.picking.withheld import describe_spoilt, describe_unknown_rate
from sarfocus.preprocessing.calibration.findings import (
    calibration_attributes,
    corrections,
    describe_calibration,
)
from sarfocus.preprocessing.cleaning.summary import describe_cleaning
from sarfocus.preprocessing.firn import firn_source
from sarfocus.preprocessing.opening import open_line
from sarfocus.preprocessing.records import Inputs
from sarfocus.product import Product, describe_bed, describe_left_out
from sarfocus.pulses import Antennas
from sarfocus.settings import Settings
from sarfocus.workflows.ice_summary import describe_ice, firn_spans

_CLOSE = 50.0  # m
_ARCHIVED = {
    "archive_surface_depth": "its surface pick",
    "archive_bed_depth": "its bed pick",
    "archive_thickness": "its published thickness",
}


def summarise_pulses(path: Inputs, settings: Settings) -> dict[str, Any]:
    with holding_warnings(), open_line(path, settings) as opened:
        line, pulses, radar = opened.line, opened.line.pulses, opened.line.pulses.radar
    warnings = list(opened.warnings)
    try:
        check_length(line, settings, Optics(opened.stack, line.on_ground, settings.path, True))
    except SarfocusError as error:
        warnings.append(str(error))
    optics = Optics(opened.stack, line.on_ground, settings.path, True)
    course = line.ground.coordinates(np.linspace(0, line.length, 1001))
    names = ("longitude_deg", "latitude_deg") if line.ground.geodetic else ("x_m", "y_m")
    return {
        "kind": "pulses",
        "simulated": pulses.simulated,
        "read_as": list(pulses.reading),
        "pulses": len(pulses),
        "channels": [_describe(each.pulses.antennas) for each in line.channels] or None,
        "samples": int(radar.sample_count),
        "carrier_frequency_mhz": radar.carrier_frequency / 1e6,
        "bandwidth_mhz": radar.bandwidth / 1e6,
        "sample_rate_mhz": 1e-6 / radar.sample_interval,
        "twtt_us": span_of(np.append(pulses.start_time, pulses.start_time + radar.duration) * 1e6),
        "depth_m": record_depths(line, optics),
        "length_m": line.length,
        "pulse_spacing_m": line.spacing,
        "widest_aperture_deg": widest_aperture(line, optics.antenna_index),
        **{name: span_of(values) for name, values in zip(names, course.T, strict=True)},
        "start": _date(line.time),
        "speed_m_per_s": line.speed,
        "clearance_m": (0.0, 0.0) if line.on_ground else span_of(line.clearance),
        "surface_elevation_m": span_of(line.altitude - line.clearance),
        "surface_source": line.surface_source,
        "surface_smoothing_m": line.smoothing,
        "firn_source": firn_source(settings, pulses),
        "firn_layers": len(opened.stack.layers),
        "firn_correction_m": opened.stack.firn_correction,
        **firn_spans(opened.stack, line.distance),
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
        "distance_m": span_of(product.distance),
        "depth_m": span_of(product.depth),
        "start": _date(product.column("time")),
        "firn_source": attributes.get("firn_source"),
        **firn_spans(product.stack, product.distance),
        "bed": bed_summary(product),
        **bed_shares(
            bed, product.doubtful if product.is_picked else None, product.settings.min_confidence
        ),
        "attenuation_db_per_km": _attenuation(product),
        "bed_guide_rows": attributes.get("bed_guide", "").count("\n") - 1
        if "bed_guide" in attributes
        else None,
        "bed_depth_m": span_of(bed),
        "layer_dips": attributes.get("layer_dips"),
        "horizons": _horizons(product) if product.has_dips else None,
        "archive_picks": _archive_picks(product) or None,
        "archive_bed_depth_m": span_of(product.column("archive_bed_depth")),
        "settings": [f"{name}: {value}" for name, value in chosen.items()],
        "surface_source": attributes.get("surface_source"),
        "time_zero": attributes.get("time_zero_source"),
        "calibration": corrections(attributes) if "calibration" in attributes else None,
        "cleaning": product.notes("cleaning"),
        "warnings": product.warnings,
    }


def summary_of(product: Product, repicked: bool = False) -> list[str]:
    """A few lines on how a product was made."""
    lines = [describe_ice(product)]
    if not repicked:
        lines.append(describe_calibration(product.attributes))
        if not product.from_pulses and "time_zero_source" in product.attributes:
            lines.append(f"Time zero: {product.attributes['time_zero_source']}.")
        lines.append(f"Surface: {product.attributes.get('surface_source')}.")
    if not repicked and product.from_pulses:
        lines.append(f"Cleaned: {describe_cleaning(product.notes('cleaning'), product.settings)}")
    lines.append(f"Bed: {bed_summary(product)}.")
    if product.has_dips:
        lines += [f"Dips: {product.attributes['layer_dips']}.", f"Horizons: {_horizons(product)}."]
    lines += [f"Against the archive: {words}." for words in _differences(product)]
    if "±" in (_attenuation(product) or ""):
        lines.append(f"Attenuation: {_attenuation(product)} dB/km, one way (95%).")
        if product.doubtful.any():
            left_out = describe_left_out(product.doubtful, product.settings.min_confidence)
            lines.append(f"The attenuation fit leaves out {left_out}.")
    return lines + describe_unknown_rate(product) + describe_spoilt(product)


def bed_summary(product: Product) -> str:
    if product.settings.no_bed or not product.is_picked:
        has_own = np.isfinite(product.column("bed_depth")).any()
        return "not looked for" + "; the input's own picks stand in" * bool(has_own)
    least = product.settings.min_confidence
    return describe_bed(product.column("bed_depth"), product.doubtful, least)


def bed_shares(depth: Floats, doubtful: Booleans | None, least: float) -> dict[str, float | None]:
    """`doubtful` is None for an archive's picks, whose confidence is unknown."""
    picked = np.isfinite(depth)
    confident = None if doubtful is None else float(100 * (picked & ~doubtful).mean())
    return {
        "bed_picked_percent": float(100 * picked.mean()),
        "bed_confident_percent": confident,
        "min_confidence": None if doubtful is None else least,
    }


def _horizons(product: Product) -> str:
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
        if span := span_of(values := product.column(name)):
            lines.append(
                f"{words} in {np.isfinite(values).mean():.0%} of columns, {round(span[0])} to "
                f"{round(span[1])} m" + " deep" * name.endswith("depth")
            )
    return lines + ([] if product.is_echogram else _differences(product))


def _differences(product: Product) -> list[str]:
    """How our bed differs from the input's own."""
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


def _attenuation(product: Product) -> str | None:
    rate, doubt = (
        product.attributes.get(name, np.nan) for name in ("attenuation", "attenuation_uncertainty")
    )
    if np.isnan(rate):
        return None
    return f"{rate:.1f} ± {doubt:.2g}" if np.isfinite(doubt) else f"{rate:.1f}"


def _describe(antennas: Antennas | None) -> str:
    assert antennas is not None
    receiver, transmitter = (
        ":".join(f"{metres:.3f}" for metres in offset or ())
        for offset in (antennas.receiver, antennas.transmitter)
    )
    return f"{antennas.name} at {receiver}" + (f", hearing {transmitter}" if transmitter else "")


def span_of(values: Floats) -> tuple[float, float] | None:
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if len(known) else None


def _date(time: Floats | None) -> str | None:
    if time is None or not np.isfinite(time[0]) or time[0] < 0:
        return None
    return datetime.fromtimestamp(time[0], UTC).isoformat(timespec="seconds")
