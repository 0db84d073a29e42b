"""Bursts are mended and steps of gain undone, and nothing that the ice does is taken for one."""

import numpy as np
import pytest
from bare_lines import cleaned, radar_of, reflection
from scenes import gaussian

from sarfocus import pulses as pulse_types
from sarfocus.preprocessing.cleaning.bursts import bin_length, bin_power, find_bursts

QUIET = (gaussian(0, 2100, 128) + 300 * reflection(60.0, 128)).astype("c8")
NUMBER = np.arange(1300)[:, None]
HEIGHT = 100 + 8 * np.sin(NUMBER[:, 0] / 150)
SURFACE, BED = 300 * reflection(HEIGHT, 256), 20 * reflection(HEIGHT + 900, 256)
NOISE = gaussian(0, 1300, 256)
SOUND = SURFACE + BED + NOISE


def with_burst(pulses, size=10.0):
    samples = QUIET.copy()
    samples[pulses] += size * gaussian(1, *samples[pulses].shape)
    return samples


def left_out(result):
    return np.flatnonzero(~result.samples.any(axis=1)).tolist()


def test_bins_are_sixteen_range_cells_and_the_last_reaches_the_end():
    assert [bin_length(radar_of(count)) for count in (1000, 40, 2)] == [29, 10, 1]
    samples = np.array([[1, 1, 2, 2, 4]], "f4")
    assert bin_power(samples, 2).tolist() == bin_power(1j * samples, 2).tolist() == [[1, 4, 10]]


def weighted(result):
    return np.flatnonzero(result.pulses.weights.read(0, len(QUIET)).min(axis=1) < 1).tolist()


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (511, 513), (700, 704)])
def test_a_brief_burst_is_left_out(start, stop):
    result = cleaned(with_burst(slice(start, stop)), coherent_noise="keep")
    assert left_out(result) == list(range(start, stop))
    (note,) = result.notes
    assert note.startswith(f"left out {stop - start} pulse") and note.endswith(f"pulse {start}")


@pytest.mark.parametrize(
    ("start", "stop"), [(0, 300), (510, 515), (900, 1080), (500, 1000), (1800, 2100)]
)
def test_a_burst_of_up_to_500_pulses_is_weighted_wherever_it_lies(start, stop):
    samples = with_burst(slice(start, stop))
    result = cleaned(samples, coherent_noise="keep")
    assert weighted(result) == list(range(start, stop)) and not left_out(result)
    place = f"{0.7 * start:,.0f} to {0.7 * (stop - 1):,.0f} m"
    assert f"weighted {stop - start} pulses" in result.said and result.said.endswith(place)
    # The echo stands over the burst, which is elsewhere brought under the usual noise.
    np.testing.assert_allclose(result.samples[:, 8:12], samples[:, 8:12], rtol=1e-6)
    assert np.mean(np.abs(result.samples[start:stop, 30:]) ** 2) == pytest.approx(0.16, rel=0.25)


def test_spikes_at_a_new_delay_in_every_pulse_are_left_out_and_not_weighted():
    power = np.ones((100, 30))
    power[np.arange(40, 50), 3 * np.arange(10)] = 1000
    bursts, lasting, _ = find_bursts(power, slice(0, 100))
    assert np.flatnonzero(bursts).tolist() == list(range(40, 50)) and not lasting.any()


@pytest.mark.parametrize(
    ("start", "stop", "places"), [(700, 1300, "490 m, 909"), (1100, 2100, "770"), (0, 900, "629")]
)
def test_longer_noise_is_kept_and_named(start, stop, places):
    result = cleaned(with_burst(slice(start, stop)), coherent_noise="keep")
    assert result.untouched and f"kept an abrupt change of level at {places} m" in result.said


@pytest.mark.parametrize("pulses", [slice(600, 800), slice(1900, None)], ids=str)
def test_a_change_of_gain_is_no_burst(pulses):
    samples = QUIET.copy()
    samples[pulses] *= 4
    np.testing.assert_allclose(cleaned(samples, coherent_noise="keep").samples, QUIET, rtol=0.01)


