"""The prediction: mass moves from one grid to the next as ``Txᵀ · p · Ty``.

A matrix is the Fourier series of the step's Gaussian, cut off at the band that both grids hold.
Unlike a sampled Gaussian, that is right for a step of any length, down to none. The series has
the period of the new axis, so it conserves mass exactly. Mostly the nodes just drift with the
molecule and keep their spacing, and then the matrix is circulant.

A *step* is (1 + p, 3): ``phi``, ``a`` and ``Q``, then their derivatives by each parameter.
"""

import math
from typing import Any

import numpy as np

from photontrack._jit import fused, kernel
from photontrack._types import Array
from photontrack.filters.grid.layout import MOST_NODES
from photontrack.filters.lanes import BLOCK, block_of, entry, fetch, put, ramp, zeros_like
from photontrack.filters.tables import Axis

_NEGLIGIBLE = 9.0  # standard deviations of a Gaussian's spectrum
_FADE = 3.0  # nodes
# For axes of 1, 2, … blocks: the cosine and the sine of each node's angle around the period.
_SIZES = np.arange(BLOCK, MOST_NODES + 1, BLOCK)
_ANGLES = np.concatenate([np.pi * (2 * np.arange(size) / size - 1) for size in _SIZES])
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)


@fused
def fill_step(motion: Array, time: float, step: Array) -> None:
    """The step over `time`, for (1 + p, 3) values of `D`, `F` and `V` and their derivatives."""
    D, F, V = motion[0, 0], motion[0, 1], motion[0, 2]
    x = F * time
    grown = time * math.expm1(x) / x if x else time
    phi = 1 + F * grown
    step[0, 0], step[0, 1], step[0, 2] = phi, V * grown, D * grown * (phi + 1)
    slope = (time * phi - grown) / F if abs(x) > 1e-3 else time**2 * (1 / 2 + x / 3 + x * x / 8)
    for k in range(1, len(motion)):
        by_D, by_F, by_V = motion[k, 0], motion[k, 1], motion[k, 2]
        step[k, 0] = by_F * time * phi
        step[k, 1] = by_V * grown + by_F * V * slope
        step[k, 2] = (by_D * grown + by_F * D * slope) * (phi + 1) + D * grown * step[k, 0]


@kernel
def transition(old: Axis, new: Axis, wide: Axis, step: Array, dtype: Any) -> Array:
    """`T` and its derivatives: (1 + p, old.size, new.size).

    The axis `wide` holds all the mass. If `new` is only a part of it, its ends fade out.
    """
    phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
    source = Axis(phi * old.first + a - new.first, phi * old.spacing, old.size)
    basis = np.empty((1 if len(step) == 1 else 3, old.size, new.size), dtype)
    if source.spacing == new.spacing and wide.size == new.size:
        _circulant(source, Q, basis)
    else:
        _resampling(source, new, wide.size * wide.spacing, Q, basis)
    if len(step) == 1:
        return basis
    matrices, area = np.empty((len(step), old.size, new.size), dtype), old.size * new.size
    for k in range(len(step)):
        for row in range(old.size):
            shift, spread = step[k, 1] + step[k, 0] * (old.first + old.spacing * row), step[k, 2]
            for i in range(row * new.size, (row + 1) * new.size, BLOCK):
                slope = shift * fetch(basis, area + i) + spread * fetch(basis, 2 * area + i)
                put(matrices, k * area + i, slope if k else fetch(basis, i))
    return matrices


@fused
def _turned(angle: Any) -> tuple[Any, Any]:
    """The cosine and sine of a block of angles within ±4π, from the series at a 16th of them."""
    square, cosine, sine = angle * angle * (1 / 256), block_of(1.0), block_of(1.0)
    for n in range(16, 0, -2):
        cosine = 1.0 - cosine * (square * (1 / (n * (n - 1))))
        sine = 1.0 - sine * (square * (1 / (n * (n + 1))))
    sine *= angle * (1 / 16)
    for _ in range(4):
        cosine, sine = 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine
    return cosine, sine


