"""The prediction: mass moves from one grid to the next as ``Txᵀ · p · Ty``.

Mostly the nodes just drift with the molecule and keep their spacing. The matrix is then a narrow
band: the step's Gaussian if that is wider than the spacing, and else weights that have its moments,
which are right down to a step of none. Between other grids it is the Gaussian's Fourier series, cut
off at the frequencies that both hold.

A *step* is (layers, 3): ``phi``, ``a`` and ``Q``, then their derivatives by each parameter. A
*band* is the least and the greatest new node, less the old one, between which mass moves.
"""

import math

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.products import PITCH, Band, from_left, from_right
from photontrack.filters.grid.space import AREA, LINE, MOST_NODES
from photontrack.filters.lanes import (
    BLOCK,
    WIDEST,
    block_of,
    entry,
    fetch,
    fetch_widest,
    put,
    zeros_like,
)
from photontrack.filters.tables import Axis

_NEGLIGIBLE = 9.0  # standard deviations of a Gaussian's spectrum
_FADE = 3.0  # nodes
_WIDEST_BAND = 100.0  # nodes², of a step's variance
# Places in `spare`, after three layers of a matrix. The stencil's lines are 0 around it.
_OLD_WAVES, _NEW_WAVES, _LINES = 3 * AREA, 5 * AREA, 7 * AREA + LINE // 2


@bare
def step_of(D: float, F: float, V: float, time: float) -> tuple[float, float, float, float]:
    """``phi``, ``a`` and ``Q`` over `time`, and ``∫ exp(F t) dt``."""
    x = F * time
    series = time * (1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6)))))
    grown = series if abs(x) < 0.01 else math.expm1(x) / F
    phi = 1 + F * grown
    return phi, V * grown, D * grown * (phi + 1), grown


@bare
def fill_step(motion: Array, time: float, step: Array) -> None:
    """The step over `time`, for (layers, 3) values of `D`, `F` and `V` and their derivatives."""
    D, F, V = motion[0, 0], motion[0, 1], motion[0, 2]
    phi, step[0, 1], step[0, 2], grown = step_of(D, F, V, time)
    step[0, 0], x = phi, F * time
    slope = (time * phi - grown) / F if abs(x) > 1e-3 else time * time * (0.5 + x / 3 + x * x / 8)
    for k in range(1, len(motion)):
        by_D, by_F, by_V = motion[k, 0], motion[k, 1], motion[k, 2]
        step[k, 0] = by_phi = by_F * time * phi
        step[k, 1] = by_V * grown + by_F * V * slope
        step[k, 2] = (by_D * grown + by_F * D * slope) * (phi + 1) + D * grown * by_phi


