"""Several lines in one figure, their difference, and the map that locates them."""

import contextlib

import matplotlib as mpl
import numpy as np
import pyproj
import pytest
from surveyed import ALPS, ANTARCTICA, DISTANCE, GREENLAND, Surveyed

from sarfocus.plotting.style import Page
from sarfocus.survey.lines import SurveyLine
from sarfocus.survey.report import write_reports


@pytest.fixture
def drawn(cli, monkeypatch):
    """The figure that `plot` makes, and what it said."""
    figures, saving = [], Page.figure

    @contextlib.contextmanager
    def keeping(page, *arguments):
        with saving(page, *arguments) as figure:
            figures.append(figure)
            yield figure

    monkeypatch.setattr(Page, "figure", keeping)

    def call(*arguments):
        result = cli("plot", *arguments, "-o", "a.png", "--dpi", 90)
        assert result.status == 0, result.err
        return [ax for ax in figures[-1].axes if ax.images], result.err

    return call


def saved(product, path):
    product.to_netcdf(path, engine="h5netcdf")
    return path


def test_panels_are_stacked_and_lettered_on_shared_axes_and_one_scale(drawn, tmp_path):
    short = Surveyed().product().isel(distance=slice(40))
    paths = saved(short, tmp_path / "a.nc"), Surveyed(deeper=50).save(tmp_path / "b.nc")
    (top, bottom), _ = drawn(*paths)
    assert top.get_position().y0 > bottom.get_position().y1
    assert [ax.get_title("left")[:5] for ax in (top, bottom)] == ["(a) a", "(b) b"]
    assert top.get_xlim() == bottom.get_xlim() == (DISTANCE[0] - 12.5, DISTANCE[-1] + 12.5)
    assert top.images[0].get_clim() == bottom.images[0].get_clim()
    assert (top.get_xlabel(), bottom.get_xlabel()) == ("", "Distance (m)")
    (left, right), _ = drawn(*paths, "--columns", 2)
    assert left.get_position().x1 < right.get_position().x0 and left.get_xlabel()


@pytest.mark.parametrize("flags", [["--db", "-50:0"], ["--db", "-99:99", "--equalise"]])
def test_the_difference_is_the_first_less_the_second(drawn, tmp_path, flags):
    first = Surveyed().product()
    first["power_db"][:] = np.where(first["depth"] < 400, -20.0, -70.0)
    second = first.copy(deep=True).isel(distance=slice(10, None))
    second["power_db"] -= 6 * (second["distance"] > 1500) - 2 * (second["distance"] < 900)
    paths = saved(first, tmp_path / "a.nc"), saved(second, tmp_path / "b.nc")
    axes, said = drawn(*paths, "--difference", *flags)
    image = axes[2].images[0]
    found = image.get_array().filled(np.nan)
    truth = np.where(
        DISTANCE[10] > DISTANCE, np.nan, 6.0 * (DISTANCE > 1500) - 2 * (DISTANCE < 900)
    )
    np.testing.assert_allclose(found[5], truth, atol=1e-3)
    np.testing.assert_allclose(found[-5], truth * ("--equalise" in flags), atol=1e-3)
    assert 6 <= image.get_clim()[1] == -image.get_clim()[0] <= 7 and not said


def test_a_difference_of_two_lines_is_warned_of_and_of_one_refused(drawn, refused, tmp_path):
    paths = Surveyed().save(tmp_path / "a.nc"), Surveyed(heading=97).save(tmp_path / "b.nc")
    assert "lie up to 1,105 m apart" in drawn(*paths, "--difference")[1]
    assert "give two" in refused("plot", paths[0], "--difference", "-o", "a.png")


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("origin", [ANTARCTICA, ALPS, None])
def test_the_inset_locates_the_stretch_among_its_survey(drawn, tmp_path, origin):
    line, sure = Surveyed(origin), np.full(80, 0.9)
    paths = [
        line.save(tmp_path / "a.nc"),
        Surveyed(origin, 37, confidence=sure).save(tmp_path / "b.nc"),
    ]
    write_reports(tmp_path, [], [*map(SurveyLine.of, paths)])
    (inset,) = drawn(paths[0], "--inset", "--along", "630:1630")[0][0].child_axes
    (shown,) = (
        each.get_xydata()
        for each in inset.lines
        if each.get_linewidth() == 1.2 and len(each.get_xdata()) > 2
    )
    assert np.linalg.norm(shown[-1] - shown[0]) == pytest.approx(1000, rel=0.02)
    assert sum(each.get_color() == "0.6" for each in inset.lines) == 3
    labels = {text.get_text(): np.array(text.get_position()) for text in inset.texts}
    (bar,) = (each.get_xdata() for each in inset.lines if each.get_color() == "black")
    assert np.ptp(bar) * np.ptp(inset.get_xlim()) == pytest.approx(
        next(length for name, length in {"500 m": 500, "1 km": 1e3}.items() if name in labels)
    )
    if origin == ANTARCTICA:
        to_map = pyproj.Proj("EPSG:3031")
        np.testing.assert_allclose(shown[0], [each[20] for each in to_map(*line.places().values())])
        degrees = {
            name: to_map(*place, inverse=True) for name, place in labels.items() if "°" in name
        }
        assert {name[-1] for name in degrees} == {"S", "W"}
        for name, place in degrees.items():
            assert inset.viewLim.contains(*labels[name])
            assert place[name[-1] == "S"] == pytest.approx(-float(name[:-2]), abs=1e-6)


def test_lines_that_start_together_share_a_label_in_the_inset(drawn, tmp_path):
    paths = [Surveyed(heading=turn).save(tmp_path / f"{turn}.nc") for turn in (37, 127, 40)]
    (inset,) = (inset for ax in drawn(*paths, "--inset")[0] for inset in ax.child_axes)
    labels = {text.get_text().strip(): text.get_position() for text in inset.texts}
    for letters, heading in [("a,c", 37), ("b", 127)]:
        start = np.array(pyproj.Proj("EPSG:3031")(*Surveyed(heading=heading).places().values()))
        np.testing.assert_allclose(labels[letters], start[:, 0])


def test_a_panel_that_is_lost_to_the_scale_or_to_the_map_is_named(drawn, tmp_path):
    faint = Surveyed(GREENLAND).product()
    faint["power_db"] -= 150
    paths = Surveyed().save(tmp_path / "a.nc"), saved(faint, tmp_path / "b.nc")
    axes, said = drawn(*paths, "--inset")
    assert "panel (b) is far fainter" in said and "panel (b) is not on" in said
    assert np.ptp([inset.get_xlim() for ax in axes for inset in ax.child_axes]) < 4000


def test_a_user_s_matplotlibrc_changes_nothing_but_the_typeface(cli, tmp_path):
    path = Surveyed().save(tmp_path / "a.nc")
    hostile = {
        "image.origin": "lower",
        "image.lut": 4,
        "axes.facecolor": "black",
        "axes.grid": True,
        "axes.formatter.limits": (-1, 1),
        "xtick.labelbottom": False,
        "lines.marker": "o",
        "savefig.bbox": "tight",
    }
    pictures = []
    for settings in ({}, hostile, {"font.family": "DejaVu Serif"}):
        with mpl.rc_context(settings):
            cli("plot", path, "-o", "a.png", "--dpi", 50)
        pictures.append((tmp_path / "a.png").read_bytes())
    assert pictures[0] == pictures[1] != pictures[2]
