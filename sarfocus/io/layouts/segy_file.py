"""Find where a SEG-Y file keeps its traces, and read their headers and samples as numbers.

segyio is not used, because it reads neither revision 2's extra headers and trailers, nor the files
of radars that leave a count out. Bytes are counted from 1, as the standard counts them.
"""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError, warn
from sarfocus.io.echoes import MOST_SAMPLES, check_size
from sarfocus.io.hdf5 import MOST_PULSES
from sarfocus.numerics import Floats, Samples

_TEXT = 3200  # bytes in the text header, and in each stanza of more text
_HEADERS = 3600  # bytes in the text header and the binary one
_TRACE_HEADER = 240  # bytes
_MOST_STANZAS = 10_000  # that are searched for the mark that ends the text
_SAMPLE_COUNT = 115  # the byte of a trace header that counts its samples
# The byte at which revision 2's first extension of a trace header repeats a field, as a double.
_EXTENDED = {37: 129, 41: 33, 45: 49, 73: 97, 77: 105, 81: 113, 85: 121, 181: 161, 185: 169}
# The NumPy type of the samples, by the standard's code. IBM floats are read as whole words.
_IBM, _IEEE = 1, 5
_TYPES = {_IBM: "u4", _IEEE: "f4", 6: "f8", 8: "i1", 3: "i2", 2: "i4", 9: "i8"}
_TYPES |= {16: "u1", 11: "u2", 10: "u4", 12: "u8"}


@dataclass(frozen=True)
class SegyFile:
    """A file with one reading of its layout. It is also the source of its echoes."""

    path: Path
    head: bytes  # the text header and the binary one
    order: str  # of the bytes, < or >
    kind: int  # the standard's code for the samples' type
    start: int = _HEADERS  # bytes before the first trace
    header_size: int = _TRACE_HEADER  # bytes before each trace's samples, with any extensions
    sample_count: int = 0
    count: int = 0  # of traces

    @property
    def text(self) -> str:
        """The text header, read as EBCDIC."""
        return self.head[:_TEXT].decode("cp500")

    @property
    def revision(self) -> int:
        """The major revision. Its two bytes are often swapped, and BAS writes 1.00 as 100."""
        major, minor = self.head[3500:3502]
        return major or {100: 1, 200: 2}.get(minor, minor if minor < 3 else 0)

    @property
    def trace_size(self) -> int:
        """The bytes in a trace, with its header."""
        return self.header_size + self.sample_count * np.dtype(_TYPES[self.kind]).itemsize

    def binary(self, byte: int, code: str, since: int = 0) -> Any:
        """Return a field of the binary header by its `struct` code; 0 before revision `since`."""
        if self.revision < since:
            return 0
        return struct.unpack_from(self.order + code, self.head, byte - 1)[0]

    def header(self, byte: int, kind: str) -> Floats:
        """Return a field of every trace's header, by its NumPy type."""
        field = self._traces()[:, byte - 1 : byte - 1 + np.dtype(kind).itemsize]
        with np.errstate(invalid="ignore"):
            return np.ascontiguousarray(field).view(self.order + kind)[:, 0].astype(float)

    def scaled(self, byte: int, scalar_byte: int | None) -> Floats:
        """Return a field of every trace's header times its scalar, or its double if it has one."""
        if self.header_size > _TRACE_HEADER:
            exact = self.header(_TRACE_HEADER + _EXTENDED[byte], "f8")
            if exact.any() and (np.abs(exact) < 1e9).all():
                return exact
        scalar = np.ones(1) if scalar_byte is None else self.header(scalar_byte, "i2")
        return self.header(byte, "i4") * np.maximum(scalar, 1) / np.maximum(-scalar, 1)

    def read(self, start: int, stop: int) -> Samples:
        stored = self.stored(slice(start, stop))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind != _IBM:
                return stored.astype(np.float32)
            exponent = 4 * (stored >> 24 & 127).astype(np.int32) - 280
            size = np.ldexp((stored & 0xFFFFFF).astype(np.float32), exponent)
        return np.where(stored >> 31, -size, size)

    def stored(self, traces: slice) -> Samples:
        """Return the samples of some traces in the file's own type."""
        samples = np.array(self._traces()[traces, self.header_size :])
        return samples.view(self.order + _TYPES[self.kind])

    def _traces(self) -> Samples:
        return np.memmap(self.path, np.uint8, "r", self.start, (self.count, self.trace_size))


def open_segy(path: Path) -> SegyFile:
    """Return a file in its true layout, and warn of where that departs from its own headers."""
    with path.open("rb") as stream:
        head = stream.read(_HEADERS)
    if len(head) < _HEADERS:
        raise SarfocusError("is truncated within its headers; check the file, and copy it again")
    kinds = {order: struct.unpack_from(order + "H", head, 3224)[0] for order in "><"}
    order = next((order for order, kind in kinds.items() if kind in _TYPES), None)
    if order is None:
        raise SarfocusError("has no valid SEG-Y header; check that it is the right file")
    file = _choose_layout(SegyFile(path, head, order, kinds[order]), np.memmap(path, np.uint8, "r"))
    if (stated := _stated_sample_count(file)) not in (0, file.sample_count):
        warn(
            f"the traces hold {file.sample_count:,} samples, where the file's header says "
            f"{stated:,}"
        )
    return _with_true_floats(file)


