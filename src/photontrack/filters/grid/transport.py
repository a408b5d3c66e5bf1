"""The prediction: mass moves from one grid to the next as ``Tx · p · Tyᵀ``.

A matrix is the Fourier series of the step's Gaussian, cut off at the band that both grids hold.
Unlike a sampled Gaussian, that is right for a step of any length, down to none. The series has
the period of the new axis, so it conserves mass exactly. Mostly the nodes just drift with the
molecule and keep their spacing, and then the matrix is circulant.

A *step* is (1 + p, 3): ``phi``, ``a`` and ``Q``, then their derivatives by each parameter.
"""

import math

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.tables import Axis

_NEGLIGIBLE = 9.0  # standard deviations of a Gaussian's spectrum
_FADE = 3.0  # nodes


@kernel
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
def transition(old: Axis, new: Axis, wide: Axis, step: Array, transposed: bool) -> Array:
    """`T` and its derivatives: (1 + p, new.size, old.size), or with the last two swapped.

    The axis `wide` holds all the mass. If `new` is only a part of it, its ends fade out.
    """
    phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
    source = Axis(phi * old.first + a - new.first, phi * old.spacing, old.size)
    count = 1 if len(step) == 1 else 3
    if source.spacing == new.spacing and wide.size == new.size:
        basis = _circulant(source, new.size, Q, count, transposed)
    else:
        basis = _resampling(source, new, wide.size * wide.spacing, Q, count, transposed)
    if count == 1:
        return basis
    matrices = np.empty((len(step), basis.shape[1], basis.shape[2]))
    down, across = (old.spacing, 0.0) if transposed else (0.0, old.spacing)
    for k in range(len(step)):
        for r in range(basis.shape[1]):
            for c in range(basis.shape[2]):
                shift = step[k, 1] + step[k, 0] * (old.first + down * r + across * c)
                slope = shift * basis[1, r, c] + step[k, 2] * basis[2, r, c]
                matrices[k, r, c] = slope if k else basis[0, r, c]
    return matrices


@kernel
def _circulant(source: Axis, size: int, Q: float, count: int, transposed: bool) -> Array:
    """The matrix, and if `count` is 3 its derivatives by `a` and by `Q`."""
    half, lowest = size // 2, 2 * math.pi / (size * source.spacing)
    work = np.zeros((7, half + 1))  # 3 series; then the cosines and sines of harmonics 1 and m
    turn, wave = complex(math.cos(2 * math.pi / size), math.sin(2 * math.pi / size)), 1 + 0j
    for d in range(half + 1):
        work[0, d], work[3, d], work[4, d], work[5, d] = 1 / size, wave.real, wave.imag, 1.0
        wave *= turn
    decay = math.exp(-Q * lowest**2 / 2)
    gain, ratio = 2 / size, decay
    for m in range(1, half + 1):
        gain, ratio, k = gain * ratio / (2 if m == half else 1), ratio * decay**2, m * lowest
        if gain < 1e-20:
            break
        for d in range(half + 1):
            cosine = work[5, d] * work[3, d] - work[6, d] * work[4, d]
            sine = work[6, d] * work[3, d] + work[5, d] * work[4, d]
            work[5, d], work[6, d] = cosine, sine
            work[0, d] += gain * cosine
            work[1, d] += gain * k * sine
            work[2, d] -= gain * k * k / 2 * cosine

    rows, columns = (source.size, size) if transposed else (size, source.size)
    way = 1 if transposed else -1
    out, line = np.empty((count, rows, columns)), np.empty(rows + columns - 1)
    for order in range(count):
        # `d` is the new node less the old one, from the lower left corner to the upper right.
        d = (way * (1 - rows) - int(np.rint(source.first / source.spacing))) % size
        for i in range(len(line)):
            line[i] = (
                work[order, d] if d <= half else work[order, size - d] * (-1 if order == 1 else 1)
            )
            d += way
            d = size - 1 if d < 0 else 0 if d == size else d
        for r in range(rows):
            for c in range(columns):
                out[order, r, c] = line[np.uintp(rows - 1 - r + c)]
    return out


