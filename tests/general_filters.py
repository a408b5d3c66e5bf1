"""Slow and plain filters for models that are not Gaussian. They share no code with the package.

All are for NA 1.4, 520 nm and oil, and for a molecule that starts at ``t = 0``.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.interpolate import RectBivariateSpline
from scipy.linalg import expm
from scipy.special import j0, j1

ALPHA = 2 * np.pi * 1.4 / 0.52
DEPTH = 1.515 * 0.52 / (np.pi * 1.4**2)


def gaussian(x, y, sigma=0.07):
    return np.exp(-(x**2 + y**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def airy(x, y):
    r = np.hypot(x, y) + 1e-12
    return j1(ALPHA * r) ** 2 / (np.pi * r**2)


def _pupil(r, z):
    """Born and Wolf's integral, for each of the radii and each of the heights."""
    count = int(ALPHA * r.max() + abs(z).max() / DEPTH) * 2 + 64
    edges = np.linspace(0, 1, count // 8 + 2)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    rho = (edges[:-1, None] + (nodes + 1) / 2 * edges[1]).ravel()
    rings = j0(ALPHA * np.outer(r, rho)) * rho * np.resize(weights, len(rho)) * edges[1] / 2
    return ALPHA**2 / np.pi * abs(rings @ np.exp(1j * np.outer(rho**2, z) / DEPTH)) ** 2


@cache
def _ring(number):
    r, z = number + np.linspace(0, 1, 101), np.linspace(-3, 3, 151)
    return RectBivariateSpline(r, z, _pupil(r, z))


def born_wolf(x, y, z):
    r = np.hypot(x, y)
    q = np.empty_like(r)
    for number in np.unique(r.astype(int)):
        inside = r.astype(int) == number
        q[inside] = _ring(number).ev(r[inside], z[inside])
    return np.maximum(q, 0.0)


def linear_step(F, W, V):
    """A function that moves (k, m) states over a gap, by Van Loan's exponential."""
    k = len(F)

    def step(states, gap, rng):
        blocks = expm(np.block([[-F, W], [np.zeros((k, k)), F.T]]) * gap)
        phi = blocks[k:, k:].T
        drift = expm(np.block([[F, np.c_[V]], [np.zeros((1, k + 1))]]) * gap)[:k, k:]
        variances, axes = np.linalg.eigh(phi @ blocks[:k, k:])
        noise = axes * np.sqrt(abs(variances)) @ rng.standard_normal(states.shape)
        return phi @ states + drift + noise

    return step


def bootstrap(events, states, step, image, rng):
    """The log-likelihood. `image` takes the offsets and the states."""
    total, count = 0.0, states.shape[1]
    for gap, (x, y) in zip(np.diff(events.t, prepend=0.0), events.positions, strict=True):
        states = step(states, gap, rng)
        weights = image(x - states[0], y - states[1], states)
        total += np.log(weights.mean())
        ladder = np.cumsum(weights) / weights.sum()
        states = states[:, np.searchsorted(ladder, (np.arange(count) + rng.random()) / count)]
    return total


class Plane:
    """A periodic grid around `centre`, for a motion whose increments are independent."""

    def __init__(self, centre, cell, size):
        axis = (np.arange(size) - size // 2) * cell
        self.x, self.y, self.cell = centre[0] + axis[:, None], centre[1] + axis[None, :], cell
        k = 2 * np.pi * fft.fftfreq(size, cell)
        self.k2 = k[:, None] ** 2 + k[None, : size // 2 + 1] ** 2

    def spread(self, mass, gap, D, jump_rate=0.0, jump_size=0.0):
        """By the characteristic function of diffusion with jumps."""
        exponent = jump_rate * np.expm1(-self.k2 * jump_size**2 / 2) - D * self.k2
        return fft.irfft2(fft.rfft2(mass) * np.exp(exponent * gap))

    def log_likelihood(self, events, mass, image, **motion):
        total = 0.0
        for gap, (x, y) in zip(np.diff(events.t, prepend=0.0), events.positions, strict=True):
            mass = self.spread(mass, gap, **motion) * image(x - self.x, y - self.y)
            total += np.log(mass.sum())
            mass /= mass.sum()
        return total

    def normal(self, centre, variance):
        """The masses of a round normal."""
        return gaussian(self.x - centre[0], self.y - centre[1], np.sqrt(variance)) * self.cell**2
