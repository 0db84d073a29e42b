"""Waveforms from a formula are joined into one record, with each echo at its true amplitude."""

import numpy as np
import pytest
from chirps import Line

from sarfocus import SarfocusError
from sarfocus.preprocessing.records import open_channels
from sarfocus.settings import Settings
from sarfocus.sources import InMemory

LINE = Line(count=600)
LONG = {"gain": 8j, "limit": 3000, "noise": 0.2, "seed": 1}


def opened(*datasets, **settings):
    sources = [InMemory(each, name) for name, each in zip("abcd", datasets, strict=False)]
    return open_channels(sources, Settings(**settings), quickly=True)


def short(line=LINE):
    return line.dataset(line.raw(1e-6), chirp_duration=1e-6)


def long(line=LINE, blanked=0, **changes):
    echo = line.raw(4e-6, **LONG | changes)
    echo[:, :blanked] = 0
    return line.dataset(echo, chirp_duration=4e-6)


def assert_true(line, pulses, within=0.03):
    for depth, amplitude in line.mirrors:
        assert abs(line.level_at(pulses, depth).mean() / amplitude - 1) < within


def noise_at(line, pulses, depth):
    return 10 * np.log10(np.mean(np.abs(line.level_at(pulses, depth)) ** 2))


def compressed_noise(rms, length):
    """A Hann window over the band costs a half again of the noise that the samples average."""
    return 10 * np.log10(1.5 * rms**2 / (length * 24e6))


@pytest.mark.parametrize("blanked", [0, 100])
@pytest.mark.parametrize("order", [1, -1])
def test_raw_chirps_have_their_true_echoes_and_the_noise_of_the_best(order, blanked):
    with opened(*[short(), long(blanked=blanked, late=2e-8)][::order]) as (pulses,):
        assert_true(LINE, pulses)
        assert noise_at(LINE, pulses, 270) == pytest.approx(compressed_noise(1, 1e-6), abs=1)
        assert noise_at(LINE, pulses, 950) == pytest.approx(compressed_noise(0.2, 4e-6), abs=1)
    (found,) = pulses.findings[-1].value
    assert found["waveform"] == "ab"[::order][1]
    assert (found["gain"], found["phase"]) == (
        pytest.approx(18.06, abs=0.1),
        pytest.approx(90, abs=1),
    )
    assert found["delay"] == pytest.approx(2e-8, abs=1e-9) and 4e-6 < found["reach"] < 4.5e-6
    assert "beyond 4.38 µs, or 369 m of ice" in pulses.reading[-1]


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    ("form", "first", "changes"),
    [
        ("matched", 0, {"late": 1.3e-7}),
        ("banded", 0, {"late": -2e-8}),
        ("matched", 170, {}),
        ("matched", 0, {"limit": np.inf}),
    ],
)
def test_chirps_that_were_compressed_elsewhere(form, first, changes):
    compress = getattr(LINE, form)
    deep = LINE.dataset(compress(4e-6, **LONG | changes), first)
    with opened(LINE.dataset(compress(1e-6)), deep) as (pulses,):
        assert_true(LINE, pulses, 0.05)
        quiet = [noise_at(LINE, pulses, depth) for depth in (250, 300, 350, 420, 1000)]
    assert max(quiet) < -9 and quiet[-1] < -29


def test_a_layer_keeps_its_amplitude_across_the_join():
    line = Line(((0, 1500), (lambda x: 330 + 0.3 * x, 6), (800, 12)), count=1200, spacing=0.2)
    with opened(short(line), long(line)) as (pulses,):
        level = line.level_at(pulses, line.depths(line.x)[1])
    assert np.abs(level.reshape(12, -1).mean(axis=1) / 6 - 1).max() < 0.03
    assert np.std(level[-100:]) < np.std(level[:100]) / 3


def test_the_long_chirp_comes_in_over_four_range_cells():
    with opened(short(), long()) as (pulses,):
        surface = 2 * LINE.clearance / 299_792_458
        later = surface + pulses.findings[-1].value[0]["reach"] - pulses.start_time
        start = np.rint(later / pulses.radar.sample_interval).astype(int)
        power = (
            np.abs(pulses.echoes.read(0, 600)[np.arange(600), start + np.arange(-4, 14)[:, None]])
            ** 2
        )
    share = np.sqrt(power.mean(axis=1) / power[:3].mean())
    assert 4 <= np.count_nonzero((share > 0.25) & (share < 0.9)) <= 7


