import csv

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread
from scenes import SAMPLE

import sarfocus
from sarfocus.simulation import simulator
from sarfocus.simulation.simulator import simulate_pulses


@pytest.mark.parametrize(
    "options", [[], ["--elevation"], ["--bed"], ["--dips", "--elevation"], ["--along", "100:101"]]
)
def test_figures_have_the_journals_width(cli, sample_product, tmp_path, options):
    assert (
        cli(
            "plot", sample_product, "-o", "a.png", "--width", "single", "--dpi", 127, *options
        ).status
        == 0
    )
    assert imread(tmp_path / "a.png").shape[1] == pytest.approx(430, abs=1)


def test_titles_stay_text_and_fonts_stay_editable(cli, sample_product, tmp_path):
    titles = ["--title", "$x_1$ & <b>", "--title", r"cost $\nonsense$"]
    for name in ("a.svg", "a.pdf"):
        assert cli("plot", SAMPLE, sample_product, "-o", name, *titles).status == 0
    text = (tmp_path / "a.svg").read_text()
    assert "$x_1$ &amp; &lt;b&gt;" in text and r"$\nonsense$" in text
    assert "(simulated)" in text and "Depth (m)" in text
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_long_image_is_averaged_in_power(sample_product):
    product = xr.load_dataset(sample_product)
    product["power_db"].values[:] = np.where(np.arange(product.sizes["distance"]) % 2, 0, -60)[
        :, None
    ]
    ax = Figure((1, 1), dpi=100).add_subplot()
    assert sarfocus.plot_radargram(product, ax, limits=(-70, 0)) is ax
    pixels = ax.images[0].get_array()
    assert pixels.shape[1] <= 100 and np.median(np.asarray(pixels)) == pytest.approx(-3, abs=0.1)


def test_the_bed_is_drawn_at_its_elevation(sample_product):
    product = xr.load_dataset(sample_product)
    image = sarfocus.plot_radargram(
        product, elevation=True, depth=(600, 800), along=(0, 600)
    ).images[0]
    pixels, (_, _, bottom, top) = np.asarray(image.get_array()), image.get_extent()
    brightest = top - (top - bottom) * (np.nanargmax(pixels, axis=0) + 0.5) / len(pixels)
    assert np.median(brightest) == pytest.approx(201, abs=2)


def test_the_overlay_uses_the_papers_line_styles():
    ax = sarfocus.plot_range_doppler(sarfocus.range_doppler(SAMPLE, along=(0, 800)))
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [
        "Small-angle, uniform: bed at 673 m",
        "Intersection, uniform: bed at 673 m",
        "Intersection, firn: bed at 700 m",
    ]
    assert [line.is_dashed() for line in ax.lines] == [False, True, True]


def test_the_papers_figures_and_table(cli, tmp_path, monkeypatch):
    def shortened(scene):
        """Figure 4's echoes are not looked at, and its 4 km take most of the time."""
        flight = scene.flight.model_copy(update={"length": 300})
        return simulate_pulses(scene.model_copy(update={"flight": flight}))

    monkeypatch.setattr(simulator, "simulate_pulses", shortened)
    assert cli("paper", "-o", "paper", "--format", "svg", "--dpi", 40).status == 0
    assert "0.2922" in (tmp_path / "paper" / "figure2.svg").read_text()
    assert "Simulated" in (tmp_path / "paper" / "figure4.svg").read_text()
    with (tmp_path / "paper" / "solvers.csv").open() as file:
        errors = {
            (row["layers"], row["method"]): row["angle_error_deg"] for row in csv.DictReader(file)
        }
    assert float(errors["20", "Newton"]) < 1e-9 < 1 < float(errors["2", "small-angle"])
    assert errors["3", "polynomial"] == "refused"


def test_a_matplotlibrc_cannot_turn_the_image_over(sample_product):
    def pixels(origin):
        with mpl.rc_context({"image.origin": origin}), xr.open_dataset(sample_product) as product:
            canvas = FigureCanvasAgg(sarfocus.plot_radargram(product).figure)
            canvas.draw()
            return np.array(canvas.buffer_rgba())

    assert np.array_equal(pixels("lower"), pixels("upper"))
