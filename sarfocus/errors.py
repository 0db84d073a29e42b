"""What sarfocus raises and warns of."""

import warnings
from typing import SupportsInt


class SarfocusError(ValueError):
    """An input or setting that cannot be used. The message names the cause and the remedy."""


class SarfocusWarning(UserWarning):
    """Something in the input was repaired or looks wrong, and the work went on."""


def warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, SarfocusWarning, stacklevel=3)


def count_of(number: SupportsInt, noun: str) -> str:
    """'1 pulse', '2,000 pulses'."""
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def check_version(found: object, known: int, name: object) -> None:
    if str(found) not in (f"{known}", f"{known}.0"):
        raise SarfocusError(
            f"{name} has format version {found} and this release reads {known}; upgrade sarfocus"
        )


def describe_failure(error: BaseException) -> str:
    """One line for any exception, to show in place of a traceback."""
    if isinstance(error, SarfocusError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; use fewer --threads or a smaller grid"
    elif isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.filename}: {error.strerror}; check the path and its permissions"
    else:
        text = f"unexpected {type(error).__name__}: {error}; SARFOCUS_DEBUG=1 shows the traceback"
    return " ".join(text.split())
