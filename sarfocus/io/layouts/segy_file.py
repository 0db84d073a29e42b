"""Where a SEG-Y file keeps its traces, and their headers and samples as numbers.

segyio reads neither revision 2's extra headers and trailers, nor the files of radars that leave a
count out, so the layout is worked out here. Bytes are counted from 1, as the standard does.
"""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sarfocus.errors import SarfocusError
from sarfocus.io.hdf5 import MOST_PULSES, MOST_SAMPLES
from sarfocus.numerics import Floats, Samples

TRACE_HEADER = 240  # bytes

_TEXT, _HEADERS = 3200, 3600  # bytes
_IBM, _IEEE = 1, 5
_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2"}
_TYPES |= {12: "u8", 16: "u1"}
_MOST_STANZAS = 10_000


@dataclass(frozen=True)
class SegyFile:
    path: Path
    head: bytes  # the text and binary headers
    order: str  # < or >
    kind: int  # the standard's code for the samples' type
    start: int = _HEADERS  # bytes before the first trace
    header_size: int = TRACE_HEADER  # of each trace, with its extensions
    sample_count: int = 0
    count: int = 0
    remarks: tuple[str, ...] = ()  # on where it departs from its own headers

    @property
    def text(self) -> str:
        """The text header, as EBCDIC."""
        return self.head[:_TEXT].decode("cp500")

    @property
    def revision(self) -> int:
        """Its two bytes are often swapped, and BAS writes 1.00 as a hundred."""
        major, minor = self.head[3500:3502]
        return major or {100: 1, 200: 2}.get(minor, minor if minor < 3 else 0)

    def binary(self, byte: int, code: str) -> Any:
        """A field of the binary header, by its `struct` code."""
        return struct.unpack_from(self.order + code, self.head, byte - 1)[0]

    def header(self, byte: int, kind: str) -> Floats:
        """A field of every trace's header, by its NumPy type."""
        field = self._traces()[:, byte - 1 : byte - 1 + int(kind[1])]
        with np.errstate(invalid="ignore"):
            return np.ascontiguousarray(field).view(self.order + kind)[:, 0].astype(float)

    def read(self, start: int, stop: int) -> Samples:
        stored = self._stored(slice(start, stop))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind != _IBM:
                return stored.astype(np.float32)
            exponent = 4 * (stored >> 24 & 127).astype(np.int32) - 280
            size = np.ldexp((stored & 0xFFFFFF).astype(np.float32), exponent)
        return np.where(stored >> 31, -size, size)

    @property
    def _trace_size(self) -> int:
        return self.header_size + self.sample_count * int(_TYPES[self.kind][1])

    def _traces(self) -> Samples:
        return np.memmap(self.path, np.uint8, "r", self.start, (self.count, self._trace_size))

    def _stored(self, traces: slice) -> Samples:
        samples = np.array(self._traces()[traces, self.header_size :])
        return samples.view(self.order + _TYPES[self.kind])


def open_segy(path: Path) -> SegyFile:
    """The first layout that its headers allow, and that the traces themselves bear out."""
    with path.open("rb") as stream:
        head = stream.read(_HEADERS)
    if len(head) < _HEADERS:
        raise SarfocusError("is truncated within its headers; check the file, and copy it again")
    kinds = {order: struct.unpack_from(order + "H", head, 3224)[0] for order in "><"}
    order = next((order for order, kind in kinds.items() if kind in _TYPES), None)
    if order is None:
        raise SarfocusError("has no valid SEG-Y header; check that it is the right file")
    data = np.memmap(path, np.uint8, "r")
    trials = list(_layouts(SegyFile(path, head, order, kinds[order]), data))
    for file in trials:
        if file.count > MOST_PULSES:
            continue
        if file.count and _is_regular(file) and (whole := _without_its_tail(file, data)):
            return _with_true_floats(whole)
    if not trials:
        raise SarfocusError(
            f"gives no count of samples from 1 to {MOST_SAMPLES:,}; export it again"
        )
    if (first := trials[0]).count > MOST_PULSES:
        raise SarfocusError(f"has over the limit of {MOST_PULSES:,} traces; split the line")
    if first.count and first.start + first.count * first._trace_size == len(data):
        return _with_true_floats(first)  # some programs put other things in the traces' counts
    cut = next((file for file in trials if not file.count or _is_regular(file)), None)
    if cut is None:
        raise SarfocusError("its traces differ in length; export them with one length")
    raise SarfocusError(f"is truncated after {cut.count:,} whole traces; copy it again")


