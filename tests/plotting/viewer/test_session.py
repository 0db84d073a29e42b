"""The viewer's keys, its questions, and its way through a batch's folder."""

from types import SimpleNamespace

import numpy as np
import pytest
from gestures import click, press, send
from matplotlib.backend_bases import MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from surveyed import DISTANCE, Surveyed

from sarfocus import SarfocusError
from sarfocus.commands import view
from sarfocus.commands.calls import Call
from sarfocus.plotting.viewer.session import Session
from sarfocus.settings import Settings
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.report import write_reports

SURE = np.full(80, 0.9)


@pytest.fixture
def folder(tmp_path):
    lines = {
        "good": Surveyed(heading=10, confidence=SURE),
        "=deep": Surveyed(heading=55, confidence=SURE, deeper=60),
        "fair": Surveyed(heading=100, confidence=SURE, deeper=4),
        "doubted": Surveyed(heading=145),
    }
    for name, line in lines.items():
        line.save(tmp_path / f"{name}.nc")
    return tmp_path


@pytest.fixture
def session_on(monkeypatch):
    """Run `view` on a figure that needs no display, and return its session."""
    sessions = []

    def show_lines(name, products, open_line):
        closed, figure = [], FigureCanvasAgg(Figure((8, 5), 50)).figure
        figure.canvas.draw_idle = lambda: None  # a test draws when it needs to
        sessions.append(Session(products, open_line, figure, lambda: closed.append(1)))
        sessions[-1].closed = closed

    def call(source, **settings):
        view.run(Call((source,), Settings(**settings)), print)
        return sessions[-1]

    monkeypatch.setattr("sarfocus.plotting.viewer.session.show_lines", show_lines)
    yield call
    for session in sessions:
        session.close()


def title_of(session):
    return session.viewer.figure.texts[0].get_text().removesuffix(" (simulated)")


def write_report(folder):
    lines = [SurveyLine.of(path) for path in sorted(folder.glob("*.nc"))]
    with pytest.warns(match="leave out"):
        write_reports(folder, [], lines)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("has_report", [True, False])
def test_a_folder_is_gone_through_worst_first_with_its_crossings(folder, session_on, has_report):
    if has_report:
        write_report(folder)
    session = session_on(folder)
    (beds,) = (
        line for line in session.viewer.ax.lines if line.get_label() == "Crossing line's bed"
    )
    np.testing.assert_allclose(beds.get_xdata(), 1000, atol=0.1)
    np.testing.assert_allclose(np.sort(beds.get_ydata()), [510, 514, np.nan], atol=0.05)
    assert {text.get_text() for text in session.viewer.ax.texts} == {
        "good",
        "fair",
        "doubted, no confident bed",
    }
    titles = [title_of(session)]
    for key in "nnnnp":
        press(session.viewer, key)
        titles.append(title_of(session))
    names = ["=deep", "good", "fair", "doubted"]
    assert titles == [f"{names[k]}, line {k + 1} of 4" for k in (0, 1, 2, 3, 3, 2)]


def test_one_line_of_a_batch_shows_its_crossings_too(folder, session_on):
    write_report(folder)
    assert len(session_on(folder / "good.nc").viewer.ax.texts) == 3


def test_a_line_that_cannot_be_opened_is_passed_over(folder, session_on):
    write_report(folder)
    (folder / "good.guide.csv").write_text("distance,depth\n500,9000\n")
    session = session_on(folder)
    with pytest.warns(match="good.nc is passed over: .*outside the depths"):
        press(session.viewer, "n")
    assert (
        title_of(session) == "fair, line 3 of 4" and "good.nc" in session.viewer.status.get_text()
    )
    with pytest.raises(SarfocusError, match="holds no product"):
        (folder / "empty").mkdir()
        session_on(folder / "empty")


def test_it_asks_before_unsaved_work_is_left(folder, session_on):
    session = session_on(folder)
    assert session.may_close()
    click(session.viewer, (500, 300))
    assert not session.may_close() and "unsaved changes" in session.viewer.overlay.text
    click(session.viewer, (1500, 100))  # which adds no point while it asks
    press(session.viewer, "escape")
    assert not session.closed and len(session.viewer.bed_editor.guide.points) == 1
    for key in "ns":
        press(session.viewer, key)
    assert title_of(session).startswith("good") and ",300" in (
        folder / "=deep.guide.csv"
    ).read_text().replace("299.99", "300")
    click(session.viewer, (500, 300))
    press(session.viewer, "q")
    figure = session.viewer.figure
    figure.canvas.draw()
    (discard,) = (text for text in figure.texts if text.get_text().startswith("Discard"))
    for name in ("button_press_event", "button_release_event"):
        MouseEvent(
            name, figure.canvas, *figure.transFigure.transform(discard.get_position()), 1
        )._process()
    assert session.closed and session.may_close()
    session.close()
    assert [path.name for path in folder.glob("*.csv")] == ["=deep.guide.csv"]