@kernel
def _waves(axis: Axis, lowest: float, count: int) -> Array:
    """(2·count, size): the cosine and the sine of each harmonic at the nodes."""
    out = np.zeros((2 * count, axis.size))
    turn = complex(math.cos(lowest * axis.spacing), math.sin(lowest * axis.spacing))
    wave = complex(math.cos(lowest * axis.first), math.sin(lowest * axis.first))
    for i in range(axis.size):
        out[0, i], out[2, i], out[3, i] = 1.0, wave.real, wave.imag
        wave *= turn
    for m in range(4, 2 * count, 2):
        for i in range(axis.size):
            out[m, i] = out[m - 2, i] * out[2, i] - out[m - 1, i] * out[3, i]
            out[m + 1, i] = out[m - 1, i] * out[2, i] + out[m - 2, i] * out[3, i]
    return out


@kernel
def _resampling(
    source: Axis, new: Axis, period: float, Q: float, count: int, transposed: bool
) -> Array:
    """As `_circulant`, between any two axes."""
    lowest = 2 * math.pi / period
    highest = math.pi / max(source.spacing, new.spacing, math.pi * math.sqrt(Q) / _NEGLIGIBLE)
    edge = highest / lowest
    harmonics = max(int(edge + 0.5), 1) + 1
    to, of = (
        _waves(Axis(0.0, new.spacing, new.size), lowest, harmonics),
        _waves(source, lowest, harmonics),
    )
    for i in range(new.size if period > new.size * new.spacing else 0):
        for m in range(len(to)):
            to[m, i] *= math.erfc(4 - min(i, new.size - 1 - i) / _FADE) / 2
    left, right = (of, to) if transposed else (to, of)
    out, mixed = (
        np.empty((count, left.shape[1], right.shape[1])),
        np.empty((left.shape[1], len(left))),
    )
    for order in range(count):
        for m in range(harmonics):
            k = m * lowest
            gain = (2 if m else 1) * min(edge + 0.5 - m, 1.0) * new.spacing / period
            gain *= math.exp(-Q * k * k / 2)
            same = gain if order == 0 else 0.0 if order == 1 else -gain * k * k / 2
            crossed = 0.0 if order != 1 else -gain * k if transposed else gain * k
            for i in range(len(mixed)):
                mixed[i, 2 * m] = same * left[2 * m, i] + crossed * left[2 * m + 1, i]
                mixed[i, 2 * m + 1] = same * left[2 * m + 1, i] - crossed * left[2 * m, i]
        np.dot(mixed, right, out[order])
    return out


@kernel
def carry(layers: Array, across: Array, along: Array, moving: Array) -> Array:
    """``Tx · p · Tyᵀ`` and its derivatives. Only the `moving` layers have a derivative of `T`."""
    out = np.empty((len(layers), across.shape[1], along.shape[2]))
    half = np.empty((layers.shape[1], along.shape[2]))
    np.dot(layers[0], along[0], half)
    np.dot(across[0], half, out[0])
    if len(layers) == 1:
        return out
    changed, more, most = np.empty(half.shape), np.empty(half.shape), np.empty(out.shape[1:])
    for k in range(1, len(layers)):
        np.dot(layers[k], along[0], changed)
        if moving[k, 1]:
            np.dot(layers[0], along[k], more)
            _add(changed, more)
        np.dot(across[0], changed, out[k])
        if moving[k, 0]:
            np.dot(across[k], half, most)
            _add(out[k], most)
    return out


@kernel
def _add(total: Array, more: Array) -> None:
    flat, other = total.reshape(-1), more.reshape(-1)
    for i in range(len(flat)):
        flat[i] += other[i]