@fused
def _circulant(source: Axis, Q: float, out: Array) -> None:
    """The matrix, and if `out` has three layers its derivatives by `a` and by `Q`."""
    count, rows, size = out.shape
    half, lowest = size // 2, 2 * math.pi / (size * source.spacing)
    decay = math.exp(-Q * lowest**2 / 2)
    # Two periods of each layer, against the new node less the old one, from −half on.
    lines = np.empty((3, 2 * size), out.dtype)
    for d in range(0, size, BLOCK):
        node = size * (size - BLOCK) // (2 * BLOCK) + d
        turn_cosine, turn_sine = cosine, sine = fetch(_COSINES, node), fetch(_SINES, node)
        value, by_a, by_Q = block_of(1 / size), block_of(0.0), block_of(0.0)
        gain, ratio = 2 / size, decay
        for m in range(1, half + 1):
            gain, ratio, k = gain * ratio * (0.5 if m == half else 1), ratio * decay**2, m * lowest
            if gain < 1e-20:
                break
            value += gain * cosine
            by_a += gain * k * sine
            by_Q -= gain * k * k / 2 * cosine
            cosine, sine = (
                cosine * turn_cosine - sine * turn_sine,
                sine * turn_cosine + cosine * turn_sine,
            )
        for at in range(d, 2 * size, size):
            put(lines, at, value)
            put(lines, 2 * size + at, by_a)
            put(lines, 4 * size + at, by_Q)

    first = (half - int(np.rint(source.first / source.spacing))) % size
    for order in range(count):
        start = first
        for row in range(order * rows, (order + 1) * rows):
            for j in range(0, size, BLOCK):
                put(out, row * size + j, fetch(lines, 2 * size * order + start + j))
            start = start - 1 if start else size - 1


@fused
def _waves(axis: Axis, lowest: float, count: int, dtype: Any) -> Array:
    """(1, 2·count, size): the cosine and the sine of each harmonic at the nodes."""
    out, size = np.empty((1, 2 * count, axis.size), dtype), axis.size
    for i in range(0, size, BLOCK):
        first = lowest * (axis.first + axis.spacing * i)
        first -= 2 * math.pi * np.rint(first / (2 * math.pi))
        turn_cosine, turn_sine = _turned(first + lowest * axis.spacing * ramp())
        cosine, sine = block_of(1.0), block_of(0.0)
        for m in range(0, 2 * count, 2):
            put(out, m * size + i, cosine)
            put(out, (m + 1) * size + i, sine)
            cosine, sine = (
                cosine * turn_cosine - sine * turn_sine,
                sine * turn_cosine + cosine * turn_sine,
            )
    return out


@kernel
def _resampling(source: Axis, new: Axis, period: float, Q: float, out: Array) -> None:
    """As `_circulant`, between any two axes."""
    lowest = 2 * math.pi / period
    highest = math.pi / max(source.spacing, new.spacing, math.pi * math.sqrt(Q) / _NEGLIGIBLE)
    edge, size = highest / lowest, new.size
    harmonics = max(int(edge + 0.5), 1) + 1
    of = _waves(source, lowest, harmonics, out.dtype)
    to = _waves(Axis(0.0, new.spacing, size), lowest, harmonics, out.dtype)
    for i in range(size if period > size * new.spacing else 0):
        fade = math.erfc(4 - min(i, size - 1 - i) / _FADE) / 2
        for m in range(2 * harmonics):
            to[0, m, i] *= fade
    mixed, decay = np.empty_like(to), math.exp(-Q * lowest**2 / 2)
    for order in range(len(out)):
        height, ratio = new.spacing / period, decay
        for m in range(harmonics):
            k, gain = m * lowest, (2 if m else 1) * min(edge + 0.5 - m, 1.0) * height
            height, ratio = height * ratio, ratio * decay**2
            same = gain if order == 0 else 0.0 if order == 1 else -gain * k * k / 2
            crossed = gain * k if order == 1 else 0.0
            for i in range(2 * m * size, (2 * m + 1) * size, BLOCK):
                cosine, sine = fetch(to, i), fetch(to, size + i)
                put(mixed, i, same * cosine + crossed * sine)
                put(mixed, size + i, same * sine - crossed * cosine)
        _multiply(of, 0, mixed, 0, out, order, True, False)