def _layouts(file: SegyFile, data: Samples) -> Iterator[SegyFile]:
    """What the headers say comes first, and then what they may have meant."""
    second = file.revision >= 2
    stanzas = file.binary(3505, "h")
    if stanzas < 0:
        texts = (data[_HEADERS + _TEXT * k :][:_TEXT].tobytes() for k in range(_MOST_STANZAS))
        stanzas = next((k + 1 for k, text in enumerate(texts) if _ends_the_text(text)), 0)
    starts = [file.binary(3521, "Q") * second or _HEADERS + _TEXT * stanzas, _HEADERS]
    # Revision 2.1 gave half of this field another use.
    extensions = [file.binary(3507, code) for code in "IH"] if second else []
    for start, extra in itertools.product(starts[:: 1 if file.revision else -1], [*extensions, 0]):
        if not _HEADERS <= start <= len(data) - TRACE_HEADER or extra > 100:
            continue
        stated = file.binary(3269, "I") * second or file.binary(3221, "H")
        own = struct.unpack_from(file.order + "H", data[start:][114:116].tobytes())[0]
        for samples in filter(lambda count: 0 < count <= MOST_SAMPLES, (stated, own)):
            trial = replace(
                file, start=start, header_size=TRACE_HEADER * (1 + extra), sample_count=samples
            )
            stale = f"the traces hold {samples:,} samples, where the file's header says {stated:,}"
            yield replace(
                trial,
                count=(len(data) - start) // trial._trace_size,
                remarks=(stale,) * (stated not in (0, samples)),
            )


def _ends_the_text(stanza: bytes) -> bool:
    return any(
        "seg:endtext" in stanza.decode(c).lower().replace(" ", "") for c in ("cp500", "latin-1")
    )


def _is_regular(file: SegyFile) -> bool:
    """Whether a header starts each of the first traces, as their counts of samples show."""
    counts = replace(file, count=min(file.count, 3)).header(115, "u2")
    return bool((counts == counts[0]).all())


def _without_its_tail(file: SegyFile, data: Samples) -> SegyFile | None:
    """With a trailer or padding left out. None if what follows the traces is neither."""
    counts = file.header(115, "u2")
    count = int(np.append(counts != counts[0], True).argmax())
    if file.revision >= 2 and 0 < file.binary(3513, "Q") <= count:
        return replace(file, count=file.binary(3513, "Q"))
    tail = data[file.start + count * file._trace_size :]
    if file.revision >= 2 and (stanzas := file.binary(3529, "i")):
        size = stanzas * _TEXT if stanzas > 0 else len(tail) // _TEXT * _TEXT
        count, rest = divmod(len(data) - file.start - size, file._trace_size)
        return replace(file, count=count) if count > 0 and not rest else None
    if not len(tail):
        return file
    if (tail[: 2**24] == tail[0]).all():
        remark = f"{len(tail):,} bytes of padding follow the last trace"
        return replace(file, count=count, remarks=(*file.remarks, remark))
    return None


def _with_true_floats(file: SegyFile) -> SegyFile:
    """IBM's mantissa never starts with four zero bits. One IEEE float in 14 has them there."""
    if file.kind not in (_IBM, _IEEE):
        return file
    words = replace(file, kind=_IBM)._stored(slice(None, None, file.count // 16 + 1))
    words = np.unique(words[words << 1 != 0])
    if len(words) < 1000:
        return file
    share, signed = np.mean(words & 0xF00000 == 0), 0.2 < np.mean(words >> 31) < 0.8
    if file.kind == _IBM and 0.02 < share < 0.2:
        remark = "its samples are labelled IBM floats, but their bits show IEEE floats"
        return replace(file, kind=_IEEE, remarks=(*file.remarks, remark))
    if file.kind == _IEEE and share == 0 and signed:
        remark = "its samples are labelled IEEE floats, but their bits show IBM floats"
        return replace(file, kind=_IBM, remarks=(*file.remarks, remark))
    return file
