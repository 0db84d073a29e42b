"""Tones are found and subtracted, and echoes that resemble them are left alone."""

from dataclasses import replace

import numpy as np
import pytest
from bare_lines import cleaned, pulses_of, radar_of, reflection
from scenes import gaussian, level_db

from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.cleaning.cleaner import as_recorded, previewed
from sarfocus.preprocessing.cleaning.tones import (
    Tone,
    _on_band_edge,
    _refined,
    _searched,
    find_tones,
    fit_waves,
    is_even,
    is_of_echoes,
    waves_of,
)
from sarfocus.settings import Settings

COUNT, SAMPLES = 600, 400
HEIGHT = 100 + 2 * np.sin(np.arange(COUNT) / 70)
BED = 10 * reflection(HEIGHT + 1500, SAMPLES)
SOUND = 3000 * reflection(HEIGHT, SAMPLES) + BED + gaussian(0, COUNT, SAMPLES)
TIME = np.arange(SAMPLES) / 24e6
TURNS = {
    "random": np.random.default_rng(1).uniform(size=(COUNT, 1)),
    "steady": np.zeros((COUNT, 1)),
    "advancing": 0.013 * np.arange(COUNT)[:, None],
}
NUMBER = np.arange(400)
NOISE = gaussian(0, 32, 400)


def tone(frequency, amplitude=1.0, turns="random"):
    return amplitude * np.exp(2j * np.pi * (frequency * TIME + TURNS[turns]))


def without_tones(samples, **settings):
    return cleaned(samples, HEIGHT, coherent_noise="keep", **settings)


def search(samples):
    samples = samples[:512:16].astype("c8" if np.iscomplexobj(samples) else "f4")
    return find_tones(samples, radar_of(samples.shape[1], np.iscomplexobj(samples)))


@pytest.mark.parametrize("turns", TURNS)
@pytest.mark.parametrize(
    ("megahertz", "amplitude"), [(3.1, 10), (-5.87, 0.2), (0, 1), (6.5, 1), (-1.234, 1000)]
)
def test_a_tone_is_subtracted_and_the_echoes_stay(megahertz, amplitude, turns):
    result = without_tones(SOUND + tone(megahertz * 1e6, amplitude, turns))
    assert result.notes == (
        f"removed narrow-band interference at {150 + megahertz:.2f} MHz over 100% of the line",
    )
    # A fit takes one sample's worth of the noise with it: 1 in 400 is −26 dB.
    assert level_db(result.samples - SOUND) < -24
    assert abs(np.vdot(BED, result.samples - SOUND)) < 1e-3 * np.vdot(BED, BED).real


def test_several_tones_are_found_to_a_hundredth_of_a_bin():
    frequencies, amplitudes = np.array([-4e6, 1e6, 1.16e6, 2e6, 5.5e6]), [100, 20, 5, 1, 3]
    turns = np.random.default_rng(2).uniform(size=(5, COUNT, 1))
    tones = sum(
        tone(frequency, amplitude) * np.exp(2j * np.pi * turn)
        for frequency, amplitude, turn in zip(frequencies, amplitudes, turns, strict=True)
    )
    found = sorted(search(SOUND + tones).tones)
    np.testing.assert_allclose(
        [each.frequency for each in found], frequencies / 24e6, atol=0.01 / SAMPLES
    )
    result = without_tones(SOUND + tones)
    assert level_db(result.samples - SOUND) < -17
    assert "at 146.00, 151.08, 152.00, 155.50 MHz" in result.said


def test_a_tone_that_wavers_is_followed():
    frequency = 2e6 + 2e4 * np.sin(np.arange(COUNT) / 40)[:, None]
    (found,) = search(SOUND + tone(frequency, 30)).tones
    assert 2 <= found.order <= 5
    assert level_db(without_tones(SOUND + tone(frequency, 30)).samples - SOUND) < -12


@pytest.mark.parametrize(("start", "stop"), [(100, 400), (509, 512)])
def test_a_tone_in_part_of_the_line_leaves_the_rest_untouched(start, stop):
    samples = SOUND.copy()
    samples[start:stop] += tone(2e6, 10)[start:stop]
    result = without_tones(samples)
    assert result.notes == (
        "removed narrow-band interference at 152.00 MHz over 85% of the line (0 to 358 m)",
    )
    assert level_db((result.samples - SOUND)[start:stop]) < -12
    assert np.array_equal(result.samples[512:], SOUND[512:].astype("c8"))


@pytest.mark.parametrize("megahertz", [147.3, 154.0])
def test_a_tone_in_real_records_is_named_by_its_radio_frequency(megahertz):
    sound = 500 + gaussian(3, COUNT, 1000).real * np.sqrt(2)
    turns = megahertz / 120 * np.arange(1000) + TURNS["random"]
    result = without_tones(sound + 100 * np.cos(2 * np.pi * turns))
    assert f"at {megahertz:.2f} MHz" in result.said and level_db(result.samples - sound) < -18


def test_only_the_band_of_a_real_record_is_searched():
    noise = gaussian(3, COUNT, 1000).real
    found = [
        search(noise + np.cos(2 * np.pi * f / 120 * np.arange(1000))).tones for f in (157, 159)
    ]
    assert [len(each) for each in found] == [1, 0]


