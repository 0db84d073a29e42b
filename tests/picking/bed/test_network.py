"""The network's arithmetic against SciPy's, and the path through scores that are known."""

import numpy as np
import pytest
from painted import CELL, DEPTH, Echo, X, paint, section_of
from scipy.ndimage import correlate

from sarfocus.picking.bed import network
from sarfocus.picking.bed.evidence import CLUES
from sarfocus.picking.bed.path import path_through, stretches


class Plain:
    """The layers by their definitions, in double precision."""

    def __init__(self):
        self.weights = dict(np.load(network.WEIGHTS))

    def convolve(self, name, image, channels, size=3):
        kernels = self.weights[name].astype(float).reshape(size, size, len(image), channels).T
        sums = [
            sum(
                correlate(plane, own.T, mode="constant")
                for plane, own in zip(image, kernel, strict=True)
            )
            for kernel in kernels
        ]
        return np.array(sums) + self.weights[f"{name}_bias"][:, None, None]

    def normalise(self, image):
        return (image - image.mean(axis=0)) / np.sqrt(image.var(axis=0) + 1e-5)

    def rectify(self, image):
        return image * (image > 0)

    def halve(self, image):
        return image.reshape(len(image), -1, 2, image.shape[2] // 2, 2).max(axis=(2, 4))

    def add_doubled(self, image, coarse):
        return image + np.kron(coarse, np.ones((2, 2)))

    def scan(self, image):
        rows = range(image.shape[2])
        above, beneath = (
            [image[..., : k + 1].max(2) for k in rows],
            [image[..., k:].max(2) for k in rows],
        )
        return np.concatenate([np.stack(above, 2), np.stack(beneath, 2)])


def test_the_fast_layers_are_the_plain_ones():
    clues = np.random.default_rng(0).standard_normal((CLUES, 45, 70), np.float32)
    wanted = network.u_net(Plain(), np.pad(clues.astype(float), [(0, 0), (0, 19), (0, 26)]))
    np.testing.assert_allclose(network.log_odds(clues), wanted[0, :45, :70], atol=2e-3)
    assert network.WEIGHTS.stat().st_size < 1e6


@pytest.fixture
def section():
    return section_of(paint(Echo(402, 40), Echo(702, 40)))


def odds_of(section, **echoes):
    """Log-odds in each bin for the echoes `upper` and `lower`, and none for other pixels."""
    odds = np.full(section.picture.level.shape, -30.0)
    for name, values in echoes.items():
        depth = {"upper": 402, "lower": 702, "beside": 702 + 2 * CELL, "past": 702 + 3 * CELL}[name]
        odds[:, np.searchsorted(section.depth[section.starts], depth, "right") - 1] = values
    return odds


def shared(odds, bins):
    """The chance of a reflector whose log-odds are shared with 4.5 bins at -2."""
    return 1 / (1 + np.exp((9 - odds * bins) / (bins + 4.5)))


def test_a_confidence_is_the_reflector_s_chance_times_its_share_within_two_cells(section):
    """That share is of the chances to the power 1.7, as so many bins that agree would have it."""
    near = (4**1.7 + 2**1.7) / (4**1.7 + 2**1.7 + 3**1.7)
    odds = odds_of(section, lower=np.log(4), beside=np.log(2), past=np.log(3), upper=np.log(2))
    path = path_through(section, odds)
    assert (DEPTH[path.rows] == 702).all()
    assert path.confidence[80] == pytest.approx(shared(np.log(3), 80) * near, abs=0.003)
    assert path.confidence[0] == pytest.approx(shared(np.log(3), 40.5) * near, abs=0.003)


@pytest.mark.parametrize(("odds", "is_shown"), [(-1.5, True), (-2.0, False)])
def test_an_unlikely_bed_is_left_out_unless_the_path_is_unbroken(section, odds, is_shown):
    assert ((path_through(section, odds_of(section, lower=odds)).rows >= 0) == is_shown).all()
    unbroken = path_through(section, odds_of(section, lower=odds), True)
    assert (DEPTH[unbroken.rows] == 702).all()
    assert unbroken.confidence[80] == pytest.approx(shared(odds, 80), abs=0.003)


def test_a_reflector_shares_its_odds_only_among_echoes_of_a_like_level():
    is_odd = (X > 900) & (X < 1020)
    for level, wanted in (60, 0.96), (25, shared(-0.5, 8.7)):
        section = section_of(paint(Echo(702, np.where(is_odd, level, 60))))
        path = path_through(section, odds_of(section, lower=np.where(is_odd, -0.5, 4)))
        assert path.confidence[80] == pytest.approx(wanted, abs=0.01)


def test_a_pick_on_noise_is_doubtful_between_echoes_and_left_out_beyond_them():
    is_heard = (np.abs(X - 500) < 200) | (np.abs(X - 1000) < 200)
    section = section_of(paint(Echo(702, np.where(is_heard, 40, -300))))
    section.level[~is_heard] = section.floor[~is_heard, None] + 5
    path = path_through(section, odds_of(section, lower=6))
    assert path.confidence[is_heard].min() > 0.99
    assert np.median(path.confidence[(X > 700) & (X < 800)]) == pytest.approx(0.6)
    assert (path.rows[(X < 300) | (X > 1200)] < 0).all()


@pytest.mark.parametrize(("bins", "leaves"), [(2, False), (20, True)])
def test_the_path_leaves_its_reflector_only_for_one_that_is_likelier_for_long(
    section, bins, leaves
):
    is_other = np.isin(np.arange(len(X)), 70 + np.arange(bins))
    path = path_through(section, odds_of(section, lower=5, upper=np.where(is_other, 6, -30)))
    np.testing.assert_array_equal(DEPTH[path.rows], np.where(is_other & leaves, 402, 702))


def test_a_wall_is_one_stretch_but_a_leap_a_spike_and_a_gap_part_two(section):
    """A leap is over twelve rows."""
    rows = np.array([40, 52, 72, 91, 92, 106, 106, 120, 106, 106, -1, 102, 142, 182, 182])
    assert stretches(section, rows).tolist() == [1, 1, 1, 1, 1, 2, 2, 3, 4, 4, 0, 6, 7, 8, 8]
