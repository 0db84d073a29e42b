"""The means of stretches, and their consensus, against values that are known."""

import numpy as np
import pytest
from bare_lines import SPACING, along, pulses_of, radar_of
from scenes import gaussian

from sarfocus.preprocessing.cleaning.coherent_noise import (
    CoherentNoise,
    _with_drift,
    estimate_noise,
    find_consensus,
    local_mean,
)
from sarfocus.preprocessing.cleaning.stretches import (
    Alignment,
    Groups,
    Means,
    Motion,
    Stretches,
    mean_of,
    plane_leak,
    sum_groups,
)

ALL = np.ones(30, bool)


def stretches_of(height, spacing=SPACING):
    distance = spacing * np.arange(len(height))
    return Stretches.along(
        Motion(distance, np.column_stack([height, height]), spacing), radar_of(64)
    )


def means_of(*columns, error=0.01, count=30):
    """Each column is one sample's true means. Those after them hold nothing."""
    value = error * gaussian(0, count, 40)
    for number, column in enumerate(columns):
        value[:, number] += column
    return Means(value, np.full(value.shape, error**2))


def test_groups_are_sums_of_eight_pulses_and_of_those_left_over():
    kept = np.arange(19) != 3
    groups = sum_groups((np.arange(19.0) * kept)[:, None], kept)
    assert groups.sums[:, 0].tolist() == [25, 92, 51] and groups.counts.tolist() == [7, 8, 3]


@pytest.mark.parametrize(
    ("pulses", "spacing", "hop"),
    [(10001, 1.0, 256.4), (40001, 0.1, 200), (2401, 0.5, 100), (97, 1.0, 48)],
)
def test_stretches_are_256_pulses_or_100_wavelengths_apart_unless_the_line_is_short(
    pulses, spacing, hop
):
    stretches = stretches_of(np.full(pulses, 2.0), spacing)
    expected = hop * np.arange(1, round((pulses - 1) * spacing / hop))
    np.testing.assert_allclose(stretches.middle, expected, rtol=1e-3)
    np.testing.assert_allclose(8 * spacing * stretches.starts, expected - hop, atol=9 * spacing)
    np.testing.assert_allclose(8 * spacing * stretches.stops, expected + hop, atol=9 * spacing)
    np.testing.assert_allclose(stretches.phase, 2 * 2 * np.pi * 2 / 1.9986, rtol=1e-4)


@pytest.mark.parametrize("gap", [0, 10])
def test_a_means_variance_is_what_white_noise_gives_it(gap):
    counts = np.where((np.arange(64) >= 5) & (np.arange(64) < 5 + gap), 0.0, 8.0)[:, None]
    sums = (50 * counts + np.sqrt(counts) * gaussian(1, 64, 2000)).astype("c8")
    means = mean_of(Groups(sums, counts[:, 0]), np.arange(2000) > 0)
    error_power = np.mean(np.abs(means.value - 50) ** 2)
    assert error_power == pytest.approx(1.5 / 512, rel=0.2)  # a Hann taper's bandwidth is 1.5
    assert 1 < means.variance[1:].mean() / error_power < 1.3 and means.variance[0] == np.inf


def test_an_echo_in_one_sample_raises_the_variance_beside_it():
    sums = np.full((64, 5), 8, "c8")
    sums[:, 2] += 8 * np.exp(2j * np.pi * 3 * np.arange(64) / 64)
    means = mean_of(Groups(sums, np.full(64, 8.0)), np.ones(5, bool))
    np.testing.assert_allclose(means.value, 1, atol=1e-5)
    np.testing.assert_allclose(means.variance, np.array([0, 1, 3, 1, 0]) / 12, atol=1e-5)


def test_a_stretch_that_is_mostly_left_out_has_no_variance():
    counts = np.where(np.arange(64) < 30, 8.0, 0.0)
    means = mean_of(Groups(2 * counts[:, None].astype("f4"), counts), np.ones(1, bool))
    assert means.value[0] == pytest.approx(2) and means.variance[0] == np.inf


