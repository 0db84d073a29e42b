"""Match an array's receivers to each other, by the surface echo that they all hear."""

from dataclasses import replace

import numpy as np

from sarfocus.calibration.receiver_errors import find_errors
from sarfocus.calibration.receivers import Responses, loss_in_sum
from sarfocus.cleaning.corrections import corrected
from sarfocus.datatypes.pulses import Finding
from sarfocus.errors import count_of
from sarfocus.geometry.line import Line
from sarfocus.numerics.workers import Workers
from sarfocus.settings import Settings
from sarfocus.settings.reader import ChannelError

NO_ERRORS = Finding.unknown("channel_errors", "its channels share no steady surface echo")

_STEEPEST = 4.0  # degrees across the track, that an ice surface may slope unless a DEM says
_LEAST_LOSS, _PLAIN_LOSS = 0.05, 1.0  # dB


def measure_receivers(line: Line, workers: Workers) -> tuple[Finding, Responses]:
    """Each channel's gain, phase and delay, from every pulse."""
    responses = Responses.of(line, line.pulses.radar.chunks(0, len(line.pulses)), workers)
    if not (errors := find_errors(responses, line.time)):
        return NO_ERRORS, responses
    live = len({error.channel for error in errors})
    spans = np.ptp([(error.gain, error.delay * 1e9) for error in errors], axis=0)
    evidence = (
        f"the surface echo in {live} channels differs by {spans[0]:.1f} dB and {spans[1]:.1f} ns, "
        f"with {count_of(len(errors) - live, 'slip')}; "
        "a slope across the track would pass for phase"
    )
    values = [error.model_dump(exclude_defaults=True) for error in errors]
    return Finding("channel_errors", values, evidence), responses


def match_receivers(line: Line, settings: Settings, workers: Workers) -> Line:
    """Undo the receivers' errors, if a few pulses show more than the surface's slope explains."""
    some = [chunk for chunk, _ in line.pulses.excerpt(24, 16)]
    responses = Responses.of(line, some, workers)
    loss = loss_in_sum(responses, line, 0.0 if settings.surface_dem else _STEEPEST)
    if settings.channel_errors is None and loss > _LEAST_LOSS:
        finding = measure_receivers(line, workers)[0]
        if finding.value:
            words = f"the receivers differ, which would cost {loss:.2g} dB"
            line = _with_errors_undone(line, replace(finding, correction=words))
            responses = Responses.of(line, some, workers)
    loss = loss_in_sum(responses, line, 0.0)
    if loss < (2 * _LEAST_LOSS if settings.surface_dem else _PLAIN_LOSS):
        return line
    remedy = "a slope across the track would do that, so give --surface-dem, or check"
    if settings.surface_dem:
        remedy = "that may tilt a swath, so calibrate with this --surface-dem, or check"
    doubt = (
        f"the channels disagree, so that their sum loses {loss:.1f} dB of the surface echo; "
        f"{remedy} the antenna offsets, the roll and any channel_errors"
    )
    return replace(line, warnings=(*line.warnings, doubt))


def _with_errors_undone(line: Line, finding: Finding) -> Line:
    """Return the line with each channel corrected as a finding says, and that finding recorded."""
    errors, channels = [ChannelError.parse(each) for each in finding.value], []
    for channel in line.channels:
        own = [error for error in errors if error.channel == channel.pulses.channel_name]
        channels.append(replace(channel, pulses=corrected(channel.pulses, own)))
    return replace(line, channels=tuple(channels), pulses=line.pulses.found(finding))
