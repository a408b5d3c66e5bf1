"""What the state may have done between one row and the next, as a short list of *histories*.

Given the state at every instant, the motion is Gaussian. With `T` the exposure, all that matters
of it are three integrals: the variance of the step, ``Q = ∫2D ds`` over the whole gap; that of the
blur, ``A = ∫2D (1 − s/T)² ds``; and their covariance ``C = ∫2D (1 − s/T) ds``.

One history of each state has no switch. All others, with however many switches, are sorted by
their first and last state, and each such class is replaced by the three nodes of the Gauss rule
for its distribution of `Q`. The moments behind that rule are exact: by the Feynman–Kac formula,
``E[exp(θ∫u ds)] = exp((K + θU) t)`` for a chain with generator `K`, and the powers of `θ` are
blocks of one matrix exponential (Van Loan, 1978).
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import expm
from scipy.special import erf

from photontrack._types import Array
from photontrack.model.motions.switching import SwitchingMotion

#: The columns of a table. `STAY` is the chance of still being in the focal slice after the step.
WEIGHT, A, C, Q, STAY = range(5)

_NODES = 3
_ORDERS = 2 * _NODES
_FACTORIALS = np.array([math.factorial(n) for n in range(_ORDERS)], float)
# Switches per gap that are added to every rate, so that no class of histories is empty.
_LEAST_SWITCHES = 1e-9
# Beyond this many switches per gap the states have long merged, and the moments lose their digits.
_MOST_SWITCHES = 200.0


@cache
def ends(states: int) -> tuple[Array, Array]:
    """The first and the last state of each history. They are in order of the first."""
    last = [[state, *np.repeat(np.arange(states), _NODES)] for state in range(states)]
    return np.repeat(np.arange(states), 1 + _NODES * states), np.ravel(last)


def histories(motion: SwitchingMotion, exposure: float, darks: Array, ranking: Array) -> Array:
    """(darks, histories, 5): a table for an exposure followed by each of some dark times.

    `ranking` puts the states in order of `D`. It is held while derivatives are taken.
    """
    D, gaps = np.array(motion.D), exposure + darks[:, None]
    weight, total, _, linear, square = _quadrature(motion, exposure, darks, ranking, D)
    table = np.empty((*weight.shape, 5))
    # A node's values come from a polynomial, which can stray a little beyond what is possible.
    step = table[..., Q] = 2 * gaps * np.clip(total, D.min(), D.max())
    most = np.minimum(D.max() * exposure, step)
    shared = table[..., C] = np.clip(2 * exposure * linear, D.min() * exposure, most)
    least = np.maximum(shared**2 / np.maximum(step, 1e-300), 2 / 3 * D.min() * exposure)
    table[..., A] = np.clip(4 * exposure * square, least, shared)
    table[..., WEIGHT], table[..., STAY] = weight, _staying(step, motion.depth)
    return table


def exposed_shares(motion: SwitchingMotion, exposure: float, darks: Array) -> Array:
    """(darks, histories, states): the share of the exposure that is spent in each state.

    A share may stray a little below 0, which keeps the mean over the histories exact.
    """
    eye = np.eye(motion.n_states)
    if not exposure:
        return np.tile(eye[ends(len(eye))[0]], (len(darks), 1, 1))
    ranking = np.argsort(motion.D)
    shares = [_quadrature(motion, exposure, darks, ranking, unit)[2] for unit in eye]
    return np.stack(shares, axis=-1)


def _staying(variance: Array, depth: float | None) -> Array:
    """The chance that a molecule anywhere in the slice is in it again after a step along z."""
    if depth is None:
        return np.ones_like(variance)
    ratio = depth / np.sqrt(2 * np.maximum(variance, 1e-30))
    return erf(ratio) + np.expm1(-(ratio**2)) / (ratio * math.sqrt(math.pi))


def _quadrature(
    motion: SwitchingMotion, exposure: float, darks: Array, ranking: Array, value: Array
) -> Array:
    """(5, darks, histories): each history's weight, and four means of the states' `value`.

    The first is over the gap. The others are over the exposure, times 1, ``x`` and ``x²/2``, where
    `x` falls from 1 to 0.
    """
    count, u = motion.n_states, _levels(np.array(motion.D), ranking)
    u -= u @ motion.occupancy
    lit, lit_stays = _blocks(motion, np.array([exposure]), u, value, 4)
    dark, dark_stays = _blocks(motion, darks, u, value, 2)
    share = exposure / (exposure + darks) if exposure else 0 * darks
    powers = np.arange(_ORDERS)[:, None, None]
    lit = lit * share[:, None, None, None, None] ** powers
    dark = dark * (1 - share[:, None, None, None, None]) ** powers

    f = share[:, None, None, None]
    late = _product(lit[:, :1], dark[:, 1:])[:, 0]
    plain, *exposed = _product(lit, dark[:, :1]).swapaxes(0, 1)
    sums = np.stack([plain, f * exposed[0] + (1 - f) * late, *exposed])
    moments = np.moveaxis(sums, 2, -1) * _FACTORIALS

    stays = lit_stays * dark_stays
    steady = np.array([np.ones(count), value, value, value / 2, value / 6])[:, None, :]
    diagonal = np.arange(count)
    moments[:, :, diagonal, diagonal] -= (steady * stays)[..., None] * u[:, None] ** powers.ravel()
    switching = _gauss_rule(moments).reshape(5, len(darks), count, -1)
    still = np.concatenate([stays[None], steady[1:] * np.ones_like(stays)])
    return np.concatenate([still[..., None], switching], axis=-1).reshape(5, len(darks), -1)


def _levels(D: Array, ranking: Array) -> Array:
    """`D` on a scale from 0 to 1, on which no two states quite coincide."""
    rises = np.hypot(np.diff(D[ranking]), 1e-3 * D.mean() + 1e-30)
    levels = np.zeros(len(D))
    levels[ranking[1:]] = np.cumsum(rises) / rises.sum()
    return levels


def _blocks(
    motion: SwitchingMotion, times: Array, u: Array, value: Array, links: int
) -> tuple[Array, Array]:
    """(times, links, orders, first, last) means of ``zⁿ/n!``, and the chances of no switch.

    Here `z` is the mean of `u`. Each link after the first weighs it by a mean of `value`.
    """
    count, size = len(u), _ORDERS * len(u)
    switches = np.array(motion.k) * times[:, None, None]
    switches /= np.maximum(switches.max(axis=(1, 2), keepdims=True) / _MOST_SWITCHES, 1.0)
    switches += _LEAST_SWITCHES * (1 - np.eye(count))
    leaving = switches.sum(axis=2)
    generator = switches - leaving[..., None] * np.eye(count)

    index, scale = np.arange(links * size), value.max() or 1.0
    matrix = np.zeros((len(times), len(index), len(index)))
    for at in range(0, len(index), count):
        matrix[:, at : at + count, at : at + count] = generator
    lower = index[index % size < size - count]
    matrix[:, lower, lower + count] = u[lower % count]
    early = index[:-size]
    matrix[:, early, early + size] = np.where(early < size, value[early % count] / scale, 1.0)
    top = expm(matrix)[:, :count].reshape(len(times), count, links, _ORDERS, count)
    top[:, :, 1:] *= scale
    return top.transpose(0, 2, 3, 1, 4), np.exp(-leaving)


def _product(left: Array, right: Array) -> Array:
    """Of power series in `θ` with matrices for coefficients: (…, orders, states, states)."""
    terms = [(left[..., : n + 1, :, :] @ right[..., n::-1, :, :]).sum(-3) for n in range(_ORDERS)]
    return np.stack(terms, axis=-3)


def _gauss_rule(moments: Array) -> Array:
    """From (rows, …, orders) means of ``zⁿ`` times 1 and other quantities, to (rows, …, nodes).

    The first row returned holds the weights, and the others each quantity at the nodes.
    """
    mass = np.maximum(moments[0, ..., :1], 1e-300)
    central = np.clip(moments / mass, -1e6, 1e6)
    mean = central[0, ..., 1:2].copy()
    for done in range(1, _ORDERS):
        central[..., done:] -= mean * central[..., done - 1 : -1]
    sd = np.sqrt(np.maximum(central[0, ..., 2:3], 1e-12))
    standard = central / sd ** np.arange(_ORDERS)
    skew, fourth, fifth = np.moveaxis(standard[0, ..., 3:], -1, 0)
    # Golub and Welsch: the nodes are the eigenvalues of the orthogonal polynomials' recurrence.
    norm = np.sqrt(np.maximum(fourth - skew**2 - 1, 1e-4))
    jacobi = np.zeros((*skew.shape, _NODES, _NODES))
    jacobi[..., 1, 0], jacobi[..., 1, 1], jacobi[..., 2, 1] = 1.0, skew, norm
    jacobi[..., 2, 2] = (fifth - 2 * skew * fourth + skew**3) / norm**2
    vectors = np.linalg.eigh(jacobi).eigenvectors
    level, slope, bend = np.moveaxis(standard[1:, ..., :_NODES], -1, 0)
    series = np.stack([level, slope, (bend - skew * slope - level) / norm], axis=-1)
    first = np.where(np.abs(vectors[..., 0, :]) > 1e-100, vectors[..., 0, :], 1e-100)
    values = (series[..., None, :] @ vectors)[..., 0, :] / first
    return np.concatenate([(mass * first**2)[None], values])
