"""Arrays, simulated with PASIN2's antennas and 4° of roll."""

import json

import h5py
import numpy as np
import pytest
from scenes import SPARSE, C, error_db, image_of, level_db, write_file
from scipy.optimize import minimize

import sarfocus
from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.focusing.fast.merging import Merger
from sarfocus.focusing.focuser import Focuser
from sarfocus.focusing.tasks import sum_block, sum_channels
from sarfocus.io.settings_file import read_config
from sarfocus.preprocessing.opening import open_line
from sarfocus.pulses import PASIN2
from sarfocus.settings import Settings

SCENE = {
    "antennas": "pasin2",
    "radar": {"start_time": 1.5e-6, "samples": 310, "beam": 40},
    "flight": {"length": 900, "heave": "2:700", "sway": "3:1100", "roll": "4:500"},
    "surface": {"amplitude": 30, "diffuse": 0.1, "undulation": "2:2000"},
    "targets": [{"distance": 450, "depth": 150}, {"distance": 450, "depth": 900}],
    "noise": 0.3,
}
RANDOM = np.random.default_rng(0)
ERRORS = [
    {
        "channel": name,
        "gain": gain,
        "phase": RANDOM.uniform(-180, 180),
        "delay": RANDOM.uniform(-6e-9, 6e-9),
    }
    for name, gain in zip(PASIN2, RANDOM.permutation(np.linspace(-2.5, 2.5, 12)), strict=True)
]
POINTS = {"along": "450:450", "depth": "150:900:750", "no_bed": True}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path = tmp_path_factory.mktemp("array") / "array.h5"
    sarfocus.simulate(path, SCENE)
    return path


