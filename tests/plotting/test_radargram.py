"""One radargram: its size, its text, its pixels and its grey scale."""

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imread
from scenes import SAMPLE
from surveyed import Surveyed

import sarfocus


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


def test_a_matplotlibrc_cannot_turn_the_image_over(sample_product):
    def pixels(origin):
        with mpl.rc_context({"image.origin": origin}), xr.open_dataset(sample_product) as product:
            canvas = FigureCanvasAgg(sarfocus.plot_radargram(product).figure)
            canvas.draw()
            return np.array(canvas.buffer_rgba())

    assert np.array_equal(pixels("lower"), pixels("upper"))


def test_a_faint_bed_shows_beneath_layers_that_are_far_brighter():
    line = Surveyed()
    product = line.product()
    layers = 45 - 0.3 * line.depth  # dB; they fade into the floor above the bed
    product["power_db"][:] = np.maximum(product["power_db"].clip(max=-40), layers)
    scale = sarfocus.plot_radargram(product).images[0].norm
    assert scale(-40) - max(scale(-60), 0) > 0.3


def test_a_bright_bed_is_not_lost_among_saturated_layers():
    line = Surveyed()
    product = line.product()
    layers = np.where(line.depth < line.thickness[:, None], -32, -130)  # dB, 17 under the bed
    product["power_db"][:] = product["power_db"].where(product["power_db"] > -32, layers)
    scale = sarfocus.plot_radargram(product).images[0].norm
    assert min(scale(np.nanmedian(line.bed_db)), 1) - scale(-32) > 0.2
