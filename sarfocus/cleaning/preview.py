"""Echoes without their tones, for the steps that come before cleaning.

A strong tone hides the surface echo, and the rest of cleaning needs the surface.
"""

from dataclasses import dataclass, replace
from typing import Any

from sarfocus.cleaning.corrections import CorrectedEchoes
from sarfocus.cleaning.scanning import Scan, subtract_tones
from sarfocus.cleaning.tone_search import find_tones
from sarfocus.cleaning.tones import Interference
from sarfocus.datatypes.pulses import ChangedEchoes, EchoSource, Pulses, clear_blanks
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
    return replace(pulses, echoes=_with_tones(pulses.echoes))


def _with_tones(echoes: Any) -> Any:
    """Calibration may have wrapped its corrections around the preview."""
    if isinstance(echoes, _Previewed):
        return echoes.source
    is_wrapper = isinstance(echoes, ChangedEchoes | CorrectedEchoes)
    return replace(echoes, echoes=_with_tones(echoes.echoes)) if is_wrapper else echoes
