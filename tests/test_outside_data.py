"""Lines made outside the project, with answers found independently. Skipped if they are absent."""

import shutil

import h5py
import numpy as np
import pytest
from scenes import ROOT

import sarfocus
from sarfocus.readers.firn_profile import load_stack
from sarfocus.settings import Settings

DATA = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the outside data are not here")


def peaks(path, points, within, **settings):
    product = sarfocus.focus(DATA / path, window="none", no_bed=True, **settings)
    found = [sarfocus.measure_peak(product, *point) for point in points]
    for peak, (distance, depth) in zip(found, points, strict=True):
        assert np.hypot(peak.distance - distance, peak.depth - depth) < within
    return found


def test_measured_pipes():
    points = [(8.34, 2.14), (15.16, 2.04), (16.10, 2.05), (18.10, 1.38), (20.22, 0.95)]
    found = peaks("measured_pipes.h5", points, 0.1, no_firn=True, ice_index=1.817, aperture=90)
    assert max(peak.along.width for peak in found) < 0.35
    result = sarfocus.fit(
        DATA / "measured_pipes.h5", no_firn=True, along=(7, 21), depth=(0.7, 2.4, 1)
    )
    assert result.value == pytest.approx(1.817, abs=0.1)


def test_measured_layers():
    points = [(29.5, 50.75), (49, 55.5), (69.5, 60.5), (89, 65.75), (19.5, 79.75), (39.5, 85.75)]
    points += [
        (60.5, 91.5),
        (80.5, 97.5),
        (29.5, 114.75),
        (50, 124.75),
        (70.5, 134.25),
        (90.5, 143.75),
    ]
    found = peaks(
        "measured_layers.h5", points, 1, layers=["73.3:4.27", "31:2.315"], ice_index=1, aperture=12
    )
    assert max(peak.along.width for peak in found) <= 3.5


def test_full_wave_firn():
    (peak,) = peaks("fullwave_firn.h5", [(104, 100)], 0.5, layers=["40:1.3"], aperture=90)
    power = sarfocus.focus(DATA / "fullwave_firn.h5", no_firn=True, aperture=90, window="none")[
        "power_db"
    ]
    assert peak.level_db - power.max() == pytest.approx(9, abs=1)
    assert power.max("distance").idxmax() == pytest.approx(90, abs=1.5)
    assert sarfocus.fit(DATA / "fullwave_firn.h5", layers=["40:1.3"]).value == pytest.approx(
        1.78, abs=0.02
    )


def test_undulating_surface(tmp_path):
    points, settings = [(800, 600), (900, 2400)], {"aperture": 40, "along": (750, 950)}
    tracked = shutil.copyfile(DATA / "undulating_surface.h5", tmp_path / "tracked.h5")
    with h5py.File(tracked, "r+") as file:
        del file["clearance"]
    for path in ("undulating_surface.h5", tracked):
        assert max(abs(peak.level_db) for peak in peaks(path, points, 1, **settings)) < 0.3
    (level,) = peaks("undulating_surface.h5", points[1:], 5, surface="level", **settings)
    assert level.level_db == pytest.approx(-8, abs=1)


def test_pasin2_layout():
    found = peaks("pasin2_layout.nc", [(450, 300), (600, 1200), (700, 2000)], 1)
    assert max(abs(peak.level_db) for peak in found) < 0.5


def test_b26_core():
    stack, notes = load_stack(Settings.parse({"firn": DATA / "b26_density.tab"}))
    assert sum(d * (1 - n / 1.78) for d, n in stack.layers) == pytest.approx(10.43, abs=0.005)
    assert not notes
