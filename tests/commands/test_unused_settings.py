"""A setting that a function does not use gets a warning, and the warning is true."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr
from echograms import Flight, open_polar
from scenes import ROOT

import sarfocus
from sarfocus import SarfocusWarning
from sarfocus.errors import holding_warnings
from sarfocus.settings import Settings
from sarfocus.settings.uses import READS

STORED = ROOT / "tests" / "stored"
PULSES, PRODUCT, SWATH = (STORED / name for name in ("pulses_1.h5", "product_1.nc", "swath_1.nc"))

# Each would change a result, or be refused, if it were used.
UNUSUAL = {
    "firn_tolerance": 1e-7,
    "firn_quantity": "index",
    "firn_relation": "looyenga",
    "firn_air_content": 3,
    "ice_index": 1.5,
    "path": "small-angle",
    "surface": "level",
    "surface_source": "echo",
    "surface_dem": "no such map.tif",
    "surface_smoothing": 3,
    "aperture": 7,
    "squint": 9,
    "window": "blackman",
    "depth": (10, 30, 1),
    "along": (40, 60),
    "spacing": 9,
    "looks": 5,
    "no_bed": True,
    "bed_range": (5, 20),
    "bed_guide": "no such guide.csv",
    "no_guide": True,
    "min_confidence": 1,
    "attenuation": 40,
    "swath_angle": 5,
    "swath_step": 3,
    "horizon_guide": PULSES,
    "lever_arm": (3, 0, 9),
    "system_delay": 2e-7,
    "antenna_separation": 40,
    "navigation_delay": 0.3,
    "reverse_samples": True,
    "conjugate": True,
    "vertical_phase": "removed",
    "range_window": "none",
    "reader": {"altitude": 7},
    "channels": [9],
    "beamformer": "standard",
    "antennas": "pasin2",
    "receiver_offsets": [(0, 5, 9)],
    "transmitter_offsets": [(0, 5, 9)],
    "channel_errors": [{"channel": 1, "gain": 9}],
    "bursts": "keep",
    "interference": "keep",
    "coherent_noise": "remove",
    "sidelobes": "keep",
    "record_window": "keep",
    "kernel": "reference",
    "block_size": 3,
    "threads": 1,
    "overwrite": True,
}


def outcome(name, source, folder, **settings):
    """In a form that can be compared."""
    if name == "export":
        return sarfocus.export(source, folder / "out.csv", **settings).read_text()
    result = getattr(sarfocus, name)(source, **settings)
    if isinstance(result, xr.Dataset):
        return {key: variable.values for key, variable in result.variables.items()}
    return (
        dataclasses.asdict(result)
        if dataclasses.is_dataclass(result)
        else {**result, "settings": 0}
    )


def test_every_setting_is_tried():
    assert set(Settings.model_fields) - set(UNUSUAL) == {"version", "layers", "firn", "no_firn"}


@pytest.mark.parametrize(
    ("name", "kind", "own"),
    [
        ("focus", "pulses", {}),
        ("info", "line of pulses", {}),
        ("calibrate", "pulses", {}),
        ("range_doppler", "pulses", {"bed_depth": 60}),
        ("fit", "pulses", {"depth": (40, 80, 2), "limits": (1.7, 1.9)}),
        ("pick", "product", {}),
        ("pick", "echogram", {}),
        ("horizons", "echogram", {}),
        ("info", "product", {}),
        ("info", "echogram", {}),
        ("info", "swath", {}),
        ("export", "product", {}),
        ("export", "echogram", {}),
        ("export", "swath", {}),
    ],
)
def test_what_is_said_to_have_no_effect_has_none(name, kind, own, tmp_path):
    source = {"product": PRODUCT, "swath": SWATH}.get(kind, PULSES)
    if kind == "echogram":
        source = open_polar(tmp_path / "frame.mat", Flight(count=120))
    if name in ("focus", "range_doppler", "fit"):
        own = own | {"layers": ["100:1.3"]}
    used = set(next((names for on, names in READS[name].items() if on.endswith(kind))))
    idle = {k: v for k, v in UNUSUAL.items() if k not in used}
    if name == "export":
        del idle["spacing"]  # which is an argument of its own
    with holding_warnings():
        plain = outcome(name, source, tmp_path, **own)
    with holding_warnings() as notes:
        np.testing.assert_equal(outcome(name, source, tmp_path, **own, **idle), plain)
    said = " ".join(note for note in notes if note.startswith(f"{name} does not use"))
    assert set(said.replace(",", " ").split()) & set(UNUSUAL) == set(idle)


def test_the_warning_points_at_the_caller_s_line():
    with pytest.warns(SarfocusWarning) as caught:
        sarfocus.info(PRODUCT, Lever_Arm="0:0:1", aperture=40, squint=2)
    assert [(str(each.message), each.filename) for each in caught] == [
        ("info does not use aperture, squint, so they have no effect", __file__),
        ("info does not use lever_arm on a product, so it has no effect", __file__),
    ]


def test_a_config_may_hold_settings_for_other_functions(tmp_path):
    (tmp_path / "all.yaml").write_text("aperture: 40\nswath_angle: 10\nbursts: keep\n")
    with warnings.catch_warnings(action="error"):
        sarfocus.info(PRODUCT, config=tmp_path / "all.yaml", version=1)


@pytest.mark.parametrize("name", ["info", "pick"])
def test_a_product_s_depths_cannot_be_moved(name):
    with pytest.warns(SarfocusWarning, match="fixed by the ice model that made it"):
        getattr(sarfocus, name)(PRODUCT, ice_index=1.5)


def test_one_setting_can_leave_another_idle(tmp_path):
    with pytest.warns(SarfocusWarning) as caught:
        sarfocus.focus(
            PULSES, no_firn=True, no_bed=True, bed_range=(20, 50), firn_relation="looyenga"
        )
    assert [str(each.message).partition(", so")[0] for each in caught] == [
        "focus does not use bed_range with no_bed",
        "focus does not use firn_relation without a firn profile",
    ]
    (core := tmp_path / "core.csv").write_text("depth,density\n0,400\n60,910\n")
    sarfocus.focus(PULSES, bed_range=(20, 90), firn=core, firn_relation="looyenga")