def _choose_layout(file: SegyFile, data: Samples) -> SegyFile:
    """Return the first layout that the headers allow, and that the traces themselves bear out."""
    trials = list(_possible_layouts(file, data))
    if not trials:
        raise SarfocusError(
            f"gives no count of samples from 1 to {MOST_SAMPLES:,}; export it again"
        )
    for trial in trials:
        if 0 < trial.count <= MOST_PULSES and _is_regular(trial):
            check_size(trial.count, trial.sample_count)
            if whole := _without_its_tail(trial, data):
                return whole
    first = trials[0]
    check_size(first.count, first.sample_count)
    if first.count and first.start + first.count * first.trace_size == len(data):
        return first  # some programs put other things in the traces' counts
    cut = next((trial for trial in trials if not trial.count or _is_regular(trial)), None)
    if cut is None:
        raise SarfocusError("its traces differ in length; export them with one length")
    raise SarfocusError(f"is truncated after {cut.count:,} whole traces; copy it again")


def _possible_layouts(file: SegyFile, data: Samples) -> Iterator[SegyFile]:
    """Yield the layout that the headers state, and then those that they may have meant."""
    stanzas = file.binary(3505, "h")
    if stanzas < 0:
        texts = (data[_HEADERS + _TEXT * k :][:_TEXT].tobytes() for k in range(_MOST_STANZAS))
        stanzas = next((k + 1 for k, text in enumerate(texts) if _ends_the_text(text)), 0)
    starts = [file.binary(3521, "Q", since=2) or _HEADERS + _TEXT * stanzas, _HEADERS]
    if not file.revision:  # revision 0 has no stanzas, so their count is probably litter
        starts.reverse()
    # Revision 2.1 gave half of this field another use.
    extensions = [file.binary(3507, code) for code in "IH"] if file.revision >= 2 else []
    for start, extra in itertools.product(starts, [*extensions, 0]):
        if not _HEADERS <= start <= len(data) - _TRACE_HEADER or extra > 100:
            continue
        (own,) = struct.unpack_from(file.order + "H", data.data, start + _SAMPLE_COUNT - 1)
        for samples in (_stated_sample_count(file), own):
            if 0 < samples <= MOST_SAMPLES:
                header_size = _TRACE_HEADER * (1 + extra)
                trial = replace(file, start=start, header_size=header_size, sample_count=samples)
                yield replace(trial, count=(len(data) - start) // trial.trace_size)


def _stated_sample_count(file: SegyFile) -> int:
    return int(file.binary(3269, "I", since=2) or file.binary(3221, "H"))


def _ends_the_text(stanza: bytes) -> bool:
    """Return whether a stanza holds the end mark, in EBCDIC or in ASCII as the standard allows."""
    texts = (stanza.decode(code).lower().replace(" ", "") for code in ("cp500", "latin-1"))
    return any("seg:endtext" in text for text in texts)


def _is_regular(file: SegyFile) -> bool:
    """Return whether a header starts each of the first traces, as their counts of samples show."""
    counts = replace(file, count=min(file.count, 3)).header(_SAMPLE_COUNT, "u2")
    return bool((counts == counts[0]).all())


def _without_its_tail(file: SegyFile, data: Samples) -> SegyFile | None:
    """Return the file without its trailer or padding; None if anything else follows the traces."""
    counts = file.header(_SAMPLE_COUNT, "u2")
    count = int(np.append(counts != counts[0], True).argmax())
    if 0 < (stated := file.binary(3513, "Q", since=2)) <= count:
        return replace(file, count=stated)
    tail = data[file.start + count * file.trace_size :]
    if stanzas := file.binary(3529, "i", since=2):
        size = stanzas * _TEXT if stanzas > 0 else len(tail) // _TEXT * _TEXT
        count, rest = divmod(len(data) - file.start - size, file.trace_size)
        return replace(file, count=count) if count > 0 and not rest else None
    if not len(tail):
        return file
    if not (tail[: 2**24] == tail[0]).all():
        return None
    warn(f"{len(tail):,} bytes of padding follow the last trace")
    return replace(file, count=count)


def _with_true_floats(file: SegyFile) -> SegyFile:
    """Return the file with the kind of floats that its bits show, whatever its header says.

    An IBM float's mantissa never starts with four zero bits. One IEEE float in 14 has them there.
    """
    if file.kind not in (_IBM, _IEEE):
        return file
    words = replace(file, kind=_IBM).stored(slice(None, None, file.count // 16 + 1))
    words = np.unique(words[words << 1 != 0])
    if len(words) < 1000:
        return file
    share, is_signed = np.mean(words & 0xF00000 == 0), 0.2 < np.mean(words >> 31) < 0.8
    if file.kind == _IBM and 0.02 < share < 0.2:
        warn("its samples are labelled IBM floats, but their bits show IEEE floats")
        return replace(file, kind=_IEEE)
    if file.kind == _IEEE and share == 0 and is_signed:
        warn("its samples are labelled IEEE floats, but their bits show IBM floats")
        return replace(file, kind=_IBM)
    return file
