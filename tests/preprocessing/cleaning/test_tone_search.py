"""The parts of the search for tones, and how much of a line it reads."""

from dataclasses import replace

import numpy as np
import pytest
from bare_lines import pulses_of, radar_of
from scenes import gaussian

from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.cleaning.scanning import Examples, Scan
from sarfocus.preprocessing.cleaning.tones import (
    Tone,
    _on_band_edge,
    _refined,
    _searched,
    find_tones,
    is_of_echoes,
)
from sarfocus.settings import Settings

NUMBER = np.arange(400)
NOISE = gaussian(0, 32, 400)


def wave(frequency, seed=1, pulses=32):
    turns = np.random.default_rng(seed).uniform(size=(pulses, 1))
    return np.exp(2j * np.pi * (frequency * NUMBER + turns))


def found(samples):
    is_complex = np.iscomplexobj(samples)
    return find_tones(samples.astype("c8" if is_complex else "f4"), radar_of(400, is_complex))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_tone_is_found_at_any_scale_and_quiet_samples_weigh_most(scale):
    search = found(scale * (NOISE * np.where(NUMBER < 50, 30, 1) + wave(0.1)))
    assert [tone.frequency for tone in search.tones] == pytest.approx([0.1], abs=1e-4)
    assert search.weight[:40].max() < 0.01 and np.median(search.weight) == 1


def test_a_real_records_offset_does_not_hide_a_faint_tone():
    search = found(3000 + (NOISE * np.where(NUMBER < 50, 300, 1) + wave(0.26)).real)
    assert [tone.frequency for tone in search.tones] == pytest.approx([0.26], abs=1e-4)


def test_the_search_goes_on_past_a_line_that_is_no_tone():
    search = found(NOISE + 3 * wave(0.1) * (NUMBER > 200) + 0.5 * wave(-0.2, 2))
    assert [tone.frequency for tone in search.tones] == pytest.approx([-0.2], abs=2e-4)
    assert search.left == pytest.approx((0.1,), abs=1e-3)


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


def chosen(power, step=512):
    """The numbers of the pulses. Pulse 0 is blank."""
    examples, number = Examples(len(power)), np.arange(len(power))
    for start in number[::step]:
        some = slice(start, start + step)
        examples.add(number[some, None], power[some, None], start)
    return examples.chosen()[:, 0]


def test_one_example_comes_from_each_run_however_the_block_is_read():
    power = np.random.default_rng(0).uniform(1, 1.9, 512)
    assert np.array_equal(chosen(power) // 16, np.arange(32))
    assert np.array_equal(chosen(power), chosen(np.ones(512)))
    power[[35, 47, 300]] = 4, 5, 4
    assert {47, 300} < set(chosen(power)) and np.array_equal(chosen(power, 40), chosen(power))
    assert chosen(np.ones(5)).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("fault", "again"), [("none", 0), ("burst", 24), ("tone", 512)])
def test_a_line_is_read_once_but_for_the_pulses_that_have_a_fault(fault, again):
    samples, reads = gaussian(0, 1600, 400), []
    samples[700:720] *= 10 if fault == "burst" else 1
    samples[512:1024] += wave(0.1, pulses=512) * (fault == "tone")
    pulses = pulses_of(samples)

    class Counted:
        def read(self, start, stop):
            reads.append(stop - start)
            return pulses.echoes.read(start, stop)

    scan = Scan(replace(pulses, echoes=Counted()), Settings())
    with thread_workers(1) as workers:
        counts = np.concatenate([groups.counts for groups in scan.groups(workers)])
    assert sum(reads) == 1600 + again and counts.sum() == 1600 - 20 * (fault == "burst")
    assert [len(each.amplitudes) for each in scan.tones.values()] == [512] * (fault == "tone")


def test_a_real_record_is_not_searched_within_three_bins_of_its_spectrums_ends():
    radar = replace(radar_of(400, False), bandwidth=60e6)
    searched = _searched(np.array([2, 4, 196, 198, -100]) / 400, radar)
    assert searched.tolist() == [False, True, True, False, False]