def test_a_lake_that_clips_the_long_chirp_comes_from_the_short_one_there_alone():
    lake = np.where(np.abs(LINE.x - 200) < 25, 1200, 12)
    line = Line(((0, 1500), (520, 2), (700, 2), (800, lake)), count=600)
    with opened(short(line), long(line)) as (pulses,):
        bed, layer = (line.level_at(pulses, depth) for depth in (800, 700))
    np.testing.assert_allclose(bed, lake, rtol=0.05, atol=0.4)
    assert abs(layer[lake > 12].mean() - 2) < 0.2 and np.std(layer[lake == 12]) < 0.05


@pytest.mark.parametrize("turns", [2, 3])
def test_waveforms_take_turns_in_one_file_and_a_pair_cancels_its_leak(turns):
    line = Line(count=600 * turns, spacing=0.45 / turns)
    pair = LONG | {"leak": 3} | ({"limit": np.inf, "gain": 1} if turns == 2 else {})
    echo = line.matched(1e-6)
    echo[-2::-turns] = line.matched(4e-6, **pair)[-2::-turns]
    echo[::-turns] = line.matched(4e-6, **pair | {"gain": -pair["gain"], "seed": 2})[::-turns]
    with opened(line.dataset(echo)) as (pulses,):
        assert len(pulses) == 600 and f"{turns} waveforms take turns" in pulses.reading
        assert_true(line, pulses, 0.06)
        assert noise_at(line, pulses, 1000) < -32


@pytest.mark.parametrize("fault", ["none", "blank", "louder", "steep"])
def test_one_waveform_is_not_taken_for_several(fault):
    echo = LINE.matched(1e-6)
    if fault == "blank":
        echo[::2] = 0
    elif fault == "louder":
        echo[200:330:2] *= 10
    elif fault == "steep":
        echo *= np.exp(2j * np.arange(len(echo)))[:, None]
    with opened(LINE.dataset(echo)) as (pulses,):
        assert len(pulses) == 600


def test_a_pulse_that_one_waveform_lacks_is_blank():
    deep, opposite = long(), long(gain=-8j, seed=2)
    deep["echo"][7], opposite["echo"][20] = np.nan, 0
    with opened(short(), deep, opposite) as (pulses,):
        is_heard = np.nan_to_num(pulses.echoes.read(0, 600)).any(axis=1)
        assert np.flatnonzero(~is_heard).tolist() == [7, 20]
        assert noise_at(LINE, pulses, 950) == pytest.approx(compressed_noise(0.141, 4e-6), abs=1)


def test_a_dead_waveform_is_left_out(warned):
    with opened(long(Line(((0, 0),), count=600)), short()) as (pulses,):
        assert_true(LINE, pulses)
    assert warned == ["waveform a is dead; left out"]


def test_inputs_with_the_same_antennas_are_one_channel_of_an_array():
    offsets = [(0, 1, 0), (0, -1, 0)] * 2
    with opened(short(), short(), long(), long(seed=3), receiver_offsets=offsets) as channels:
        assert [each.antennas.receiver for each in channels] == offsets[:2]
        assert max(noise_at(LINE, each, 950) for each in channels) < -30


def test_what_cannot_be_joined_is_refused():
    bare = Line(((0, 1500),), count=600)
    other = LINE.dataset(LINE.raw(1e-6, gain=1j, seed=4), chirp_duration=1e-6)
    turn = np.exp(1j * np.sin(LINE.x / 40))[:, None]
    rolling = LINE.dataset(LINE.raw(1e-6, noise=0.3, seed=4) * turn, chirp_duration=1e-6)
    for inputs, words in [
        ((short(), short()), "a is given twice"),
        ((short(), other), "no antenna position"),
        ((short(), rolling), "no antenna position"),
        ((short(), long().assign_attrs(bandwidth=12e6)), "differ in their band"),
        ((short(bare), long(bare)), "share no echo"),
    ]:
        with pytest.raises(SarfocusError, match=words), opened(*inputs):
            pass


@pytest.mark.parametrize("samples", [330, 480])
def test_the_record_ends_with_that_of_the_quietest(samples):
    line = Line((*LINE.mirrors, (1000, 5)), count=600)
    brief = short(line).isel(sample=slice(samples))
    with opened(brief, long(line)) as (pulses,):
        assert pulses.radar.duration == pytest.approx(16e-6, abs=1e-7)
        assert abs(line.level_at(pulses, 1000).mean() / 5 - 1) < 0.03