def test_a_burst_is_found_while_a_strong_echo_moves_through_the_record():
    samples = with_burst(slice(900, 1080), 3) + 1000 * reflection(np.linspace(150, 750, 2100), 128)
    power = bin_power(samples.astype("c8"), 8)
    assert np.flatnonzero(find_bursts(power, slice(0, 2100))[0]).tolist() == list(range(900, 1080))


def test_the_result_does_not_depend_on_the_size_of_a_read_or_on_the_threads(monkeypatch, warned):
    height = 100 + 3 * np.sin(np.arange(2100) / 100)
    tone = 3 * np.exp(2j * np.pi * (0.1 * np.arange(128) + 0.37 * np.arange(2100)[:, None]))
    samples = with_burst(slice(900, 1080)) + tone + gaussian(2, 128)
    samples[[5, 950, 1500]] = np.nan
    first = cleaned(samples, height)
    assert left_out(first) == [5, 950, 1500]
    assert weighted(first) == [*range(900, 950), *range(951, 1080)]
    assert np.mean(np.abs(first.samples[1100:1400, 40:]) ** 2) == pytest.approx(1, abs=0.03)
    assert warned == ["the echo is blank or NaN in 3 pulses; left out"]
    monkeypatch.setattr(pulse_types, "_SAMPLES_PER_READ", 128 * 40)
    second = cleaned(samples, height, threads=3)
    assert second.notes == first.notes and len(first.notes) >= 3
    np.testing.assert_allclose(second.samples, first.samples, atol=1e-3)
    np.testing.assert_allclose(
        first.pulses.echoes.read(500, 1030), first.samples[500:1030], atol=1e-3
    )


@pytest.mark.parametrize(
    ("pulses", "bins", "ratio", "is_burst"),
    [
        (slice(40, 60), slice(0, 6), 4.5, True),
        (slice(40, 60), slice(0, 6), 3.5, False),
        (slice(40, 60), slice(0, 4), 100, False),
        (slice(40, 44), slice(3, 4), 35, True),
        (slice(40, 44), slice(3, 4), 25, False),
        (slice(40, 45), slice(3, 4), 100, False),
        (slice(99, 100), slice(9, 10), 35, True),
        (slice(35, 100), slice(0, 10), 100, False),
    ],
    ids=str,
)
def test_the_levels_and_lengths_that_make_a_burst(pulses, bins, ratio, is_burst):
    power, expected = np.full((100, 10), 7.0), np.zeros(100, bool)
    power[pulses, bins] *= ratio
    expected[pulses] = is_burst
    assert np.array_equal(find_bursts(power, slice(0, 100))[0], expected)
    assert np.array_equal(find_bursts(power, slice(42, 50))[0], expected[42:50])


