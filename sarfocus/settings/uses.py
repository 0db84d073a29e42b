"""Which settings each job reads. Its flags, its keywords and its warnings follow from this."""

from sarfocus.settings import Settings
from sarfocus.settings.subjects import FIRST_OF_SUBJECT, settings_of

_EVERY = settings_of(*FIRST_OF_SUBJECT.values())


def _ordered(*names: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    return tuple(name for name in _EVERY if name in names and name not in without)


ICE = settings_of("Ice model")
_BEAM = ("path", "surface", *settings_of("Beam"))
_SWATH = ("swath_angle", "swath_step")
_BED = _ordered(*settings_of("Bed"), without=("no_bed", *_SWATH))
_READING = _ordered(*settings_of("Instrument", "Arrays"), without=("beamformer",))
_PLACING = (*_READING, "surface_source", "surface_dem", "surface_smoothing", "threads")
_PULSES = (*ICE, *_PLACING, *settings_of("Cleaning"))
_OF_PHASE = ("conjugate", "vertical_phase", "range_window")
_ECHOGRAM = _ordered(
    *ICE, *_READING, "surface_source", "record_window", "threads", without=_OF_PHASE
)

USES = {
    "focus": _ordered(*_EVERY, without=(*_SWATH, "horizon_guide", "no_guide")),
    "horizons": _ordered(*_EVERY, without=(*_SWATH, "spacing", "looks")),
    "swath": _ordered(*_EVERY, without=("no_bed", "attenuation", "horizon_guide", "no_guide")),
    "pick": _ordered(*_BED, *_ECHOGRAM, "overwrite"),
    "view": _ordered(*_BED, *_ECHOGRAM, "horizon_guide", "overwrite"),
    "export": _ordered("bed_guide", "no_guide", "min_confidence", *_ECHOGRAM, "overwrite"),
    "plot": _ordered("min_confidence", *_ECHOGRAM, "overwrite"),
    "info": _ordered("min_confidence", *_PULSES),
    "calibrate": _ordered(
        *_READING, "surface_dem", "surface_smoothing", "record_window", "interference", "threads"
    ),
    "fit": _ordered("along", "depth", *_BEAM, *_PULSES),
    "range_doppler": _ordered("along", "bed_range", *_PULSES),
}
"""The last three write files only as commands, which therefore add `overwrite`."""

_OF_IMAGE = (*_BED, "no_bed", "horizon_guide", "threads", "overwrite")
# A job compares these with a product's own, and warns if they differ.
_COMPARED = (*ICE, "surface_source", "system_delay", "antenna_separation", "reverse_samples")
_GRID = (*settings_of("Beam"), "depth", "along")

BEAR_ON = {
    "line of pulses": _PULSES,
    "echogram": _ordered(*_OF_IMAGE, *_ECHOGRAM, *_GRID),
    "product": _ordered(*_OF_IMAGE, *_COMPARED, *_GRID),
    "swath": ("min_confidence", "overwrite"),
}
"""The settings that can matter, for each kind of input that is not being focused."""


def left_idle(settings: Settings) -> dict[str, tuple[str, ...]]:
    """The settings that others leave with nothing to do, under the words that say why."""
    return {
        "with no_bed": ("bed_range", "bed_guide", "attenuation") * settings.no_bed,
        "without a firn profile": ("firn_quantity", "firn_relation", "firn_tolerance")
        * (settings.firn is None),
    }
