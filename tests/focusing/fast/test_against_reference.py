"""The fast kernel against the reference, on white noise."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scenes import (
    error_db,
    focus_pulses,
    image_from,
    make_focuser,
    noise_pulses,
    refocused,
    with_echoes,
    with_navigation,
)

from sarfocus.focusing import block
from sarfocus.focusing.fast.plan import make_plan
from sarfocus.numerics.workers import thread_workers

CORE = [(4, index) for index in 1.78 - 0.45 * np.exp(-np.arange(30) / 8)]
LONG = {"count": 3000, "samples": 900}


def mismatch(pulses, **settings):
    """The reference is slow, so it checks a dozen or so of the columns."""
    fast = make_focuser(pulses, **settings)
    axis = fast.grid.distance
    every = axis.count // 12 | 1
    sparse = refocused(fast, spacing=axis.step * every, kernel="reference")
    return error_db(image_from(fast)[::every], image_from(sparse))


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ({}, {"depth": "0:800:100"}),
        ({}, {"depth": "0:800:100", "window": "none"}),
        ({}, {"depth": "-20:260:4"}),  # rows close enough to share rays, across two interfaces
        ({}, {"depth": "-330:900:111", "squint": 30, "window": "blackman"}),
        ({}, {"depth": "760:840:5", "window": "hamming"}),  # the record ends here
        ({}, {"depth": "2:400:39", "layers": CORE, "aperture": 60}),
        ({}, {"depth": "50:400:100", "aperture": 1, "spacing": 3}),
        ({}, {"depth": "50:400:100", "path": "polynomial", "aperture": 10}),
        (LONG, {"depth": "100:2800:900", "aperture": 90, "along": "700:1400"}),
        (LONG, {"depth": "100:2800:900", "aperture": 86, "path": "small-angle", "window": "none"}),
        ({"height": 0}, {"depth": "1:600:66", "aperture": 90}),
        ({"height": 0}, {"depth": "1:600:66", "aperture": 90, "squint": -30, "window": "none"}),
        ({"height": 0}, {"depth": "10:300:30", "layers": ["40:2.5", "30:1.5"], "ice_index": 1.2}),
        ({"height": 0.5}, {"depth": "0:600:66", "aperture": 90, "squint": 30}),
        ({"height": 10}, {"depth": "0:200:20", "aperture": 90, "window": "none"}),
        ({"height": 1000, **LONG}, {"depth": "0:900:300", "aperture": 60, "squint": -20}),
        ({"relief": 12}, {"depth": "0:700:100", "surface": "level", "aperture": 50}),
        ({"height": 2, "relief": 15}, {"depth": "50:700:100", "surface": "level", "aperture": 90}),
        ({"height": 0.3, "jitter": 0.3}, {"depth": "50:700:100", "aperture": 60}),
        ({"uneven": 0.9, "jitter": 0.2}, {"depth": "0:700:100", "window": "none"}),
        ({"frequency": 60e6, "spacing": 1.5}, {"depth": "0:2000:300", "aperture": 70}),
        (
            {"frequency": 1e9, "spacing": 0.1, "height": 100, **LONG},
            {"depth": "0:300:75", "aperture": 90},
        ),
    ],
    ids=str,
)
def test_matches_the_reference(line, settings):
    assert mismatch(noise_pulses(**line), **settings) < -50


@pytest.mark.parametrize("smoothing", [None, 40, 0])
def test_matches_over_a_noisy_surface(smoothing):
    pulses = noise_pulses()
    noisy = pulses.navigation.clearance + np.random.default_rng(1).normal(0, 0.1, len(pulses))
    pulses = with_navigation(pulses, clearance=noisy)
    assert mismatch(pulses, depth="0:700:100", surface_smoothing=smoothing) < -50


def test_matches_in_a_turn():
    pulses = noise_pulses(count=1500)
    angle = pulses.navigation.horizontal[:, 0] / 700
    turning = with_navigation(
        pulses, horizontal=700 * np.column_stack([np.sin(angle), 1 - np.cos(angle)])
    )
    assert mismatch(turning, depth="100:700:200", aperture=50) < -50


def with_hole(pulses, hole):
    samples = pulses.echoes.read(0, len(pulses))
    samples[hole] = np.nan
    return with_echoes(pulses, samples)


def test_matches_beside_a_hole_in_the_data():
    holed = with_hole(noise_pulses(count=2600), slice(1024, 1700))
    assert mismatch(holed, depth="0:700:100", along="780:1130") < -50


@pytest.mark.parametrize("window", ["hann", "none", "blackman"])
def test_pixels_that_see_only_the_edge_of_a_beam(window):
    """Each depth has its own edge, so every stretch of columns inside the hole is held to it."""
    pulses = with_hole(noise_pulses(count=1700), slice(500, 1200))
    settings = {"depth": "0:700:100", "along": "400:560", "spacing": 1, "window": window}
    fast, truth = (focus_pulses(pulses, kernel=k, **settings) for k in ("fast", "reference"))
    assert np.isnan(truth).any()
    for first in range(0, 140, 20):
        assert error_db(fast[first : first + 20], truth[first : first + 20]) < -50


def test_a_squinted_beam_at_the_end_of_the_line():
    settings = {"depth": "100:700:100", "along": "60:180", "squint": 20, "aperture": 20}
    assert mismatch(noise_pulses(), **settings) < -50


def jittered(pulses, size, seed=0):
    """Along the track as well as across it and in height."""
    noise, fixes = np.random.default_rng(seed).normal(0, size, (3, len(pulses))), pulses.navigation
    lift = noise[2] * (fixes.clearance > 0)
    return with_navigation(
        pulses,
        horizontal=fixes.horizontal + noise[:2].T,
        altitude=fixes.altitude + lift,
        clearance=fixes.clearance + lift,
    )


@pytest.mark.parametrize(
    ("size", "line"), [(1.0, {}), (2.0, {}), (0.3, {"height": 0, "spacing": 0.1})], ids=str
)
def test_positions_that_jitter_by_more_than_a_step(size, line):
    pulses = jittered(noise_pulses(count=1500, **line), size)
    assert mismatch(pulses, depth="20:700:100") < -50


def random_case(seed):
    """A line and its settings."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    frequency = one_of(60e6, 150e6, 150e6, 400e6)
    scale, height = 150e6 / frequency, one_of(0, 3, 60, 340, 340, 900)
    pulses = noise_pulses(
        count=1400,
        height=height * scale,
        frequency=frequency,
        spacing=one_of(0.2, 0.5, 0.9) * scale,
        uneven=one_of(0, 0, 0.6),
        relief=one_of(0, 5, 15),
        seed=seed,
    )
    pulses = jittered(pulses, one_of(0, 0, 0.02, 0.2, 0.6) * scale, seed)
    top, step = one_of(0, 30, 300) * scale, one_of(0.5, 4, 13) * scale
    return with_hole(pulses, one_of(slice(0), slice(0), slice(500, 900))), {
        "depth": (top, top + 26 * step, step),
        "aperture": one_of(8, 30, 30, 60),
        "squint": one_of(0, 0, -10, 20),
        "window": one_of("hann", "hann", "none", "hamming", "blackman"),
        "surface": one_of("follow", "follow", "level"),
    }