def test_an_echo_that_moves_through_the_bins_is_no_burst():
    power = np.ones((100, 30))
    power[np.arange(90), np.arange(90) // 3] = 1000
    assert not find_bursts(power, slice(0, 100))[0].any()


def test_sidelobes_that_lift_a_silent_record_are_no_burst():
    power = np.full((100, 10), 1e-12)
    power[40:60] = 10.0 ** -np.arange(10)
    assert not find_bursts(power, slice(0, 100))[0].any()


@pytest.mark.parametrize(("count", "is_found"), [(8, False), (9, True)])
def test_nine_pulses_are_needed_to_find_a_burst(count, is_found):
    power = np.ones((count, 10))
    power[4, 3] = 100
    assert find_bursts(power, slice(0, count))[0].any() == is_found


@pytest.mark.parametrize("count", [2, 9, 513])
def test_a_line_may_end_just_after_a_block_or_be_very_short(count):
    assert cleaned(QUIET[:count]).untouched


def test_each_burst_has_its_unit():
    result = cleaned(with_burst(np.r_[100:111, 1500:1511]), coherent_noise="keep")
    assert "at 70 to 77 m, 1,050 to 1,057 m" in result.said


@pytest.mark.parametrize(("start", "stop"), [(700, 740), (490, 530), (1000, 1005), (300, 790)])
def test_a_burst_in_part_of_the_record_is_kept_and_named(start, stop):
    result = cleaned(with_burst(np.s_[start:stop, 85:], 30), coherent_noise="keep")
    place = f"{0.7 * start:,.0f} to {0.7 * (stop - 1):,.0f} m"
    assert result.untouched and result.notes == (
        f"kept a loud patch at {place}, since it may be an echo as well as a burst",
    )


def test_an_echo_that_comes_and_goes_by_degrees_is_not_named():
    glint = 300 * np.exp(-(((np.arange(2100) - 700) / 15) ** 2))[:, None] * reflection(600.0, 128)
    assert not cleaned(QUIET + glint, coherent_noise="keep").notes


def step(decibels, start, stop=np.inf):
    return np.where((start <= NUMBER) & (stop > NUMBER), 10 ** (decibels / 20), 1)


def levelled(samples, **settings):
    return cleaned(samples, HEIGHT, coherent_noise="keep", interference="keep", **settings)


def assert_same_level(samples, truth, tolerance=0.1):
    ratio = np.abs(samples).max(axis=1) / np.abs(truth).max(axis=1)
    np.testing.assert_allclose(20 * np.log10(ratio), 0, atol=tolerance)


@pytest.mark.parametrize(
    "gain",
    [step(2, 700), step(-20, 512), step(12, 40), step(9, 600, 640), step(6, 300) * step(6, 1270)],
    ids=["small", "at a block's edge", "early", "and back", "twice"],
)
def test_every_pulse_is_brought_to_the_first_one_s_gain(gain):
    result = levelled(SOUND * gain)
    assert_same_level(result.samples, SOUND)
    assert len(result.notes) == 1 and not result.pulses.faults


def test_the_summary_gives_the_step_and_keep_turns_it_off():
    samples = SOUND * step(-6, 1000)
    assert levelled(samples).notes == ("undid a step in the radar's gain of -6.0 dB at 700 m",)
    assert levelled(samples, bursts="keep").untouched


def test_a_step_in_the_transmitter_s_power_is_undone():
    assert_same_level(levelled((SURFACE + BED) * step(-4, 700) + NOISE).samples, SOUND, 0.3)


def test_a_step_is_found_across_blank_pulses_and_in_real_records(warned):
    samples = SOUND * step(8, 700)
    samples[660:700] = 0
    assert_same_level(levelled(samples).samples[700:], SOUND[700:], 0.3)
    assert "+8.0 dB" in levelled(np.abs(SOUND) * step(8, 700)).said


def test_a_step_that_clips_the_surface_is_undone_and_the_clipping_is_listed(warned):
    samples = SOUND * step(12, 700)
    result = levelled(samples.real.clip(-400, 400) + 1j * samples.imag.clip(-400, 400))
    assert_same_level(result.samples[:, 100:], SOUND[:, 100:], 0.3)
    assert min(fault.start for fault in result.pulses.faults) == pytest.approx(490, abs=2)


@pytest.mark.parametrize(
    "samples",
    [
        SURFACE * step(10, 700) + BED + NOISE,
        SURFACE * step(10, 700) + NOISE,
        SURFACE + BED * step(12, 500, 900) + NOISE,
        SURFACE + BED * step(12, 500, 900),
        SURFACE * step(6, 700) + BED * step(-6, 700) + NOISE,
        SURFACE + BED + NOISE * step(4, 700),
        SURFACE + BED * gaussian(1, 1300, 1) + NOISE * step(2, 700),
    ],
    ids=["surface", "surface alone", "lake", "lake, no noise", "wet snow", "noise", "rough bed"],
)
def test_what_changes_only_some_of_the_record_is_left_alone(samples):
    assert levelled(samples).untouched
