"""A notice over the radargram, such as the help or a question. It is the same in every toolkit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle


class Answer(NamedTuple):
    label: str
    keys: tuple[str, ...]
    action: Callable[[], object] = lambda: None


class Overlay:
    """While it shows, it takes every key and click."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._artists: list[Any] = []
        self._buttons: list[tuple[Any, Answer]] = []

    @property
    def text(self) -> str:
        """Empty while nothing shows."""
        return str(self._artists[1].get_text()) if self._artists else ""

    def show(self, text: str, answers: Sequence[Answer], is_table: bool = False) -> None:
        self.hide()
        figure = self._figure
        veil = Rectangle((0, 0), 1, 1, color="white", alpha=0.85, zorder=10)
        veil.set_transform(figure.transFigure)
        form: Any = (
            {"family": "monospace", "ma": "left", "linespacing": 1.5}
            if is_table
            else {"size": "large"}
        )
        shared: Any = {"ha": "center", "va": "center", "zorder": 11, "parse_math": False}
        self._artists = [figure.add_artist(veil), figure.text(0.5, 0.56, text, **shared, **form)]
        box = {"boxstyle": "round,pad=0.6", "facecolor": "0.9"}
        for number, answer in enumerate(answers):
            across = 0.5 + 0.17 * (number - (len(answers) - 1) / 2)
            button = figure.text(
                across, 0.1 if is_table else 0.44, answer.label, bbox=box, **shared
            )
            self._artists.append(button)
            self._buttons.append((button, answer))
        figure.canvas.draw_idle()

    def hide(self) -> None:
        while self._artists:
            self._artists.pop().remove()
        self._buttons = []
        self._figure.canvas.draw_idle()

    def press(self, key: str | None) -> None:
        self._choose([answer for _, answer in self._buttons if key in answer.keys])

    def click(self, event: MouseEvent) -> None:
        self._choose(
            [a for button, a in self._buttons if button.get_bbox_patch().contains(event)[0]]
        )

    def _choose(self, answers: list[Answer]) -> None:
        if answers:
            self.hide()
            answers[0].action()