@pytest.mark.parametrize(
    "seed", [0, 1, 2, 176, 1102, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 8))]
)
def test_matches_on_random_lines(seed):
    pulses, settings = random_case(seed)
    assert mismatch(pulses, **settings) < -50


@pytest.mark.parametrize("line", [{"relief": 20, "motion": 3}, {"height": 0, "relief": 20}])
@pytest.mark.parametrize("path", ["intersection", "small-angle"])
def test_no_pulse_in_the_beam_lies_beyond_the_reach(line, path, monkeypatch):
    """Both kernels trust the reach, so comparing them would not show it falling short."""
    pulses, settings = noise_pulses(count=2000, **line), {"depth": "20:700:70", "squint": 15}
    settings |= {"path": path, "window": "none", "aperture": 60, "spacing": 20}
    usual, reach = focus_pulses(pulses, **settings), block._reach
    monkeypatch.setattr(block, "_reach", lambda *arguments: np.add(reach(*arguments), [-40, 40]))
    assert error_db(usual, focus_pulses(pulses, **settings)) < -55


@pytest.mark.parametrize("depth", ["100:700:100", "104:700:4"])
def test_the_usual_line_uses_every_economy(depth):
    plan = make_plan(next(make_focuser(noise_pulses(), depth=depth).tasks()).blocks[0])
    assert plan.slabs["knot_count"].sum() < 150 / 4
    assert plan.slabs["stride"].min() > 2
    assert all(len(chords.group) > 10 * len(chords.first) for chords in plan.groupings)


@pytest.mark.parametrize("looks", [1, 4])
def test_blocks_leave_no_seam_and_threads_change_nothing(looks):
    pulses, settings = noise_pulses(), {"depth": "0:700:10", "looks": looks}

    def power(**extra):
        with thread_workers(extra.get("threads")) as workers:
            pieces = make_focuser(pulses, **settings, **extra).pieces(workers)
            return np.concatenate([10 ** (piece.power_db / 20) for piece in pieces])

    whole = focus_pulses(pulses, block_size=1000, **settings)
    split = focus_pulses(pulses, block_size=37, **settings)
    assert max(error_db(*pair) for pair in zip(split, whole, strict=True)) < -50
    threaded = power(block_size=37, threads=3)
    assert error_db(threaded, power(block_size=1000)) < -50
    np.testing.assert_array_equal(power(block_size=37, threads=1), threaded)


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="AVX2 is an x86 feature")
@pytest.mark.slow
def test_vectorises_and_matches_with_only_avx2(tmp_path):
    """That is also with eight lanes, where the other tests may have sixteen."""
    script = """
from focusing.fast.test_against_reference import *
from sarfocus.focusing.fast.sweep import add_chunk
pulses, settings = noise_pulses(), {"depth": "0:600:200", "along": "200:400"}
cases = [(pulses, settings), *map(random_case, range(3))]
print(max(mismatch(pulses, **settings) for pulses, settings in cases))
code = add_chunk.inspect_asm(add_chunk.signatures[0])
print(sum("vfmadd" in line and "ymm" in line for line in code.splitlines()), code.count("zmm"))
"""
    environment = os.environ | {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+f16c,+sse4.2",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    output = subprocess.check_output([sys.executable, "-c", script], env=environment)
    error, wide_instructions, avx512 = map(float, output.split())
    assert error < -50 and wide_instructions > 200 and avx512 == 0
