import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageColor

import sarfocus
from sarfocus.io.product_file import open_product
from sarfocus.plotting import quicklook
from sarfocus.plotting.conventions import VERMILION
from sarfocus.plotting.views import View, echo_zoom, overview_of
from sarfocus.product import Product
from sarfocus.settings import Settings

LEFT, TOP, (WIDTH, HEIGHT) = quicklook._LEFT, quicklook._TOP, quicklook._IMAGE


def drawn(path, title=None):
    with open_product(path) as product:
        quicklook.save_quicklook(path.with_suffix(".png"), product, title)
    with Image.open(path.with_suffix(".png")) as file:
        return np.asarray(file.convert("RGB"), int)


def test_a_target_is_drawn_where_the_axes_say(small_file, tmp_path):
    sarfocus.focus(small_file, tmp_path / "a.nc", along="250:650", depth="200:360:2", no_bed=True)
    grey = drawn(tmp_path / "a.nc")[TOP : TOP + HEIGHT, LEFT : LEFT + WIDTH, 0]
    rows, columns = np.nonzero(grey == grey.max())
    assert 250 + 400 * np.median(columns) / WIDTH == pytest.approx(350, abs=2)
    assert 200 + 160 * np.median(rows) / HEIGHT == pytest.approx(300, abs=2)


def test_the_pick_is_drawn_at_its_depth(sample_product):
    inside = drawn(sample_product)[TOP : TOP + HEIGHT, LEFT : LEFT + WIDTH]
    rows, columns = np.nonzero((inside == ImageColor.getrgb(VERMILION)).all(axis=2))
    with open_product(sample_product) as product:
        along = product.distance[-1] * columns / WIDTH
        expected = np.interp(along, product.distance, product.column("bed_depth"))
    assert len(rows) > 300 and np.nanmedian(abs(-40 + 860 * rows / HEIGHT - expected)) < 4


@pytest.mark.parametrize(
    "grid", [{"along": "350:350"}, {"depth": "300:300:1"}, {"along": "9:9", "depth": "0:0:1"}]
)
def test_any_grid_and_any_title_fit_the_page(small_file, tmp_path, grid):
    sarfocus.focus(small_file, tmp_path / "a.nc", **grid)
    page = drawn(tmp_path / "a.nc", "$a_b$\n氷 " * 200)
    assert (page[: TOP - 10, LEFT : LEFT + WIDTH] < 128).any()
    assert (page[: TOP - 20, LEFT + WIDTH + 5 :] == 255).all()


def test_it_is_drawn_without_matplotlib(sample_product, tmp_path):
    script = f"""
import sys, pathlib
from sarfocus.io.product_file import open_product
from sarfocus.plotting.quicklook import save_quicklook
with open_product(pathlib.Path({str(sample_product)!r})) as product:
    save_quicklook(pathlib.Path({str(tmp_path / "a.png")!r}), product)
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def speckled(echoes=(), looks=1, seed=0):
    """A 3 km record of noise that falls with depth, and flares at its end and in one column."""
    depth, distance = np.arange(-50, 3000, 3.0), np.arange(0, 3000, 1.5)
    power = np.random.default_rng(seed).gamma(looks, 1 / looks, (len(distance), len(depth)))
    power *= 500 / (500 + depth) * (1 + 9 * np.exp((depth - 3000) / 20))
    power[700:704] *= 10
    for columns, row, level in [(slice(None), 0, 1e6), *echoes]:
        power[columns] += level * np.exp(-(((depth - row) / 5) ** 2))
    variables = {"distance": distance, "depth": depth, "power_db": 10 * np.log10(power)}
    return Product(variables, {"bandwidth": 13e6}, Settings())


@pytest.mark.parametrize("looks", [1, 8])
@pytest.mark.parametrize(
    ("echoes", "deepest"),
    [
        ([(slice(None), 150, 100)], 150),
        ([(slice(None), 150, 100), (slice(900, 903), 1200, 30)], 1200),  # a point
        ([(slice(None), 150, 100), (slice(0, 800), 1800, 0.5)], 1800),  # a layer like the noise
        ([(slice(None), 2700, 10)], None),
        ([], None),
    ],
)
def test_it_ends_a_little_below_the_deepest_echo(echoes, deepest, looks):
    product = speckled(echoes, looks)
    zoom = echo_zoom(product, overview_of(product, View(equalise=True), (WIDTH, HEIGHT)))
    if deepest is None:
        assert zoom is None
    else:
        assert -50 <= zoom[0] < -25 and deepest + 50 < zoom[1] < 1.2 * deepest + 150