@pytest.mark.parametrize(("swing", "leak"), [(0, 1), (1, 0.846), (5, 0.430)])
@pytest.mark.parametrize("climb", [0, 0.3])
def test_a_plane_layer_leaks_as_the_greatest_bessel_function_of_the_heave(swing, leak, climb):
    """At 0.8 of the swing: J0(0.8), and J3(4)."""
    number = np.arange(1000)
    phase = swing * np.sin(2 * np.pi * number / 100) + climb * number
    assert plane_leak(phase[:, None]) == pytest.approx(leak, abs=0.02)


def test_only_the_heaving_part_of_a_line_tells_noise_from_layers():
    x = along(8000)
    stretches = stretches_of(3 * np.sin(x / 100) * (x > 5600))
    has_heave = stretches.with_heave(2, len(stretches))
    assert has_heave[stretches.middle[2:] > 5800].all()
    assert not has_heave[stretches.middle[2:] < 5400].any()
    assert not stretches_of(0.01 * x).with_heave(0, len(stretches)).any()


def test_a_value_in_every_stretch_is_found_under_stronger_echoes():
    number = np.arange(30)
    passing, standing = 30 * gaussian(1, 30) * (number < 20), 5j * (number < 12)
    means = means_of(1 + passing, 2j + standing, -0.1)
    means.variance[:20, 0] = 900
    consensus = find_consensus(means, ALL)
    np.testing.assert_allclose(consensus.value[:3], [1, 2j, -0.1], atol=0.008)
    assert not consensus.value[3:].any() and not consensus.hidden.any()


@pytest.mark.parametrize(("size", "absent"), [(1, 1), (1, 12), (0.035, 9)])
def test_a_value_that_some_stretches_lack_is_given_up(size, absent):
    consensus = find_consensus(means_of(1, size, size * (np.arange(30) >= absent)), ALL)
    assert consensus.value[1] == pytest.approx(size, abs=0.006) and consensus.value[2] == 0


def test_a_stretch_without_heave_may_deny_a_value_but_not_give_one():
    has_heave = np.arange(30) >= 20
    consensus = find_consensus(means_of(1 + 0.3 * ~has_heave, 1.0 * has_heave), has_heave)
    assert consensus.value[0] == pytest.approx(1, abs=0.01) and consensus.value[1] == 0
    assert find_consensus(means_of(1), np.arange(30) < 3) is None


def test_faint_values_are_believed_only_beside_a_sure_one():
    assert not find_consensus(means_of(0.03), ALL).value.any()
    assert find_consensus(means_of(0.03, 0.1), ALL).value[0] == pytest.approx(0.03, abs=0.005)
    assert find_consensus(means_of(0.01, 0.1), ALL).value[0] == 0


def test_two_quiet_stretches_are_not_enough():
    means = means_of(1, 1)
    means.variance[:, 1] = 1e4
    means.variance[:2, 1] = 1e-4
    assert find_consensus(means, ALL).value[1] == 0


def test_where_noise_fills_the_record_an_echo_that_cancels_it_is_outvoted():
    means, number = means_of(*np.exp(1j * np.arange(40))), np.arange(30)
    means.value[:3, 0] = 0
    means.value[:, 1] *= number >= 14
    means.value[:, 2] *= 10 * (number >= 3)
    means.variance[:, 3] = 4
    consensus = find_consensus(means, ALL)
    assert consensus.value[0] == pytest.approx(1, abs=0.02)
    assert np.flatnonzero(consensus.value == 0).tolist() == [1, 2, 3]
    assert np.flatnonzero(consensus.hidden).tolist() == [2, 3]


def test_a_local_mean_is_weighted_by_nearness_and_by_precision():
    means = Means(np.array([[0.0], [3.0], [100.0]]), np.array([[1.0], [1.0], [1e12]]))
    local = local_mean(means, np.array([1.0, 0.5, 1e-12]))
    assert local.value[0] == pytest.approx(1) and local.variance[0] == pytest.approx(2)


def test_templates_are_joined_by_straight_lines():
    noise = CoherentNoise(np.array([10.0, 20, 40]), np.array([[1], [3j], [7]], "c8"))
    np.testing.assert_allclose(
        noise.at(np.array([0, 15, 35, 50]))[:, 0], [1, 0.5 + 1.5j, 5.25 + 0.75j, 7]
    )


