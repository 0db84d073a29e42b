"""Open pulses in whichever layout they come."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from sarfocus.errors import SarfocusError
from sarfocus.pulses import Pulses, reverse_samples
from sarfocus.readers.frames import open_frame
from sarfocus.readers.hdf5 import attribute, naming, open_hdf5
from sarfocus.readers.pasin2 import is_pasin2, read_pasin2
from sarfocus.readers.plausibility import check_pulses
from sarfocus.readers.product_file import is_product
from sarfocus.readers.pulses_file import read_pulses
from sarfocus.settings import Settings


@contextlib.contextmanager
def open_pulses(path: Path, settings: Settings) -> Iterator[Pulses]:
    """Checked pulses, whose echoes can be read until the block ends."""
    with naming(path), open_frame(path) as frame:
        if frame is not None and not frame.is_complex and settings.reader.echo is None:
            raise SarfocusError(
                f"is a power-only echogram ({frame.kind}), so it has no phase to focus; "
                "`sarfocus pick` finds its bed"
            )
    with contextlib.ExitStack() as cleanup:
        with open_hdf5(path) as file, naming(path):
            if is_product(file):
                raise SarfocusError("is a focused product; give the pulses that it was made from")
            reader = (
                read_pasin2 if settings.reader.echo is None and is_pasin2(file) else read_pulses
            )
            try:
                pulses, stored = reader(path.resolve(), file, settings)
            except (OSError, KeyError, RuntimeError) as error:
                raise SarfocusError(f"is truncated or damaged ({error}); copy it again") from error
            cleanup.callback(stored.close)
            labels = " ".join(str(attribute(file, name)) for name in ("source", "title")).lower()
            pulses = check_pulses(pulses)
        reading = pulses.reading + ("conjugated",) * stored.conjugate
        if settings.reverse_samples:
            pulses, reading = reverse_samples(pulses), (*reading, "samples reversed")
        start_time = pulses.start_time - settings.system_delay
        yield dataclasses.replace(
            pulses, start_time=start_time, reading=reading, simulated="simulated" in labels
        )
