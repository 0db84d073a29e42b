"""A window on one line: its clicks, its drawing, and the saving of its guides."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from echograms import Flight, open_polar
from gestures import click, press, send
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import sarfocus
from sarfocus.commands.view import open_viewer
from sarfocus.plotting.viewer import display
from sarfocus.settings import Settings


@pytest.fixture
def window(sample_product, tmp_path):
    path = shutil.copy(sample_product, tmp_path / "line.nc")
    return lambda: open_viewer(path, Settings(), FigureCanvasAgg(Figure((6, 4))).figure, print)


def test_clicks_guide_the_pick_and_saving_reproduces_it(window, tmp_path):
    with window() as viewer:
        editor, before = viewer.bed_editor, viewer.bed_editor.bed.depth.copy()
        click(viewer, (600, 300))
        assert editor.bed.depth[editor.column_at(600)] == pytest.approx(300, abs=4)
        click(viewer, (600, 300))
        assert not editor.guide.points and np.array_equal(editor.bed.depth, before)
        press(viewer, "u")
        click(viewer, (100, 500), until=(300, 500))  # a drag with the left button adds nothing
        click(viewer, (1000, 500), 3, until=(1200, 500))
        assert len(editor.guide.points) == 1 and np.isnan(editor.bed.depth[editor.column_at(1100)])
        assert "Unsaved" in viewer.status.get_text()
        press(viewer, "s")
    again = sarfocus.pick(tmp_path / "line.nc", bed_guide=tmp_path / "line.guide.csv")
    np.testing.assert_array_equal(again["bed_depth"], editor.bed.depth)
    assert not list(tmp_path.glob("*unsaved*"))
    with window() as viewer:
        assert viewer.bed_editor.guide == editor.guide


def test_closing_with_unsaved_points_loses_nothing(window, tmp_path, capsys):
    (tmp_path / "line.guide.csv").write_text("distance,depth\n200,700\n")
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt), window() as viewer:
            click(viewer, (600, 300))
            raise KeyboardInterrupt
    assert "line.guide.unsaved1.csv" in capsys.readouterr().out
    assert (tmp_path / "line.guide.unsaved.csv").read_text().count("\n") == 3
    assert (tmp_path / "line.guide.csv").read_text() == "distance,depth\n200,700\n"


def test_zooming_redraws_at_the_resolution_of_the_screen(window, monkeypatch):
    monkeypatch.setattr(display, "_COARSE_PIXELS", 1)
    with window() as viewer:
        viewer.figure.canvas.draw()
        wide = viewer.display.image.get_array().shape[1]
        assert wide <= viewer.ax.get_window_extent().width < len(viewer.product.distance)
        send(viewer, "scroll_event", (450, 420), "up", step=10)
        left, right = viewer.display.image.get_extent()[:2]
        assert (right - left) / viewer.display.image.get_array().shape[1] == pytest.approx(1.5)
        assert left < viewer.ax.get_xlim()[0] < 450 < right < 600
        send(viewer, "motion_notify_event", (450, 420))
        level, depth = viewer.display.trace.get_data()
        assert depth[depth > 380][np.nanargmax(level[depth > 380])] == pytest.approx(420, abs=3)


def test_with_no_display_it_says_so_in_one_line(sample_product):
    hidden = {k: v for k, v in os.environ.items() if "DISPLAY" not in k} | {"MPLBACKEND": "agg"}
    command = [sys.executable, "-m", "sarfocus", "view", sample_product]
    result = subprocess.run(command, env=hidden, capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "no display" in line


def test_an_archive_s_own_pick_is_drawn(tmp_path):
    flight = Flight()
    path = open_polar(tmp_path / "a.mat", flight, Bottom=flight.bed + 1e-6)
    with open_viewer(
        path, Settings(no_firn=True), FigureCanvasAgg(Figure()).figure, print
    ) as viewer:
        (line,) = (each for each in viewer.ax.lines if each.get_label() == "Archive's picks")
        np.testing.assert_allclose(line.get_ydata()[241:-1], flight.depth + 84.2, atol=0.1)


def test_the_two_guides_have_their_own_histories_and_are_saved_together(window, tmp_path):
    with window() as viewer:
        click(viewer, (600, 300))
        viewer.name_box.set_val("ash")
        for distance in (400, 900):
            click(viewer, (distance, 200))
        for _ in range(3):  # the third must not undo the bed's point
            press(viewer, "u")
        assert "Nothing to undo" in viewer.status.get_text()
        click(viewer, (500, 250))
        assert [text.get_text() for text in viewer.ax.texts] == ["ash"]
        press(viewer, "s")
        assert "Saved line.horizon-guide.csv and line.guide.csv." in viewer.status.get_text()
    with window() as viewer:
        np.testing.assert_allclose(viewer.bed_editor.guide.points, [(600, 300)], atol=4)
        np.testing.assert_allclose(viewer.horizon_editor.guide.points, [(500, 250)], atol=4)
        assert viewer.horizon_editor.guide.names == ("ash",) and not viewer.is_unsaved
