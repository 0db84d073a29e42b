"""A frequency-domain focuser to compare with: `range_doppler.py INPUT OUTPUT [DEPTH_STEP]`.

It is the range-Doppler algorithm for level layers, written for speed. It needs a straight, evenly
sampled line, so it takes the mean height and the mean surface, and mends only the phase that the
aircraft's heave adds at nadir. It checks, cleans, picks and draws nothing.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

SPEED_OF_LIGHT = 299_792_458.0
FIRN_THICKNESS, INDICES = 100.0, np.array([1.0, 1.3, 1.78])
EDGE_SINE = np.sin(np.radians(15))
BOTTOM = 3000.0  # m
LENGTH, OVERLAP = 4096, 640  # pulses in a transform, and those at each end that only lend echoes
TAPS, PHASES = 6, 64  # of the interpolator in range, and its places between two samples


def migration(
    file: h5py.File, sines: NDArray[np.float64], depths: NDArray[np.float64]
) -> tuple[sparse.csr_array, NDArray[np.complex64]]:
    """What takes Doppler × sample to Doppler × depth, and the matched filter that follows it."""
    twtt, wavelength = file["twtt"][:], SPEED_OF_LIGHT / file.attrs["carrier_frequency"]
    firn, interval = np.minimum(depths, FIRN_THICKNESS), twtt[1] - twtt[0]
    thickness = np.stack([np.full_like(depths, file["clearance"][:].mean()), firn, depths - firn])
    vertical = np.sqrt(INDICES**2 - sines[:, None] ** 2)
    place = ((INDICES**2 / vertical) @ thickness * 2 / SPEED_OF_LIGHT - twtt[0]) / interval
    turn = ((vertical - INDICES) @ thickness * 4 * np.pi / wavelength).astype(np.float32)
    window = np.cos(np.pi / 2 * sines / EDGE_SINE).astype(np.float32)[:, None] ** 2

    # Least squares over the radar's band.
    band, offsets = file.attrs["bandwidth"] * interval, np.arange(TAPS) + 1 - TAPS // 2
    table = np.linalg.solve(
        np.sinc(band * (offsets[:, None] - offsets)),
        np.sinc(band * (offsets[:, None] - (np.arange(PHASES) + 0.5) / PHASES)),
    ).T.astype(np.float32)
    sample, part = np.divmod((place * PHASES).astype(np.int32), PHASES)
    first = np.clip(sample + offsets[0], 0, len(twtt) - TAPS).astype(np.int32)
    first += len(twtt) * np.arange(len(sines), dtype=np.int32)[:, None]
    columns = first[..., None] + np.arange(TAPS, dtype=np.int32)
    starts = np.arange(0, columns.size + 1, TAPS, dtype=np.int32)
    matrix = sparse.csr_array(
        (table[part].ravel(), columns.ravel(), starts), (place.size, len(sines) * len(twtt))
    )
    return matrix, window * np.cos(turn) + 1j * window * np.sin(turn)


def focus(source: h5py.File, target: h5py.File, depths: NDArray[np.float64]) -> None:
    x, altitude = source["x"][:], source["altitude"][:]
    wavelength = SPEED_OF_LIGHT / source.attrs["carrier_frequency"]
    sines = fft.fftfreq(LENGTH, (x[-1] - x[0]) / (len(x) - 1)) * wavelength / 2
    in_beam = np.abs(sines) < EDGE_SINE
    matrix, matched = migration(source, sines[in_beam], depths)
    steadying = np.exp(4j * np.pi * (altitude - altitude.mean()) / wavelength).astype(np.complex64)

    target["distance"], target["depth"] = x - x[0], depths
    real, imag, power_db = (
        target.create_dataset(name, (len(x), len(depths)), np.float32)
        for name in ("image_real", "image_imag", "power_db")
    )

    def focus_stretch(first: int) -> None:
        columns = slice(first, min(first + LENGTH - 2 * OVERLAP, len(x)))
        pulses = slice(max(first - OVERLAP, 0), columns.stop + OVERLAP)
        echoes = source["echo"][pulses]
        echoes *= steadying[pulses, None]
        doppler = fft.fft(echoes, LENGTH, axis=0, overwrite_x=True)[in_beam]
        moved = matrix @ doppler.view(np.float32).reshape(-1, 2)
        spectrum = np.zeros((LENGTH, len(depths)), np.complex64)
        spectrum[in_beam] = moved.view(np.complex64).reshape(matched.shape) * matched
        image = fft.ifft(spectrum, axis=0, overwrite_x=True)
        image = image[first - pulses.start : columns.stop - pulses.start]
        real[columns], imag[columns] = image.real, image.imag
        power_db[columns] = 20 * np.log10(np.abs(image))

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(focus_stretch, range(0, len(x), LENGTH - 2 * OVERLAP)))


def main(source: str, target: str, depth_step: str = "6.48") -> None:
    with h5py.File(source) as pulses, h5py.File(target, "w") as product:
        focus(pulses, product, np.arange(0, BOTTOM, float(depth_step)))


if __name__ == "__main__":
    main(*sys.argv[1:])
