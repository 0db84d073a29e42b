import numpy as np
import pytest
from survey.test_report import GEOD, through

from sarfocus.numerics.crossings import Course, find_crossings


@pytest.mark.parametrize("place", [(0, -90), (30, 89.999), (180, -78), (-179.9999, 66), (-40, 72)])
def test_geodesics_cross_once_where_they_were_made_to(place):
    distance = np.arange(0, 10_001, 2.0)
    starts = {20: 5000, 100: 3000, 215: 7012.5}
    courses = [
        Course.of(distance, through(*place, h, distance - s), True) for h, s in starts.items()
    ]
    found = find_crossings(courses, True)
    assert found.lines.tolist() == [[0, 1], [0, 2], [1, 2]]
    np.testing.assert_allclose(
        found.distances, np.array([*starts.values()])[found.lines], atol=0.05
    )
    assert max(GEOD.inv(*place, *each)[2] for each in found.horizontal) < 0.05


def test_a_loop_crosses_itself_and_a_twin_does_not_cross():
    turn = np.linspace(-2.5, 2.5, 4001)
    points = 500 * np.column_stack([turn - 2 * np.sin(turn), np.cos(turn)])
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    straight = Course.of(distance, np.column_stack([distance, distance + 9000]), False)
    found = find_crossings([Course.of(distance, points, False), straight, straight], False)
    assert found.lines.tolist() == [[0, 0]]
    assert found.horizontal[0] == pytest.approx([0, 500 * np.cos(1.89549)], abs=0.2)