def test_saving_keeps_a_guide_that_has_remarks_or_was_edited_meanwhile(folder, session_on):
    guide, remarks = folder / "good.guide.csv", "# from the seismic line\ndistance,depth\n900,501\n"
    guide.write_text(remarks)
    viewer = session_on(folder / "good.nc").viewer
    for place in (300, 500, 700):
        if place == 700:
            guide.write_text(edited := guide.read_text() + "1800,580,,\n")
        click(viewer, (place, 300))
        press(viewer, "s")
    assert {path.read_text() for path in folder.glob("*.earlier*")} == {remarks, edited}


def test_saving_keeps_no_copy_when_told_to_overwrite(folder, session_on):
    (folder / "good.guide.csv").write_text("# from the seismic line\ndistance,depth\n900,501\n")
    press(session_on(folder / "good.nc", overwrite=True).viewer, "s")
    assert [path.read_text()[:8] for path in folder.glob("*.csv")] == ["distance"]


def test_a_batch_s_horizons_share_the_guides_of_their_line(folder, session_on):
    viewer = session_on(Surveyed().save(folder / "good.horizons.nc")).viewer
    click(viewer, (500, 300))
    press(viewer, "s")
    assert [path.name for path in folder.glob("*.csv")] == ["good.guide.csv"]


def test_it_stays_if_saving_fails(folder, session_on):
    session = session_on(folder / "good.nc")
    click(session.viewer, (500, 300))
    (folder / "good.guide.csv").mkdir()
    for key in "qs":
        press(session.viewer, key)
    assert not session.closed and "Not saved" in session.viewer.status.get_text()


def test_keys_pan_and_zoom_within_the_line(folder, session_on):
    viewer = session_on(folder / "good.nc").viewer

    def after(*keys):
        for key in keys:
            press(viewer, key)
        return [*viewer.ax.get_xlim(), *viewer.ax.get_ylim()]

    whole = [DISTANCE[0] - 12.5, DISTANCE[-1] + 12.5, 760, -22]
    assert after("right", "-", "[", "up") == pytest.approx(whole)
    assert after("+", "+")[:2] == pytest.approx([627.5, 1607.5])
    assert after("right")[:2] == pytest.approx([872.5, 1852.5])
    assert after("right", "right", "left")[:2] == pytest.approx([892.5, 1872.5])
    assert after("]", "up")[2:] == pytest.approx([525.4, -22])
    assert np.ptp(after(*"+" * 20)[:2]) == pytest.approx(200)
    assert after("?", "0")[0] != whole[0] and "zoom in depth" in viewer.overlay.text
    assert after("escape", "0") == pytest.approx(whole)

    # Under Qt, a touchpad's step is in pixels, and its own event has the angle.
    turned = SimpleNamespace(angleDelta=lambda: SimpleNamespace(y=lambda: 120))
    send(viewer, "scroll_event", (617.5, 300), "up", step=45, guiEvent=turned)
    assert after()[:2] == pytest.approx([217.5, 1817.5])
    send(viewer, "scroll_event", (617.5, -22 + 391), "up", step=1, modifiers=["shift"])
    assert after()[2:] == pytest.approx([369 + 312.8, 369 - 312.8])


def test_keys_change_the_contrast_and_the_marker_is_never_stale(folder, session_on):
    viewer = session_on(folder / "good.nc").viewer
    display = viewer.display

    def drawn(*keys):
        for key in keys:
            press(viewer, key)
        viewer.figure.canvas.draw()
        return np.array(display.image.get_clim())

    low, high = drawn()
    np.testing.assert_allclose(drawn(".", ">"), [low - 3, low - 3 + (high - low) / 1.25])
    send(viewer, "motion_notify_event", (505, 200))
    np.testing.assert_allclose(drawn("0"), [low, high])
    assert display.marker.get_ydata()[0] == pytest.approx(420 + 0.09 * 505, abs=1)
    click(viewer, (505, 200))
    drawn()
    assert display.marker.get_ydata()[0] == pytest.approx(200, abs=0.1)
    send(viewer, "motion_notify_event", (505, 900))
    drawn()
    assert not display.marker.get_visible() and not display.trace.get_visible()