def contents(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def levels(source, **settings):
    return sarfocus.focus(source, **POINTS | settings)["power_db"].values[0]


def test_a_simulated_channel_takes_the_least_time_from_transmitter_to_receiver(tmp_path):
    target = {"distance": 100, "depth": 600, "offset": 250}
    flight = {"length": 200, "roll": "4:400"}
    sarfocus.simulate(
        tmp_path / "a.h5",
        {
            "antennas": "pasin2",
            "flight": flight,
            "radar": {"samples": 320},
            "targets": [target],
            "surface": {"cross_slope": 2},
        },
    )
    data, pulse, tilt = contents(tmp_path / "a.h5"), 100, np.tan(np.radians(2))
    roll = np.radians(data["roll"][pulse])

    def one_way(offset):
        forward, right, down = offset
        start = [data["x"][pulse] + forward, right * np.cos(roll) - down * np.sin(roll)]

        def length(free):
            plan = np.array([start, free[:2], free[2:], (100, 250)])
            z = np.append(
                340 - right * np.sin(roll) - down * np.cos(roll), tilt * plan[1:, 1] - [0, 100, 600]
            )
            return np.linalg.norm(np.diff(np.column_stack([plan, z]), axis=0), axis=1) @ [
                1,
                1.3,
                1.78,
            ]

        return minimize(length, [80, 100, 85, 130], tol=1e-12).fun

    for channel in (0, 5, 11):
        path = one_way(data["receiver_offset"][channel]) + one_way(
            data["transmitter_offset"][channel]
        )
        peak = data["echo"][channel, pulse, round(path / C * 24e6)]
        assert abs(np.angle(peak * np.exp(2j * np.pi * 150e6 * path / C))) < 0.02


def test_points_focus_to_one_and_the_noise_falls(line):
    np.testing.assert_allclose(levels(line), 0, atol=0.15)
    quiet = {"along": "300:600", "depth": "400:700:6", "no_bed": True}
    one, all_ = (
        level_db(image_of(sarfocus.focus(line, **quiet, channels=c))) for c in ("b6", None)
    )
    assert one - all_ == pytest.approx(10.8, abs=0.4)


@pytest.mark.parametrize(
    "settings", [{}, {"window": "none", "squint": 8, "channels": "1,7,12"}], ids=str
)
@pytest.mark.slow(keep=1)
def test_the_fast_kernel_matches_the_reference(line, tmp_path, settings):
    data = contents(line)
    data["echo"] = RANDOM.normal(size=(*data["echo"].shape, 2)).astype("f4").view("c8")[..., 0]
    data["heading"], data["pitch"] = data["heading"] + 6, data["roll"] / 2
    path = write_file(tmp_path / "a.h5", data)
    settings |= {"depth": "5:905:180", "along": "300:600", "no_bed": True}
    fast = image_of(sarfocus.focus(path, spacing=1.5, **settings))
    assert (
        error_db(
            fast[::20], image_of(sarfocus.focus(path, spacing=30, kernel="reference", **settings))
        )
        < -50
    )


@pytest.mark.parametrize(
    ("radar", "settings"),
    [
        ({}, {}),
        ({}, {"squint": 8, "aperture": 12}),
        ({}, {"aperture": 60, "surface": "level"}),
        ({"real": True, "sample_rate": 120e6, "samples": 900}, {}),
    ],
    ids=str,
)
@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("warned")  # of the blank pulses
def test_merged_channels_give_the_sum_of_them_all(tmp_path, radar, settings):
    """On noise, with a crab, a shaking aircraft, a gap, and rows beyond both ends of the record."""
    radar = {"start_time": 2.3e-6, "samples": 180} | radar
    scene = {"radar": radar, "flight": SCENE["flight"], "surface": {"undulation": "5:2000"}}
    sarfocus.simulate(tmp_path / "a.h5", scene | {"antennas": "pasin2", "noise": 1})
    random = np.random.default_rng(1)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["heading"][:] += random.normal(7, 0.2, len(file["heading"]))
        file["echo"][:, 500:700], file["echo"][2, 900:903] = 0, 0
    settings = Settings.parse(settings | {"depth": "0:700:35", "spacing": 2, "block_size": 999})
    with open_line([tmp_path / "a.h5"], settings) as opened:
        blocks = next(Focuser.of(opened.line, settings, opened.stack).tasks()).blocks
        merger, merged, each = Merger.of(blocks), sum_channels(blocks), list(map(sum_block, blocks))
    assert len(merger.chosen) <= 8 and not merger.rows[[0, -1]].any()
    echo, weight = np.sum(each, axis=0)
    seen = weight.real > 0.01
    assert error_db(merged.echo[seen] / merged.weight[seen], echo[seen] / weight[seen]) < -53
    full = weight.real > 0.5 * weight.real.max(axis=1, keepdims=True)
    assert error_db(merged.echo[full] / merged.weight[full], echo[full] / weight[full]) < -53


def test_calibration_finds_each_receiver_a_slip_and_a_dead_channel(cli, tmp_path):
    slip = ERRORS[8] | {
        "phase": ERRORS[8]["phase"] + 90,
        "delay": ERRORS[8]["delay"] + 8.3e-9,
        "from_pulse": 617,
    }
    sarfocus.simulate(tmp_path / "a.h5", SCENE | {"faults": {"channels": [*ERRORS, slip]}})
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["echo"][3] = RANDOM.normal(0, 0.2, file["echo"].shape[1:]) + 0j
        slipped = file["time"][616:618]
    with pytest.warns(SarfocusWarning, match="P4 is dead"):
        np.testing.assert_allclose(levels(tmp_path / "a.h5"), 0, atol=0.4)

    assert "P4 is dead" in cli("calibrate", "a.h5", "-o", "cal.yaml").err
    settings = read_config(tmp_path / "cal.yaml")
    assert "P4" not in settings.channels and (tmp_path / "cal.png").exists()
    truth = [*ERRORS[:3], *ERRORS[4:9], slip, *ERRORS[9:]]
    assert slipped[0] < settings.channel_errors[8].from_time < slipped[1]
    for name, limit in [("gain", 0.3), ("delay", 1.5e-9)]:
        assert (
            np.ptp(
                [
                    getattr(found, name) - given[name]
                    for found, given in zip(settings.channel_errors, truth, strict=True)
                ]
            )
            < 2 * limit
        )
    np.testing.assert_allclose(levels(tmp_path / "a.h5", config=tmp_path / "cal.yaml"), 0, atol=0.4)
    with pytest.warns(SarfocusWarning, match="channels disagree"):
        assert levels(tmp_path / "a.h5", channels=settings.channels, channel_errors=[]).max() < -3


def test_mvdr_cancels_clutter_and_spares_the_bed(tmp_path):
    scene = SCENE | {
        "targets": [],
        "noise": 0.02,
        "flight": SCENE["flight"] | {"length": 480} | SPARSE,
    }
    scene["radar"] = {"start_time": 2.2e-6, "samples": 160, "beam": 34}
    scene["surface"] = {"clutter": "0.3:1100:12"}
    scene["bed"] = {"profile": ["0:420"], "width": 200, "spacing": 8, "amplitude": 1}
    sarfocus.simulate(tmp_path / "a.h5", scene)
    standard, adaptive = (
        sarfocus.focus(
            tmp_path / "a.h5", along="160:320", depth="60:440:4", no_bed=True, beamformer=name
        )
        for name in ("standard", "mvdr")
    )

    def change(top, bottom):
        return np.subtract(
            *(level_db(image_of(p.sel(depth=slice(top, bottom)))) for p in (adaptive, standard))
        )

    assert change(60, 180) < -10 and abs(change(412, 428)) < 0.7


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn_report")
def test_files_of_one_line_are_channels(cli, line, tmp_path):
    data = contents(line)
    single = data | dict.fromkeys(["receiver_offset", "transmitter_offset", "channel_name"])
    paths = [
        write_file(tmp_path / f"line_{n}.h5", single | {"echo": data["echo"][k]})
        for k, n in [(0, "P1"), (11, "SC")]
    ]
    expected = levels(line, channels="P1,SC")
    np.testing.assert_allclose(levels(paths, antennas="pasin2"), expected, atol=1e-3)
    given = {
        "receiver_offsets": data["receiver_offset"][[0, 11]].tolist(),
        "transmitter_offsets": data["transmitter_offset"][:1].tolist(),
    }
    np.testing.assert_allclose(levels(paths, **given), expected, atol=1e-3)
    assert (
        len(json.loads(cli("info", *paths, "--antennas", "pasin2", "--json").out)["channels"]) == 2
    )
    (tmp_path / "b.yaml").write_text(
        "output_dir: out\nfigures: []\n"
        "lines: [{name: a, input: [line_*.h5], antennas: pasin2, along: 440:460}]"
    )
    assert "1 done" in cli("batch", "b.yaml").out
    assert cli("doppler", line, "-o", "a.png", "--bed-depth", 900, "--dpi", 40).status == 0

    other = write_file(
        tmp_path / "other_P2.h5", single | {"echo": data["echo"][1], "x": data["x"] + 900}
    )
    for source, settings, cause in [
        (paths, {}, "no antenna position"),
        (
            [paths[0], other],
            {"antennas": "pasin2"},
            "not channels of one line, since their positions",
        ),
        (line, {"channels": "13"}, "but the channels are P1"),
        (paths[0], {"beamformer": "mvdr"}, "needs several channels"),
        (write_file(tmp_path / "b.h5", data | {"roll": None}), {}, "needs its attitude"),
        (
            write_file(
                tmp_path / "c.h5", single | {"receiver_offset": data["receiver_offset"][:5]}
            ),
            {},
            "5 rows but echo has 12 channels",
        ),
    ]:
        with pytest.raises(SarfocusError, match=cause):
            levels(source, **settings)
