"""Where a record window moves and by how much, in records written from a formula."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import C, EchoArray, gaussian

from sarfocus.preprocessing.calibration.sample_axis import Move, _jumps, find_moves, record_delays
from sarfocus.preprocessing.navigation import Track
from sarfocus.pulses import Archive, Navigation, Pulses, Radar

COUNT, SAMPLES, INTERVAL = 600, 320, 1 / 30e6
SAMPLE = INTERVAL * C / 2  # 5 m, and half a range cell
NUMBER = np.arange(COUNT)
CLEARANCE = 400 + 6 * np.sin(NUMBER / 60)
LAYERS = ((95, 0.1), (170, 0.07), (290, 0.1), (345, 0.05), (530, 0.08), (700, 0.1))
NOISE = gaussian(0, COUNT, SAMPLES)
EITHER = pytest.mark.parametrize("phase", [True, False], ids=["pulses", "echogram"])


def after(pulse, size):
    return size * (pulse <= NUMBER)


def flown(
    late=0, phase=True, surface=CLEARANCE, top=None, layers=LAYERS, pulse=0, start=0, others=()
):
    """Every echo comes `late` samples late. Layers lie under `top`; `start` is in metres."""
    ranges = start + SAMPLE * (np.arange(SAMPLES) - np.reshape(late, (-1, 1)))
    top = surface if top is None else top
    echoes = [(surface, 1), (0 * top, pulse), *((top + z, size) for z, size in layers), *others]
    samples = 1e-3 * NOISE + sum(
        np.reshape(size, (-1, 1)) * np.exp(-(((ranges - place[:, None]) / 9) ** 2))
        for place, size in echoes
    )
    samples = samples.astype("c8") if phase else np.abs(samples).astype("f4")
    radar = Radar(150e6, 15e6, INTERVAL, SAMPLES, phase, phase)
    navigation = Navigation(np.outer(NUMBER, [2, 0]), False, 900 + CLEARANCE)
    return Pulses(EchoArray(samples), radar, np.full(COUNT, 2 * start / C), navigation)


def track_of(clearance=CLEARANCE, altitude=900 + CLEARANCE, distance=2.0 * NUMBER):
    foot = np.outer(distance, [1, 0, 0])
    return Track(foot, altitude, distance, clearance, None, NUMBER, NUMBER >= 0, 2.0, None)


def moves_in(pulses, track=None):
    """Return the pulse at which each move is found, and its size in samples."""
    found = find_moves(pulses, track or track_of())
    return [(move.pulse, round(move.later / INTERVAL, 6)) for move in found]


@EITHER
@pytest.mark.parametrize(("pulse", "samples"), [(301, 2), (14, -3), (585, 11), (200, -40)])
def test_a_move_is_found_at_its_pulse_with_its_sign(phase, pulse, samples):
    assert moves_in(flown(after(pulse, samples), phase)) == [(pulse, samples)]


def test_phase_shows_a_move_of_one_sample():
    assert moves_in(flown(after(250, -1))) == [(250, -1)]


def test_a_move_between_samples_is_not_rounded():
    ((_, samples),) = moves_in(flown(after(250, 4.5)))
    assert samples == pytest.approx(4.5, abs=0.05)


@EITHER
def test_moves_that_come_close_together_are_each_measured(phase):
    late = after(200, 5) + after(222, 12) + after(245, -8) + after(500, -9)
    truth = [(200, 5), (222, 12), (245, -8), (500, -9)]
    assert moves_in(flown(late, phase)) == truth


@EITHER
def test_a_move_is_measured_apart_from_a_steep_climb(phase):
    clearance = 300 + 0.8 * NUMBER
    pulses = flown(after(300, -7), phase, clearance)
    assert moves_in(pulses, track_of(clearance, 900 + clearance)) == [(300, -7)]
    assert moves_in(pulses, track_of(None, 900 + clearance)) == [(300, -7)]


@EITHER
@pytest.mark.parametrize("samples", [0, 0.6])
def test_a_window_that_stays_put_has_no_moves(phase, samples):
    assert moves_in(flown(after(300, samples), phase)) == []


@pytest.mark.parametrize(("samples", "moves"), [(1, []), (2, [(300, 2)])])
def test_a_finely_sampled_record_must_jump_by_a_quarter_of_a_cell(samples, moves):
    pulses = flown(after(300, samples))
    assert moves_in(replace(pulses, radar=replace(pulses.radar, bandwidth=5e6))) == moves


def test_an_echogram_s_jump_of_one_sample_may_be_speckle():
    assert moves_in(flown(after(300, 1), False)) == []


@EITHER
@pytest.mark.parametrize("samples", [9, -9])
def test_with_no_clearance_the_layers_show_a_move(phase, samples):
    assert moves_in(flown(after(300, samples), phase), track_of(None)) == [(300, samples)]
    assert moves_in(flown(after(300, samples), phase, layers=()), track_of(None)) == []


def test_the_clearance_shows_a_move_that_has_no_layers():
    assert moves_in(flown(after(300, 9), layers=())) == [(300, 9)]


@EITHER
@pytest.mark.parametrize("step", [45, -45])
@pytest.mark.parametrize("measured", ["truly", "not at all", "without the cliff"])
def test_a_cliff_over_unbroken_layers_is_no_move(phase, step, measured):
    surface = CLEARANCE + after(300, step)
    clearance = {"truly": surface, "not at all": None, "without the cliff": CLEARANCE}[measured]
    assert moves_in(flown(0, phase, surface, CLEARANCE + 50), track_of(clearance)) == []


@EITHER
def test_a_jump_in_the_navigation_is_no_move(phase):
    wrong = CLEARANCE + after(300, 40)
    assert moves_in(flown(0, phase), track_of(wrong, 900 + wrong)) == []


@pytest.mark.parametrize("step", [12, -12])
def test_a_small_jump_in_the_altitude_alone_is_no_move(step):
    track = track_of(CLEARANCE + NOISE[:, 0].real, 900 + CLEARANCE + after(300, step))
    assert moves_in(flown(), track) == []


@pytest.mark.parametrize(("gap", "moves"), [(8, [(300, 9)]), (30, [])])
def test_a_jump_across_a_gap_in_the_line_is_no_move(gap, moves):
    track = track_of(distance=2.0 * NUMBER + after(300, gap))
    assert moves_in(flown(after(300, 9)), track) == moves


@EITHER
@pytest.mark.parametrize("brighter", [NUMBER >= 300, NUMBER < 300], ids=["after", "before"])
def test_a_layer_that_outshines_the_surface_is_no_move(phase, brighter):
    pulses = flown(0, phase, layers=(), others=[(CLEARANCE + 60, 30 * brighter)])
    assert moves_in(pulses) == []


@EITHER
@pytest.mark.parametrize("way", [1, -1])
def test_a_surface_that_fades_over_a_bright_lake_is_no_move(phase, way):
    fading = np.where(way * (300 - NUMBER) > 0, 1, 0.1)
    others = [(CLEARANCE, fading - 1), (CLEARANCE + 780, 0.55)]
    assert moves_in(flown(0, phase, layers=((95, 0.003), (290, 0.003)), others=others)) == []


@EITHER
@pytest.mark.parametrize("samples", [6, -6])
def test_the_transmit_pulse_shows_a_move(phase, samples):
    pulses = flown(after(300, samples), phase, pulse=3, start=-100)
    assert moves_in(pulses, track_of(None)) == [(300, samples)]


@EITHER
@pytest.mark.parametrize("clearance", [CLEARANCE, None], ids=["clearance", "altitude"])
@pytest.mark.parametrize(
    ("late", "samples"),
    [(after(300, -33), -33), (after(300, 33) - 33, 33)],
    ids=["leaves", "enters"],
)
def test_a_transmit_pulse_on_one_side_only_is_not_the_move(phase, clearance, late, samples):
    pulses = flown(late, phase, pulse=2, start=-60)
    assert moves_in(pulses, track_of(clearance)) == [(300, samples)]


@EITHER
@pytest.mark.parametrize("clearance", [CLEARANCE, None], ids=["clearance", "altitude"])
@pytest.mark.parametrize("samples", [-12, -13, 14, -16])
def test_the_flank_of_a_transmit_pulse_at_the_record_s_edge_does_not_measure_the_move(
    phase, clearance, samples
):
    """The pulse is 12 samples into the record on the later side."""
    pulses = flown(after(300, samples) - max(samples, 0), phase, pulse=20, start=-60)
    assert moves_in(pulses, track_of(clearance)) == [(300, samples)]


@EITHER
def test_ringing_that_leaves_with_the_transmit_pulse_is_not_the_surface(phase):
    pulses = flown(after(300, -64), phase, pulse=2, start=-60, others=[(0 * NUMBER + 170, 1)])
    assert moves_in(pulses) == [(300, -64)]


def test_a_clearance_that_was_picked_in_the_record_does_not_hide_a_move():
    pulses = replace(flown(after(300, 9), False), archive=Archive("", clearance_is_picked=True))
    assert moves_in(pulses, track_of(CLEARANCE + after(300, 9 * SAMPLE))) == [(300, 9)]


def test_blank_pulses_do_not_shift_the_move():
    pulses = flown(after(300, 9))
    pulses.echoes.samples[100:130] = pulses.echoes.samples[280:290] = 0
    assert moves_in(pulses) == [(300, 9)]


MOVES = [Move(200, 7 * INTERVAL), Move(400, -16 * INTERVAL)]
LATE = after(200, 7) + after(400, -16)


@EITHER
@pytest.mark.parametrize("evidence", ["clearance", "pulse"])
@pytest.mark.parametrize("on_time", [0, 300, 500])
def test_delays_count_from_the_stretch_that_is_on_time(phase, evidence, on_time):
    late = LATE - LATE[on_time]
    pulses = flown(late, phase, pulse=0.5 * (evidence == "pulse"), start=-150)
    found, is_sure = record_delays(
        MOVES, pulses, track_of(None if evidence == "pulse" else CLEARANCE)
    )
    np.testing.assert_allclose(found, late * INTERVAL, atol=1e-15)
    assert is_sure


@pytest.mark.parametrize("clearance", [None, CLEARANCE - 200], ids=["none", "biased"])
def test_with_nothing_on_time_delays_count_from_the_start(clearance):
    pulses = flown(LATE - 7, start=-150)
    found, is_sure = record_delays(MOVES, pulses, track_of(clearance))
    np.testing.assert_allclose(found, LATE * INTERVAL, atol=1e-15)
    assert not is_sure


@pytest.mark.parametrize(("bias", "first", "sure"), [(0, -1, True), (SAMPLE / 2, 0, False)])
def test_one_sample_shows_which_side_is_on_time_unless_the_clearance_is_midway(bias, first, sure):
    pulses, moves = flown(after(300, 1) - 1), [Move(300, INTERVAL)]
    found, is_sure = record_delays(moves, pulses, track_of(CLEARANCE - bias))
    np.testing.assert_allclose(found, (first + after(300, 1)) * INTERVAL, atol=1e-15)
    assert is_sure == sure


def test_steps_are_listed_by_size_and_lone_values_are_passed_over():
    values = after(100, 5.0) + after(300, -20) + after(400, 9) + after(500, 1)
    values[[50, 200, 201]] += 80
    assert _jumps(values, 2.0).tolist() == [[299, 300], [399, 400], [99, 100]]


def test_a_step_must_stand_out_from_the_noise():
    values = 3 * NOISE[:, 0].real * 2**0.5 + after(200, 8) + after(400, 60)
    assert _jumps(values, 0.1).tolist() == [[399, 400]]
