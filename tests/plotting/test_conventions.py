"""Every figure tells doubtful picks from confident ones."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import ImageColor
from surveyed import DISTANCE, DOUBTFUL, Surveyed

import sarfocus
from sarfocus.guides import Guide
from sarfocus.io.product_file import open_product
from sarfocus.io.swath_file import load_swath
from sarfocus.numerics.workers import thread_workers
from sarfocus.plotting import quicklook, swath
from sarfocus.plotting.conventions import VERMILION, YELLOW
from sarfocus.plotting.viewer.editing import BedEditor, HorizonEditor
from sarfocus.plotting.viewer.window import Actions, Viewer

LABEL = "Doubtful pick (confidence under 0.8)"
NO_BED = np.full(len(DISTANCE), np.nan)


def lines_of(ax):
    return {line.get_label(): np.array(line.get_data()) for line in ax.lines}


def assert_marked(ax, line, values):
    """The line has the confident picks alone, and the beads run along the doubtful ones."""
    lines = lines_of(ax)
    np.testing.assert_allclose(
        lines["Bed pick"][1], np.where(line.confidence >= 0.8, values, np.nan)
    )
    distance, beads = lines[LABEL]
    np.testing.assert_allclose(beads, np.interp(distance, DISTANCE, values))
    assert set(distance) <= set(DISTANCE[DOUBTFUL]) and np.ptp(distance) >= 275


@pytest.mark.parametrize("elevation", [False, True])
def test_a_radargram_draws_doubtful_picks_as_beads(elevation):
    line = Surveyed()
    ax = sarfocus.plot_radargram(line.product(), elevation=elevation)
    assert_marked(ax, line, line.surface - line.thickness if elevation else line.thickness)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [LABEL]
    trusting = sarfocus.plot_radargram(line.product(), min_confidence=0)
    assert set(lines_of(trusting)) == {"Surface", "Bed pick"} and not trusting.get_legend()
    np.testing.assert_allclose(lines_of(trusting)["Bed pick"][1], line.thickness)


@pytest.mark.parametrize("flags", [[], ["--bed"], ["--reflectivity"]])
def test_printed_figures_name_the_beads(cli, tmp_path, flags):
    Surveyed().save(tmp_path / "a.nc")
    assert cli("plot", "a.nc", "-o", "a.svg", "--min-confidence", 0.6, *flags).status == 0
    text = (tmp_path / "a.svg").read_text()
    assert text.count("Doubtful pick (confidence under 0.6)") == text.count(">Bed pick<") == 1


def test_the_quicklook_puts_beads_on_the_doubtful_stretch_alone(tmp_path):
    with open_product(Surveyed().save(tmp_path / "a.nc")) as product:
        page = np.asarray(quicklook.quicklook_image(product))
    inside, key = page[: quicklook._BOTTOM], page[quicklook._BOTTOM :]

    def distances(colour):
        columns = np.nonzero((inside == ImageColor.getrgb(colour)).all(axis=2))[1]
        return np.interp(columns, (quicklook._LEFT, quicklook._RIGHT), DISTANCE[[0, -1]])

    beads, dashes, ends = distances(YELLOW), distances(VERMILION), DISTANCE[DOUBTFUL][[0, -1]]
    np.testing.assert_allclose([beads.min(), beads.max()], ends, atol=25)
    assert len(dashes) and not ((ends[0] < dashes) & (dashes < ends[1])).any()
    assert (key == ImageColor.getrgb(YELLOW)).all(axis=2).any()


def test_the_viewer_marks_and_counts_doubtful_picks(tmp_path):
    line = Surveyed()
    with open_product(line.save(tmp_path / "a.nc")) as product, thread_workers(1) as workers:
        editor = BedEditor(product, Guide(), workers)
        editor.bed = editor.bed._replace(depth=line.thickness, confidence=line.confidence)
        figure = FigureCanvasAgg(Figure((10, 5))).figure
        viewer = Viewer(figure, editor, HorizonEditor(product, Guide()), "a", Actions())
        viewer.figure.canvas.draw()
    assert_marked(viewer.ax, line, line.thickness)
    assert "a confidence of 0.8 or more in 74%" in viewer.status.get_text()


def test_a_swath_s_map_marks_its_doubtful_points(cli, tmp_path):
    line = Surveyed(None, heading=90)
    ax = Figure().add_subplot()
    swath.draw_map(ax, load_swath(line.save_swath(tmp_path / "a.nc"))[0], 0.8, "viridis")
    east = 1e3 * lines_of(ax)[LABEL][0]
    ends = line.places()["x"][DOUBTFUL][[0, -1]]
    assert ends[0] - 1 < east.min() < east.max() < ends[1] + 1 and np.ptp(east) >= 275
    for flags in ([], ["--min-confidence", 0]):
        assert cli("plot", "a.nc", "-o", "a.svg", *flags).status == 0
        assert ("Doubtful" in (tmp_path / "a.svg").read_text()) == (not flags)


def test_a_line_with_no_bed_is_drawn_without_one(cli, refused, tmp_path):
    Surveyed(confidence=NO_BED).save(tmp_path / "a.nc")
    for flags in ([], ["--reflectivity"]):
        result = cli("plot", "a.nc", "-o", "a.svg", *flags)
        text = (tmp_path / "a.svg").read_text()
        assert (result.status, result.err) == (0, "") and "Bed pick" not in text
        assert text.count("No bed was picked") == 2 * len(flags)
    assert "no bed was picked" in refused("plot", "a.nc", "-o", "a.svg", "--bed")