@fused
def _plus_times(sums: Any, factor: float, blocks: Any) -> tuple[Any, Any, Any]:
    return sums[0] + factor * blocks[0], sums[1] + factor * blocks[1], sums[2] + factor * blocks[2]


@fused
def _multiply(
    left: Array, a: int, right: Array, b: int, out: Array, c: int, transposed: bool, add: bool
) -> None:
    """Set ``out[c]`` to ``left[a] @ right[b]``, or add that. BLAS is slow on matrices so small."""
    _, rows, columns = out.shape
    inner = right.shape[1]
    down, across = (1, rows) if transposed else (inner, 1)
    zero = zeros_like(fetch(out, 0))
    # Three blocks abreast need the fewest loads, but in double precision outgrow the registers.
    abreast = columns - columns % (3 * BLOCK) if out.itemsize == 4 else 0
    for i in range(0, rows, 4):
        for j in range(0, abreast, 3 * BLOCK):
            r0 = r1 = r2 = r3 = (zero, zero, zero)
            for k in range(inner):
                at = (b * inner + k) * columns + j
                blocks = fetch(right, at), fetch(right, at + BLOCK), fetch(right, at + 2 * BLOCK)
                at = a * rows * inner + i * down + k * across
                r0 = _plus_times(r0, entry(left, at), blocks)
                r1 = _plus_times(r1, entry(left, at + down), blocks)
                r2 = _plus_times(r2, entry(left, at + 2 * down), blocks)
                r3 = _plus_times(r3, entry(left, at + 3 * down), blocks)
            at = (c * rows + i) * columns + j
            for first, second, third in (r0, r1, r2, r3):
                for to, total in ((at, first), (at + BLOCK, second), (at + 2 * BLOCK, third)):
                    put(out, to, total + fetch(out, to) if add else total)
                at += columns
    for i in range(0, rows, BLOCK):
        for j in range(abreast, columns, BLOCK):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero
            for k in range(inner):
                line = fetch(right, (b * inner + k) * columns + j)
                at = a * rows * inner + i * down + k * across
                s0 += entry(left, at) * line
                s1 += entry(left, at + down) * line
                s2 += entry(left, at + 2 * down) * line
                s3 += entry(left, at + 3 * down) * line
                s4 += entry(left, at + 4 * down) * line
                s5 += entry(left, at + 5 * down) * line
                s6 += entry(left, at + 6 * down) * line
                s7 += entry(left, at + 7 * down) * line
            at = (c * rows + i) * columns + j
            for total in (s0, s1, s2, s3, s4, s5, s6, s7):
                put(out, at, total + fetch(out, at) if add else total)
                at += columns


@kernel
def carry(layers: Array, Tx: Array, Ty: Array, moving: Array) -> Array:
    """``Txᵀ · p · Ty`` and its derivatives. Only the `moving` layers have a derivative of `T`."""
    out = np.empty((len(layers), Tx.shape[2], Ty.shape[2]), layers.dtype)
    half = np.empty((len(layers), layers.shape[1], Ty.shape[2]), layers.dtype)
    for k in range(len(layers)):
        _multiply(layers, k, Ty, 0, half, k, False, False)
        if k and moving[k, 1]:
            _multiply(layers, 0, Ty, k, half, k, False, True)
        _multiply(Tx, 0, half, k, out, k, True, False)
        if k and moving[k, 0]:
            _multiply(Tx, k, half, 0, out, k, True, True)
    return out
