"""Virtual pulses and runs, on lines that are smooth and deep enough for long groups."""

import dataclasses

import numpy as np
import pytest
from focusing.fast.test_against_reference import jittered, mismatch, with_hole
from scenes import C, error_db, focus_pulses, make_focuser, noise_pulses

from sarfocus.focusing.fast import groups
from sarfocus.focusing.fast.groups import VIRTUAL_PLACES, mixing_weights
from sarfocus.focusing.fast.plan import make_plan
from sarfocus.focusing.fast.records import BANDWIDTH_MARGIN

DEEP = {"count": 2600, "samples": 640}
ROWS = {"depth": "1500:1600:3", "along": "700:1100"}


def late(pulses, metres):
    return dataclasses.replace(pulses, start_time=pulses.start_time + 2 * metres / C)


def served(pulses, **settings):
    """Return the share of the deepest slab's groups with virtual pulses, and their size."""
    plan = make_plan(next(make_focuser(pulses, **settings).tasks()).blocks[0])
    chords = plan.groupings[plan.slabs["grouping"][-1]]
    return np.isfinite(plan.bounds.motion_bandwidth(chords)).mean(), np.median(chords.counts)


def test_mixing_weights_interpolate_a_phase_that_turns_within_the_margin():
    along, cycles = np.linspace(-1, 1, 201), np.linspace(0, BANDWIDTH_MARGIN, 50)
    found = mixing_weights(along) @ np.exp(2j * np.pi * np.outer(VIRTUAL_PLACES, cycles))
    assert error_db(found, np.exp(2j * np.pi * np.outer(along, cycles))) < -55
    np.testing.assert_allclose(mixing_weights(VIRTUAL_PLACES), np.eye(12), atol=1e-3)


@pytest.mark.parametrize("window", ["hann", "none"])
@pytest.mark.slow(keep=1)
def test_the_virtual_pulses_are_what_is_summed(window, monkeypatch):
    """Mixing each pulse into the wrong end of its chord must spoil the image."""
    pulses, settings = noise_pulses(**DEEP), ROWS | {"window": window}
    usual = focus_pulses(pulses, **settings)
    monkeypatch.setattr(groups, "mixing_weights", lambda along: mixing_weights(-along))
    assert error_db(focus_pulses(pulses, **settings), usual) > -3


@pytest.mark.parametrize(
    ("change", "share"),
    [
        (lambda pulses: pulses, 1),
        (lambda pulses: jittered(pulses, 0.001), 1),
        (lambda pulses: jittered(pulses, 0.02), 0),
        (lambda pulses: late(pulses, 9 * np.sin(np.arange(len(pulses)) / 150)), 1),
        (lambda pulses: late(pulses, 2.0 * (np.arange(len(pulses)) % 2)), 0),
        (lambda pulses: with_hole(pulses, slice(1000, 1600, 7)), 1),
    ],
    ids=["smooth", "a millimetre", "jitter", "sliding start", "ragged start", "blank pulses"],
)
@pytest.mark.slow(keep=2)
def test_virtual_pulses_serve_only_where_they_can_follow_the_pulses(change, share):
    pulses = change(noise_pulses(**DEEP))
    settings = ROWS | {"record_window": "keep"}
    assert served(pulses, **settings)[0] == pytest.approx(share, abs=0.1)
    assert mismatch(pulses, **settings) < -53


def test_dense_pulses_make_large_groups():
    pulses, settings = noise_pulses(8000, 300, spacing=0.12), {"depth": "700:760:3"}
    settings |= {"along": "400:560"}
    share, size = served(pulses, **settings)
    assert share > 0.9 and size > 100
    assert mismatch(pulses, **settings) < -53


@pytest.mark.parametrize("window", ["hann", "none"])
@pytest.mark.parametrize(("depth", "start"), [("830:910:2", 0), ("330:410:2", 700)])
@pytest.mark.slow(keep=1)
def test_each_row_by_a_record_s_end_is_accurate(depth, start, window):
    """Those rows are summed in runs, with rays from the nodes."""
    pulses = late(noise_pulses(count=1500), start)
    settings = {"depth": depth, "along": "400:600", "window": window, "aperture": 50}
    fast = focus_pulses(pulses, spacing=0.8, **settings)[::13]
    truth = focus_pulses(pulses, spacing=10.4, kernel="reference", **settings)
    assert 0 < np.isnan(truth).mean() < 0.6
    for first in np.flatnonzero(np.isfinite(truth).all(axis=0))[:-3:4]:
        assert error_db(fast[:, first : first + 4], truth[:, first : first + 4]) < -50


def smooth_case(seed):
    """A line that is steady enough for virtual pulses, or nearly so, and its settings."""
    random = np.random.default_rng([seed, 1])

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    frequency = one_of(60e6, 150e6, 150e6, 400e6)
    scale, count = 150e6 / frequency, 3000
    pulses = noise_pulses(
        count,
        samples=500,
        height=one_of(0, 60, 340, 340, 900) * scale,
        frequency=frequency,
        spacing=one_of(0.15, 0.5, 0.9) * scale,
        uneven=one_of(0, 0, 0.6),
        motion=one_of(0, 1, 4),
        relief=one_of(0, 5, 15),
        seed=seed,
    )
    pulses = jittered(pulses, one_of(0, 0, 0.001, 0.003, 0.006) * scale, seed)
    pulses = late(pulses, one_of(0, 0, 20) * scale * np.sin(np.arange(count) / 200))
    top, step = one_of(100, 600, 1200, 1480) * scale, one_of(1, 3, 7) * scale
    return with_hole(pulses, one_of(slice(0), slice(0), slice(1000, 1400, 5))), {
        "depth": (top, top + 39 * step, step),
        "aperture": one_of(10, 30, 30, 68),
        "squint": one_of(0, 0, -10, 20),
        "window": one_of("hann", "hann", "none", "hamming", "blackman"),
        "surface": one_of("follow", "follow", "level"),
        "record_window": "keep",
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow(keep=1)
def test_matches_on_random_smooth_lines(seed):
    pulses, settings = smooth_case(seed)
    assert mismatch(pulses, **settings) < -50