def test_missing_samples_and_padding_are_left_out_of_the_fit(warned):
    samples = SOUND + tone(3e6, 30)
    samples[50:60, 200:300], samples[:, -40:] = np.nan, 0
    result = without_tones(samples)
    assert np.isnan(result.samples[50:60, 200:300]).all() and not result.samples[:, -40:].any()
    assert level_db((result.samples - SOUND)[50:60, :-40]) < -20


def test_a_burst_does_not_hide_a_tone():
    samples = SOUND + tone(3e6, 0.5)
    samples[100] += 1000 * gaussian(4, SAMPLES)
    result = without_tones(samples)
    assert "at 153.00 MHz over 100%" in result.said and "left out 1 pulse" in result.said


def test_the_step_can_be_turned_off():
    assert without_tones(SOUND + tone(3e6), interference="keep").untouched


def test_a_tone_in_part_of_the_record_is_kept_and_named():
    result = without_tones(SOUND + tone(3e6, 3) * (TIME > 8e-6))
    assert result.untouched and result.notes == (
        "kept a narrow band at 153.00 MHz over 100% of the line, which is not a steady tone",
    )


@pytest.mark.parametrize("kind", ["sound", "stripes", "band", "ringing", "layers", "sidelobes"])
def test_what_only_resembles_a_tone_is_left_alone(kind):
    in_band = np.abs(np.fft.fftfreq(SAMPLES, 1 / 24e6)) < 6.5e6
    samples = {
        "sound": lambda: SOUND,
        "stripes": lambda: SOUND + 10 * gaussian(5, SAMPLES),
        "band": lambda: np.fft.ifft(np.fft.fft(SOUND) * in_band),
        "ringing": lambda: SOUND + tone(1e6, 100, "steady") * np.exp(-TIME / 2e-6),
        "layers": lambda: (
            SOUND + sum(30 * reflection(HEIGHT + d, SAMPLES) for d in range(40, 1200, 40))
        ),
        "sidelobes": lambda: np.sinc(13e6 * TIME - HEIGHT[:, None] / 11.5) + 0j,
    }[kind]()
    assert without_tones(samples).untouched


def test_a_short_record_is_not_searched():
    assert not search(tone(3e6)[:, :60] + 0.1 * gaussian(0, COUNT, 60)).tones


def test_the_fit_is_exact_whatever_lies_where_there_is_no_weight():
    waves = waves_of([Tone(0.1), Tone(-0.2, 1)], 101, True)
    np.testing.assert_allclose(waves[:, 100], 1, atol=1e-5)
    np.testing.assert_allclose(waves[:, 0], [1, 1, -1], atol=1e-5)
    samples = np.array([[2, 3j, -1]], "c8") @ waves + 50 * (np.arange(101) < 20)
    amplitudes = fit_waves(samples, waves, 1e-12 * (np.arange(101) >= 20))
    np.testing.assert_allclose(amplitudes[0], [2, 3j, -1], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_regular_layers_that_fill_the_record_are_no_tone(seed):
    random = np.random.default_rng(seed)
    layers = gaussian(0, COUNT, 200) + sum(
        random.uniform(10, 30) * reflection(HEIGHT + depth + random.uniform(0, 0.2), 200)
        for depth in range(-90, 1200, 29)
    )
    assert without_tones(layers).untouched
    assert "at 153.00 MHz" in without_tones(layers + tone(3e6, 60)[:, :200]).said


def test_a_preview_is_without_tones_and_can_be_undone():
    sound, spoilt = pulses_of(SOUND), pulses_of(SOUND + tone(3e6, 100))
    with thread_workers(1) as workers:
        assert previewed(sound, Settings(), workers) is sound
        assert previewed(spoilt, Settings(interference="keep"), workers) is spoilt
        preview = previewed(spoilt, Settings(), workers)
    assert level_db(preview.echoes.read(0, COUNT) - SOUND) < -24
    assert as_recorded(preview).echoes is spoilt.echoes


def test_a_sample_weighs_as_the_inverse_of_its_power_beyond_twice_the_noise():
    level = np.where((np.arange(SAMPLES) >= 100) & (np.arange(SAMPLES) < 160), 10, 1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(COUNT, SAMPLES)))
    weight = search(level * phases).weight
    np.testing.assert_allclose(
        weight[[20, 94, 105, 130, 154, 165]], [1, 1, 0.02, 0.02, 0.02, 1], 1e-3
    )
    assert weight[99] == pytest.approx(2 / (1 + 99 * 0.4), rel=1e-3)


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize(("share", "even"), [(0.9, True), (1.1, False)])
def test_a_part_of_the_record_may_differ_by_three_tenths_and_two_standard_errors(
    is_complex, share, even
):
    radar, number = radar_of(600, is_complex), np.arange(600)
    wave = np.exp(2j * np.pi * 0.25 * number)[None]
    wave = wave if is_complex else wave.real
    # An excess e in 100 samples has a standard error of e·√(samples in a cell / 100).
    excess = share * 0.3 / (1 - 2 * np.sqrt(radar.samples_per_cell / 100))
    after = excess * wave * (number < 100)
    assert is_even(wave + after, after, np.ones(600), 0.25, radar) == even


