"""An image's power split into three Doppler bands, which tells the way that layers dip."""

import numpy as np
import scipy.fft

from sarfocus.datatypes.product import Product
from sarfocus.errors import SarfocusError
from sarfocus.focusing.beam import Beam
from sarfocus.numerics import Floats
from sarfocus.refraction.vertical import turn_by_firn

_HALO_CELLS = 40


def band_angles(product: Product) -> Floats:
    """The middle of the rear, centre and front bands, as degrees at the antenna."""
    beam = Beam.of(product.settings)
    angles: Floats = np.arcsin(beam.centre + beam.half_width * np.array([-2, 0, 2]) / 3)
    return np.degrees(angles)


def band_power(product: Product, columns: slice, rows: slice) -> Floats:
    """Power as column × row × (rear, centre, front). The bands overlap, and sum to the whole."""
    step, cell = product.column_step, product.along_cell
    if not product.holds_beam:
        raise SarfocusError(
            f"columns {step:g} m apart do not hold the Doppler band; focus again with a --spacing "
            f"of at most {cell:.3g}"
        )
    halo = int(_HALO_CELLS * cell / step)
    read = slice(max(columns.start - halo, 0), columns.stop + halo)
    image = product.image(read, rows)
    empty = np.isnan(image)

    # The product's phase follows the aircraft's heave and the firn, which would pass for dip.
    wavenumber = product.wavenumber
    level = np.exp(1j * wavenumber * product.column("altitude")[read]).astype(np.complex64)
    length = scipy.fft.next_fast_len(len(image) + halo)
    image = np.where(empty, 0, image) * level[:, None]
    turn_by_firn(image, product.stack, product.distance[read], product.depth[rows], wavenumber)
    spectrum = scipy.fft.fft(image, length, axis=0)

    beam = Beam.of(product.settings)
    centre = beam.centre / (2 * beam.half_width * cell)  # cycles per metre
    offset = (np.fft.fftfreq(length, step) - centre + 0.5 / step) % (1 / step) - 0.5 / step
    side = np.sin(np.pi / 2 * np.clip(3 * offset * cell, -1, 1))
    gains = [np.maximum(-side, 0), np.sqrt(1 - side**2), np.maximum(side, 0)]
    kept = slice(columns.start - read.start, columns.stop - read.start)
    bands = [
        scipy.fft.ifft(spectrum * gain[:, None].astype(np.float32), axis=0)[kept] for gain in gains
    ]
    return np.where(empty[kept, :, None], np.nan, np.abs(np.stack(bands, axis=-1)) ** 2)
