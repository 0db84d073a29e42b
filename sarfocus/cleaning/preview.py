"""Echoes without their tones, for the steps that come before cleaning.

A strong tone hides the surface echo, and the rest of cleaning needs the surface.
"""

from dataclasses import dataclass, replace

from sarfocus.cleaning.scanning import Scan, subtract_tones
from sarfocus.cleaning.tone_search import find_tones
from sarfocus.cleaning.tones import Interference
from sarfocus.datatypes.pulses import EchoSource, Pulses, clear_blanks
from sarfocus.numerics import Samples
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings

_RUNS, _RUN_LENGTH = 16, 2  # of pulses, in which a tone is first sought


@dataclass(frozen=True)
class _Previewed:
    source: EchoSource
    tones: dict[int, Interference]

    def read(self, start: int, stop: int) -> Samples:
        samples = self.source.read(start, stop)
        subtract_tones(self.tones, samples, start)
        return samples


def previewed(pulses: Pulses, settings: Settings, workers: Workers) -> Pulses:
    """The line is read only if a few pulses from along it show a tone."""
    if settings.interference == "keep":
        return pulses
    examples = pulses.some_samples(_RUNS, _RUN_LENGTH)
    blank = clear_blanks(examples)
    if not find_tones(examples[~blank], pulses.radar).tones:
        return pulses
    scan = Scan(pulses, settings.model_copy(update={"bursts": "keep", "coherent_noise": "keep"}))
    for _ in scan.groups(workers):
        pass
    return replace(pulses, echoes=_Previewed(pulses.echoes, scan.tones))


def as_recorded(pulses: Pulses) -> Pulses:
    """Undo `previewed`, so that cleaning sees all that it must report."""
    echoes = pulses.echoes
    return replace(pulses, echoes=echoes.source) if isinstance(echoes, _Previewed) else pulses