@pytest.mark.parametrize(
    ("line", "echoes", "expected"),
    [(2.9, 1, True), (3.4, 1, False), (1, 0.72, True), (1, 0.52, False)],
)
def test_a_line_is_the_echoes_own_if_they_keep_step_with_it_and_it_does_not_dwarf_them(
    line, echoes, expected
):
    turning = np.exp(2j * np.pi * TURNS["random"][:32])
    rest = gaussian(0, 32, SAMPLES) + echoes * turning * np.exp(0.01j * np.arange(SAMPLES) ** 2)
    examples = rest + line * turning * np.exp(2j * np.pi * 0.1 * np.arange(SAMPLES))
    assert is_of_echoes(Tone(0.1), examples, rest, np.ones(SAMPLES), radar_of(SAMPLES)) == expected


@pytest.mark.parametrize(("amplitude", "stripes"), [(2.5, 1.3), (4, 3), (1, 2.2), (1.3, 5)])
def test_coherent_noise_does_not_hide_a_tone(amplitude, stripes):
    striped = SOUND + stripes * gaussian(5, SAMPLES)
    result = without_tones(striped + tone(1.5e6, amplitude))
    assert result.notes == ("removed narrow-band interference at 151.50 MHz over 100% of the line",)
    assert level_db(result.samples - striped) < level_db(stripes) - 18


@pytest.mark.parametrize("count", [520, 540, 1024])
def test_a_tone_is_removed_to_the_very_end_of_a_line(count):
    sound = gaussian(0, count, 128) + gaussian(1, 128)
    tones = 3 * np.exp(2j * np.pi * (0.1 * np.arange(128) + 0.37 * np.arange(count)[:, None]))
    result = cleaned(sound + tones, coherent_noise="keep")
    assert result.notes == ("removed narrow-band interference at 152.40 MHz over 100% of the line",)
    assert level_db((result.samples - sound)[512:]) < -14


def wave(frequency, seed=1):
    turns = np.random.default_rng(seed).uniform(size=(32, 1))
    return np.exp(2j * np.pi * (frequency * NUMBER + turns))


def tones_in(samples):
    is_complex = np.iscomplexobj(samples)
    return find_tones(samples.astype("c8" if is_complex else "f4"), radar_of(400, is_complex))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_tone_is_found_at_any_scale_and_quiet_samples_weigh_most(scale):
    found = tones_in(scale * (NOISE * np.where(NUMBER < 50, 30, 1) + wave(0.1)))
    assert [tone.frequency for tone in found.tones] == pytest.approx([0.1], abs=1e-4)
    assert found.weight[:40].max() < 0.01 and np.median(found.weight) == 1


def test_a_real_records_offset_does_not_hide_a_faint_tone():
    found = tones_in(3000 + (NOISE * np.where(NUMBER < 50, 300, 1) + wave(0.26)).real)
    assert [tone.frequency for tone in found.tones] == pytest.approx([0.26], abs=1e-4)


def test_the_search_goes_on_past_a_line_that_is_no_tone():
    found = tones_in(NOISE + 3 * wave(0.1) * (NUMBER > 200) + 0.5 * wave(-0.2, 2))
    assert [tone.frequency for tone in found.tones] == pytest.approx([-0.2], abs=2e-4)
    assert found.left == pytest.approx((0.1,), abs=1e-3)


@pytest.mark.parametrize("bins", [-0.4, -0.25, -0.1, 0.1, 0.25, 0.4])
def test_a_frequency_is_refined_from_either_flank_of_its_line(bins):
    frequency = _refined(wave(0.1).astype("c8"), np.ones(400), 0.1 + bins / 400)
    assert frequency == pytest.approx(0.1, abs=1e-3 / 400)


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_edge_of_the_band_is_three_bins_wide_on_each_side(is_complex, side):
    edge = side * 6.5 / 24 if is_complex else (30 + side * 6.5) / 120
    on_edge = [
        _on_band_edge(edge + bins / 400, radar_of(400, is_complex)) for bins in (-4, -2, 2, 4)
    ]
    assert on_edge == [False, True, True, False]


@pytest.mark.parametrize(
    ("line", "echoes", "expected"), [(0.3, 0.5, True), (0.3, 0.38, False), (0.7, 0.5, False)]
)
def test_less_is_asked_of_a_line_that_is_weaker_than_what_keeps_step(line, echoes, expected):
    rest = NOISE + echoes * wave(0) * np.exp(0.01j * NUMBER**2)
    examples = rest + line * wave(0.1)
    assert is_of_echoes(Tone(0.1), examples, rest, np.ones(400), radar_of(400)) == expected


def test_a_real_record_is_not_searched_within_three_bins_of_its_spectrums_ends():
    radar = replace(radar_of(400, False), bandwidth=60e6)
    searched = _searched(np.array([2, 4, 196, 198, -100]) / 400, radar)
    assert searched.tolist() == [False, True, True, False, False]