@bare
def transition(
    old: Axis,
    new: Axis,
    wide: Axis,
    step: Array,
    stencil: Array,
    spare: Array,
    numbers: Array,
    out: Array,
) -> Band:
    """Fill `out` with the (old.size, new.size) layers of `T`, but for those that are 0.

    The axis `wide` holds all the mass. If `new` is only a part of it, its ends fade out.
    """
    phi, Q, size = step[0, 0], step[0, 2], new.size
    source = Axis(phi * old.first + step[0, 1] - new.first, phi * old.spacing, old.size)
    reach, by_shift, by_spread = stencil.shape[1] - 1, False, False
    for k in range(1, len(step)):
        by_shift, by_spread = (
            by_shift or step[k, 0] != 0 or step[k, 1] != 0,
            by_spread or step[k, 2] != 0,
        )
    wanted = (True, by_shift, by_spread)
    variance, shift = Q / (new.spacing * new.spacing), source.first / new.spacing
    same = source.spacing == new.spacing and wide.size == size and abs(shift) < MOST_NODES
    used = 0
    if same and variance < _WIDEST_BAND:
        if 25 * variance < reach * reach and variance < 2:
            _fill_stencil(stencil, variance, new.spacing, wanted, spare)
        else:
            # Never narrower than the stencil, whose weights it must overwrite.
            reach = max(math.ceil((4 + reach / 3) * math.sqrt(variance)), reach)
            used = 2 * reach + 1
            _fill_gaussian(reach, variance, new.spacing, spare)
        low = math.floor(shift + 0.5) - reach
        first, down, apart, high = _LINES - low, -1, LINE, low + 2 * reach
    else:
        _resampling(source, new, wide.size * wide.spacing, Q, wanted, spare, numbers)
        first, down, apart, low, high = 0, size, AREA, -MOST_NODES, MOST_NODES

    # From the right, so that what spills into the next row is overwritten.
    for j in range((size - 1) // WIDEST * WIDEST, -1, -WIDEST):
        for row in range(old.size):
            put(out, row * size + j, fetch_widest(spare, first + row * down + j))
    zero = zeros_like(fetch(spare, 0))
    for k in range(1, len(step)):
        for row in range(old.size if _moves(step, k) else 0):
            by_a, by_Q = step[k, 1] + step[k, 0] * (old.first + old.spacing * row), step[k, 2]
            for j in range(0, size, BLOCK):
                at = first + apart + row * down + j
                slope = zero
                if by_shift:
                    slope += by_a * fetch(spare, at)
                if by_spread:
                    slope += by_Q * fetch(spare, at + apart)
                put(out, k * AREA + row * size + j, slope)
    for d in range(used):
        spare[_LINES + d] = spare[_LINES + LINE + d] = spare[_LINES + 2 * LINE + d] = 0.0
    return low, high


@bare
def _fill_stencil(
    stencil: Array, variance: float, spacing: float, wanted: tuple[bool, bool, bool], spare: Array
) -> None:
    """The lines of a short step: its weights, and their `wanted` slopes by `a` and `Q`."""
    unit, powers, width = 1.0, stencil.shape[1], stencil.shape[2]
    for order in range(3):
        for d in range(0, width if wanted[order] else 0, BLOCK):
            weights = block_of(0.0)
            for power in range(powers - 1, -1, -1):
                weights = weights * variance + fetch(stencil, (order * powers + power) * width + d)
            put(spare, _LINES + order * LINE + d, weights * unit)
        unit /= spacing


@bare
def _fill_gaussian(reach: int, variance: float, spacing: float, spare: Array) -> None:
    """The same for a long step."""
    weight, ratio = 1 / math.sqrt(2 * math.pi * variance), math.exp(-0.5 / variance)
    decay, unit = ratio * ratio, 1 / (variance * spacing)
    for d in range(reach + 1):
        by_a, by_Q = d * unit * weight, (d * d - variance) * unit * unit / 2 * weight
        for at, side in ((_LINES + reach + d, 1.0), (_LINES + reach - d, -1.0)):
            spare[at], spare[at + LINE], spare[at + 2 * LINE] = weight, side * by_a, by_Q
        weight, ratio = weight * ratio, ratio * decay


@bare
def _moves(step: Array, k: int) -> bool:
    """Whether layer `k` is of a parameter that changes this step."""
    return k > 0 and abs(step[k, 0]) + abs(step[k, 1]) + abs(step[k, 2]) > 0


@bare
def _waves(axis: Axis, lowest: float, count: int, numbers: Array, out: Array, at: int) -> None:
    """(2·count, size): each harmonic's cosine and sine at the nodes, times its gain.

    The gains are in the first line of `numbers`, then the cosine and the sine of a phase.
    """
    size, cosine, sine = axis.size, math.cos(lowest * axis.first), math.sin(lowest * axis.first)
    by_cosine, by_sine = math.cos(lowest * axis.spacing), math.sin(lowest * axis.spacing)
    for i in range(size):
        put_at = 2 * LINE + i
        numbers[put_at], numbers[put_at + LINE] = cosine, sine
        cosine, sine = cosine * by_cosine - sine * by_sine, sine * by_cosine + cosine * by_sine
    for i in range(0, size, BLOCK):
        turn_real, turn_imaginary = fetch(numbers, 2 * LINE + i), fetch(numbers, 3 * LINE + i)
        real, imaginary = block_of(entry(numbers, LINE)), block_of(entry(numbers, LINE + 1))
        for m in range(count):
            put(out, at + 2 * m * size + i, real * entry(numbers, m))
            put(out, at + (2 * m + 1) * size + i, imaginary * entry(numbers, m))
            real, imaginary = (
                real * turn_real - imaginary * turn_imaginary,
                imaginary * turn_real + real * turn_imaginary,
            )


@bare
def _resampling(
    source: Axis,
    new: Axis,
    period: float,
    Q: float,
    wanted: tuple[bool, bool, bool],
    spare: Array,
    numbers: Array,
) -> None:
    """Put the matrix between any two axes in `spare`, then the `wanted` slopes by `a` and `Q`."""
    lowest, size = 2 * math.pi / period, new.size
    finest = max(max(source.spacing, new.spacing), math.pi * math.sqrt(Q) / _NEGLIGIBLE)
    edge = min(period / (2 * finest), MOST_NODES - 1.0)
    harmonics, decay = int(max(edge + 0.5, 1.0)) + 1, math.exp(-Q * lowest * lowest / 2)
    for order in range(-1, 3):
        if order > 0 and not wanted[order]:
            continue
        level, ratio = 2 * new.spacing / period, decay
        for m in range(harmonics):
            k, gain = m * lowest, (level if m else level / 2) * min(edge + 0.5 - m, 1.0)
            level, ratio = level * ratio, ratio * decay * decay
            slope = k if order == 1 else -k * k / 2 if order == 2 else 1.0
            numbers[m] = 1.0 if order < 0 else gain * slope
        numbers[LINE], numbers[LINE + 1] = (0.0, -1.0) if order == 1 else (1.0, 0.0)
        if order < 0:
            _waves(source, lowest, harmonics, numbers, spare, _OLD_WAVES)
            continue
        _waves(Axis(0.0, new.spacing, size), lowest, harmonics, numbers, spare, _NEW_WAVES)
        for i in range(size if period > size * new.spacing else 0):
            fade = math.erfc(4 - ((size - 1) / 2 - abs(i - (size - 1) / 2)) / _FADE) / 2
            for m in range(2 * harmonics):
                spare[_NEW_WAVES + m * size + i] *= fade
        shape, band, to = (source.size, 2 * harmonics, size), (-LINE, LINE), order * AREA
        from_left(spare, _OLD_WAVES, spare, _NEW_WAVES, spare, to, size, shape, band, False)


@bare
def carry(
    layers: Array,
    Tx: Array,
    Ty: Array,
    sizes: tuple[int, int, int, int],
    bands: tuple[Band, Band],
    steps: Array,
    spare: Array,
) -> None:
    """Replace `layers` by ``Txᵀ · p · Ty`` and its slopes. `sizes`: old x, y; new x, y."""
    # The product along x is laid out with a fixed `PITCH`, which the one along y reads quickest.
    old_x, old_y, new_x, new_y = sizes
    across, along = (new_x, old_x, old_y), (new_x, old_y, new_y)
    from_left(Tx, 0, layers, 0, spare, 0, PITCH, across, bands[0], False)
    for k in range(1, steps.shape[1]):
        at = k * AREA
        from_left(Tx, 0, layers, at, spare, 2 * AREA, PITCH, across, bands[0], False)
        if _moves(steps[0], k):
            from_left(Tx, at, layers, 0, spare, 2 * AREA, PITCH, across, bands[0], True)
        from_right(spare, 2 * AREA, Ty, 0, layers, at, along, bands[1], False)
        if _moves(steps[1], k):
            from_right(spare, 0, Ty, at, layers, at, along, bands[1], True)
    from_right(spare, 0, Ty, 0, layers, 0, along, bands[1], False)