def test_noise_in_the_quiet_samples_is_taken_to_lie_under_the_loud_ones():
    means = means_of(*np.ones(40))
    means.variance[:, 12:] = 4
    assert np.flatnonzero(find_consensus(means, ALL).hidden).tolist() == list(range(12, 40))
    assert not find_consensus(
        means._replace(value=means.value * (np.arange(40) < 2) + 1e-9), ALL
    ).hidden.any()


def test_means_that_agree_exactly_are_believed():
    means = Means(np.full((30, 4), 2.0), np.zeros((30, 4)))
    np.testing.assert_allclose(find_consensus(means, ALL).value, 2)


def test_a_majority_must_have_the_value_to_within_its_own_errors():
    means, number = means_of(*np.ones(40)), np.arange(30)
    means.value[:3, :2] = 0
    means.value[3:15, :2] = 1 + 0.4 * (-1) ** number[3:15, None]
    means.variance[3:15, 0] = 0.2**2
    value = find_consensus(means, ALL).value
    assert value[0] == pytest.approx(1, abs=0.03) and value[1] == 0


@pytest.mark.parametrize(("pulses", "count"), [(64, 1), (400, 3), (500, 4)])
def test_a_short_line_has_one_template_at_its_middle(pulses, count):
    stretches = stretches_of(np.zeros(pulses))
    means = (Means(np.array([1.0 + number]), np.ones(1)) for number in range(len(stretches)))
    noise = estimate_noise(means, stretches, True)[0]
    assert len(stretches) == count
    np.testing.assert_allclose(noise.distance, [SPACING * (pulses - 1) / 2])
    np.testing.assert_allclose(noise.templates, [[(count + 1) / 2]], rtol=1e-6)


def test_noise_that_changes_abruptly_is_known_on_each_side():
    stretches = stretches_of(3 * np.sin(SPACING * np.arange(12000) / 143))
    before, after = gaussian(1, 2, 40)
    is_after = np.arange(len(stretches)) >= len(stretches) // 2
    values = np.where(is_after[:, None], after, before) + 1e-3 * gaussian(0, len(stretches), 40)
    noise = estimate_noise((Means(each, np.full(40, 1e-6)) for each in values), stretches, False)[0]
    beyond = noise.distance - stretches.middle[is_after][0]
    assert np.abs(noise.templates[beyond < -900] - before).max() < 0.01
    assert np.abs(noise.templates[beyond > 700] - after).max() < 0.01


def test_a_drift_is_followed_by_its_share_of_the_change_and_an_echo_is_not():
    """A change of 0.2 has power 0.04, of which the mean of four stretches has 0.01 by chance."""
    change = np.array([0.2, -0.2, 0.2j, 0.2, 0.55, 0.65])
    followed = _with_drift(np.ones(6, complex), Means(1 + change, np.full(6, 0.04)))
    np.testing.assert_allclose(followed - 1, 0.75 * change * [1, 1, 1, 1, 1, 0])


@pytest.mark.parametrize("end", [slice(0, 4), slice(-4, None)], ids=["first", "last"])
def test_a_layer_that_stands_still_at_an_end_is_kept_though_the_noise_changes(end):
    stretches = stretches_of(3 * np.sin(SPACING * np.arange(12000) / 143))
    number = np.arange(len(stretches))
    values = gaussian(1, 2, 40)[2 * number // len(number)] * (np.arange(40) > 0)
    values += 1e-3 * gaussian(0, *values.shape)
    values[end, 0] += 1
    noise = estimate_noise((Means(each, np.full(40, 1e-6)) for each in values), stretches, False)[0]
    assert not noise.templates[:, 0].any()
    np.testing.assert_allclose(noise.templates[[0, -1], 1:], values[[0, -1], 1:], atol=0.01)


def test_records_are_moved_to_one_axis_and_back():
    records = gaussian(0, 3, 64).astype("c8")
    start = 1e-6 + np.array([0, 3, 10]) / 24e6
    alignment = Alignment.of(pulses_of(records, start_time=start))
    common = alignment.to_common(records[1:3], slice(1, 3))
    np.testing.assert_allclose(common[1, 10:74], records[2], atol=1e-4)
    np.testing.assert_allclose(alignment.from_common(common, slice(1, 3)), records[1:3], atol=1e-4)
    shared = np.flatnonzero(alignment.shared(slice(1, 3)))
    assert shared[0] in (9, 10) and shared[-1] in (66, 67) and alignment.length >= 64 + 10 + 31
