"""The compiled interpolation of a group's sum, from its nodes to the columns between them.

A cell is the columns from one node up to the next. Two columns equally far from its middle use the
same weights, mirrored, so they are found together from the even and odd parts of the nodes.
"""

from sarfocus.focusing.fast.records import TAPS, Record
from sarfocus.focusing.fast.vectors.approximations import phasor
from sarfocus.focusing.fast.vectors.lane_memory import load, store
from sarfocus.focusing.fast.vectors.lanes import WIDTH, Lanes, maximum, single
from sarfocus.numerics import Floats
from sarfocus.numerics.compiling import inlined

_ROUGHEST = 0.008  # half turns, in the fifth and sixth differences of the phase from node to node


@inlined
def is_kinked(work: Record, node: int) -> Lanes:
    """Whether each row's delay is too rough to interpolate, in the cell that starts at a node."""
    odd, even = _phase_parts(work, node)
    fifth = odd[2] - 4 * odd[1] + 6 * odd[0]
    sixth = _mirrored(work.phase_step, node + 1, 3, 3)[1] - 4 * even[1] + 5 * even[0]
    return maximum(abs(fifth), 0.5 * abs(sixth)) > _ROUGHEST


@inlined
def interpolate_cell(
    work: Record, node: int, taps: Record, stride: int, kept: Lanes, echo: Floats, column: int
) -> None:
    """Add the cell that starts at a node to a band's `echo`, from a column, where `kept` is 1."""
    slot = node * WIDTH
    phase = load(work.phase, slot)
    _add(echo, column, load(work.real, slot), load(work.imag, slot), phasor(phase, kept))
    odd, even = _phase_parts(work, node)
    middle = phase + 0.5 * odd[0]
    real, imag = _stencil(work.real, node), _stencil(work.imag, node)
    for place in range(1, stride // 2 + 1):
        tap = taps[place - 1]
        mean = middle + tap.even_phase[0] * even[0] + tap.even_phase[1] * even[1]
        turn = tap.odd_phase[0] * odd[0] + tap.odd_phase[1] * odd[1] + tap.odd_phase[2] * odd[2]
        (real_mean, real_step), (imag_mean, imag_step) = _filter(tap, real), _filter(tap, imag)
        earlier, later = phasor(mean - turn, kept), phasor(mean + turn, kept)
        _add(echo, column + place, real_mean - real_step, imag_mean - imag_step, earlier)
        _add(echo, column + stride - place, real_mean + real_step, imag_mean + imag_step, later)


Parts = tuple[Lanes, Lanes]


@inlined
def _add(echo: Floats, column: int, real: Lanes, imag: Lanes, turn: Parts) -> None:
    slot, (cosine, sine) = 2 * WIDTH * column, turn
    store(echo, slot, load(echo, slot) + real * cosine - imag * sine)
    store(echo, slot + WIDTH, load(echo, slot + WIDTH) + real * sine + imag * cosine)


@inlined
def _mirrored(values: Floats, node: int, before: int, after: int) -> Parts:
    """The sum and the difference of the values at two nodes, either side of one."""
    earlier, later = load(values, (node - before) * WIDTH), load(values, (node + after) * WIDTH)
    return later + earlier, later - earlier


@inlined
def _phase_parts(work: Record, node: int) -> tuple[tuple[Lanes, ...], tuple[Lanes, ...]]:
    """Of the steps across a cell and its neighbours, whose sums give the phase's odd part."""
    near = _mirrored(work.phase_step, node + 1, 1, 1)
    far = _mirrored(work.phase_step, node + 1, 2, 2)
    return (load(work.phase_step, (node + 1) * WIDTH), near[0], far[0]), (near[1], far[1])


@inlined
def _stencil(values: Floats, node: int) -> tuple[Parts, ...]:
    return (
        _mirrored(values, node, 0, 1),
        _mirrored(values, node, 1, 2),
        _mirrored(values, node, 2, 3),
        _mirrored(values, node, 3, 4),
        _mirrored(values, node, 4, 5),
    )


@inlined
def _filter(tap: Record, stencil: tuple[Parts, ...]) -> Parts:
    even, odd = single(0), single(0)
    for number in range(TAPS // 2):
        even += tap.even[number] * stencil[number][0]
        odd += tap.odd[number] * stencil[number][1]
    return even, odd
