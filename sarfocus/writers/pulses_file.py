"""Write a pulses file."""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from sarfocus.datatypes.antennas import Antennas
from sarfocus.datatypes.pulses import Pulses
from sarfocus.files.atomic import atomic_write
from sarfocus.numerics import Samples
from sarfocus.readers.layouts.pulses_file import FORMAT_VERSION


def write_pulses(
    path: Path, pulses: Pulses, chunks: Iterable[Samples], scene: str, channels: list[Antennas]
) -> None:
    """Write simulated pulses in local coordinates. `chunks` holds their echoes, in order."""
    radar, navigation = pulses.radar, pulses.navigation
    vectors = {
        "twtt": (pulses.start_time[0] + radar.sample_interval * np.arange(radar.sample_count), "s"),
        "x": (navigation.horizontal[:, 0], "m"),
        "y": (navigation.horizontal[:, 1], "m"),
        "altitude": (navigation.altitude, "m"),
        "clearance": (navigation.clearance, "m"),
        "time": (navigation.time, "seconds since 1970-01-01"),
        **{name: (getattr(navigation, name), "degree") for name in ("roll", "pitch", "heading")},
    }
    with atomic_write(path) as draft:
        draft.check_space(
            len(pulses) * (radar.sample_count * max(len(channels), 1) + len(vectors)) * 8
        )
        with h5py.File(draft.open_for_hdf5(), "w") as file:
            file.attrs.update(
                format_version=FORMAT_VERSION,
                carrier_frequency=radar.carrier_frequency,
                bandwidth=radar.bandwidth,
                source="Simulated by sarfocus; not measured data",
                scene=scene,
            )
            if pulses.firn_layers is not None:
                file.attrs["firn_layers"] = pulses.firn_layers
            if pulses.chirp:
                file.attrs["chirp_duration"] = pulses.chirp.duration
            for name, (values, unit) in vectors.items():
                if values is not None:
                    file.create_dataset(name, data=values).attrs["units"] = unit
            sizes = {"channel": len(channels), "pulse": len(pulses), "sample": radar.sample_count}
            if channels:
                file["channel_name"] = [each.name for each in channels]
                file["receiver_offset"] = [each.receiver for each in channels]
                file["transmitter_offset"] = [
                    each.transmitter or each.receiver for each in channels
                ]
            else:
                del sizes["channel"]
            kind = np.complex64 if radar.is_complex else np.float32
            echo = file.create_dataset("echo", tuple(sizes.values()), kind)
            for dimension, label in zip(echo.dims, sizes, strict=True):
                dimension.label = label
            start = 0
            for chunk in chunks:
                echo[..., start : start + chunk.shape[-2], :] = chunk
                start += chunk.shape[-2]
