"""Padding, holes and clipping, how much of a line is read, and what is said of it."""

from dataclasses import replace

import numpy as np
import pytest
from bare_lines import cleaned, pulses_of, reflection
from scenes import gaussian

from sarfocus import SarfocusError
from sarfocus.numerics.workers import thread_workers
from sarfocus.preprocessing.cleaning.cleaner import describe_cleaning
from sarfocus.preprocessing.cleaning.scanning import Examples, Scan
from sarfocus.settings import Settings

HEIGHT = 100 + 4 * np.sin(np.arange(300) / 30)
SOUND = 30 * reflection(HEIGHT) + 0.1 * gaussian(0, 300, 64)


def test_padding_is_cut_off_and_holes_are_counted(warned):
    samples = SOUND.copy()
    samples[:, :2] = samples[:, -3:] = samples[10:14, 30:35] = np.nan
    pulses = cleaned(samples, HEIGHT).pulses
    assert pulses.reading == ("5 samples of padding cut off every record",)
    assert pulses.radar.sample_count == 59 and pulses.start_time[0] == pytest.approx(2 / 24e6)
    assert np.flatnonzero(pulses.holed).tolist() == [10, 11, 12, 13]
    assert warned == ["the echo is missing at 20 samples in 4 pulses; they count as unrecorded"]


def test_a_line_with_too_little_in_it_is_refused():
    samples = np.full_like(SOUND, np.nan)
    with pytest.raises(SarfocusError, match="every pulse is blank"):
        cleaned(samples, HEIGHT)
    samples[:, 20:28] = SOUND[:, 20:28]
    assert cleaned(samples, HEIGHT).pulses.radar.sample_count == 8
    samples[:, 20] = np.nan
    with pytest.raises(SarfocusError, match="fewer than 8 samples"):
        cleaned(samples, HEIGHT)


@pytest.mark.parametrize("part", ["real", "imag"])
@pytest.mark.parametrize("limits", [(-15, 99), (-99, 15)], ids=str)
def test_clipping_is_counted_on_either_side_of_either_part(part, limits, warned):
    values = SOUND.real
    cut = (values < limits[0]) | (values > limits[1])
    samples = values.clip(*limits) * {"real": 1 + 0j, "imag": 1j}[part]
    first, last = 1 + np.flatnonzero(cut.any(axis=0))[[0, -1]] / 24
    cleaned(samples, HEIGHT, 1e-6)
    assert warned == [
        f"the echo is clipped in {cut.any(axis=1).sum()} pulses, between {first:.3g} and "
        f"{last:.3g} µs; power there reads too low"
    ]


def test_a_steady_or_a_moving_peak_is_not_clipping(warned):
    for samples in (SOUND, 30 * reflection(np.full(300, 100.0))):
        cleaned(samples, HEIGHT)
    assert not warned


@pytest.mark.parametrize(
    ("notes", "settings", "words"),
    [
        ([], {}, ""),
        (["a", "b"], {"coherent_noise": "remove"}, "Cleaned: a; b."),
        ([], {"interference": "keep"}, "Turned off: --interference keep."),
        (
            ["a"],
            {"bursts": "keep", "coherent_noise": "keep", "record_window": "keep"},
            "Cleaned: a. Turned off: --bursts keep, --coherent-noise keep, --record-window keep.",
        ),
    ],
)
def test_the_summary_names_the_steps_that_are_off(notes, settings, words):
    assert " ".join(describe_cleaning(notes, Settings.parse(settings))).split() == words.split()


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
    turns = np.random.default_rng(1).uniform(size=(512, 1))
    samples[700:720] *= 10 if fault == "burst" else 1
    samples[512:1024] += np.exp(2j * np.pi * (0.1 * np.arange(400) + turns)) * (fault == "tone")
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
