"""What sarfocus raises and warns of."""

import contextlib
import inspect
import os
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import PurePath

TRIED_NUMBA = "numba>=0.61,<0.69"

# The modules that use Numba's private interfaces, and the packages that they come from.
_COMPILER = {"compiling.py", "lanes.py", "numba", "llvmlite"}
_OWN_FRAMES = ("sarfocus", "contextlib")
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class SarfocusError(ValueError):
    """An input or setting that cannot be used. The message names the cause and the remedy.

    It is a `ValueError`. Nothing unfinished is left on the disk when it is raised.

    Examples
    --------
    >>> try:
    ...     sarfocus.focus("data/sample/line.h5", apperture=40)
    ... except sarfocus.SarfocusError as error:
    ...     print(error)
    unknown key 'apperture'; did you mean 'aperture'?
    """


class Incomplete(SarfocusError):
    """An input lacks some things. Each argument names one, with its remedy."""

    def __str__(self) -> str:
        return ". Also, ".join(self.args)


class SarfocusWarning(UserWarning):
    """Something in the input was repaired or looks wrong, and the work went on.

    It is a `UserWarning`, so Python's `warnings` module can hide it or make it an error.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=sarfocus.SarfocusWarning):
    ...     sarfocus.info("data/sample/line.h5", aperture=40)
    Traceback (most recent call last):
    sarfocus.errors.SarfocusWarning: info does not use aperture, so it has no effect
    """


def warn(*messages: str) -> None:
    """Warn the user. This is the only way that any step does so.

    The warning seems to come from the nearest line outside sarfocus, which its user wrote.
    """
    if (held := _HELD.get()) is not None:
        held.extend(message for message in dict.fromkeys(messages) if message not in held)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, SarfocusWarning, stacklevel=level)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list, each once, and show none of them."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextlib.contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Collect warnings for a product to record, and pass them on if the block ends well."""
    with holding_warnings() as held:
        yield held
    warn(*held)


def warn_of_kilometres(what: str, places: Iterable[float], length: float) -> None:
    """Warn of distances that seem to have been read off a figure, whose axis is in km."""
    farthest = max(places, default=0.0)
    if 0 < farthest <= 1.1 * length / 1000:
        warn(
            f"{what} reaches only {farthest:g} m along a line of {length:,.0f} m; distances are "
            "in metres, not kilometres"
        )


def check_version(found: object, known: int, name: object) -> None:
    if str(found) not in (f"{known}", f"{known}.0"):
        raise SarfocusError(
            f"{name} has format version {found} and this release reads {known}; upgrade sarfocus"
        )


def describe_failure(error: BaseException) -> str:
    """Return one line for any exception, to show in place of a traceback."""
    if isinstance(error, SarfocusError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; use fewer --threads or a smaller grid"
    elif blamed := _blame_on_numba(error):
        text = blamed
    elif isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.filename}: {error.strerror}; check the path and its permissions"
    else:
        text = f"unexpected {type(error).__name__}: {error}; SARFOCUS_DEBUG=1 shows the traceback"
        if os.environ.get("SARFOCUS_DEBUG"):  # a batch goes on past the failure, and never raises
            traceback.print_exception(error)
    return " ".join(text.split())


@contextlib.contextmanager
def explaining_numba() -> Iterator[None]:
    """Give a program that calls sarfocus the message that the command line would show."""
    try:
        yield
    except (SarfocusError, MemoryError, Warning):
        raise
    except Exception as error:
        if blamed := _blame_on_numba(error):
            raise SarfocusError(blamed) from error
        raise


def _blame_on_numba(error: BaseException) -> str | None:
    frames = traceback.extract_tb(error.__traceback__)
    missing = (
        str(getattr(error, "name", "")).partition(".")[0] if isinstance(error, ImportError) else ""
    )
    if not _COMPILER & {
        missing,
        *(part for each in frames for part in PurePath(each.filename).parts[-4:]),
    }:
        return None
    from importlib import metadata  # slow to import

    found = next((each.version for each in metadata.distributions(name="numba")), "is missing, or")
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"[:160]
    return (
        f"Numba {found} cannot compile sarfocus's kernels ({cause}); install one that has been "
        f"tried, with pip install '{TRIED_NUMBA}'"
    )
