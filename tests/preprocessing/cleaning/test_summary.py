import pytest

from sarfocus.preprocessing.cleaning.summary import describe_cleaning
from sarfocus.settings import Settings


@pytest.mark.parametrize(
    ("notes", "settings", "words"),
    [
        ([], {}, "nothing."),
        (["a", "b"], {"coherent_noise": "remove"}, "a; b."),
        ([], {"interference": "keep"}, "nothing. Turned off: --interference keep."),
        (
            ["a"],
            {"bursts": "keep", "coherent_noise": "keep", "record_window": "keep"},
            "a. Turned off: --bursts keep, --coherent-noise keep, --record-window keep.",
        ),
    ],
)
def test_the_summary_names_the_steps_that_are_off(notes, settings, words):
    assert describe_cleaning(notes, Settings.parse(settings)) == words
