"""A user's function of time as a piecewise polynomial, which is quick to evaluate and integrate."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PPoly

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

_DEGREE = 7
# Chebyshev points on [0, 1]: the even ones fix a panel's polynomial, and the odd ones test it.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_TOLERANCE = 1e-11
_MOST_PANELS = 500_000


def approximate(function: Callable[[Array], Array], low: float, high: float, panels: int) -> PPoly:
    """Halve `panels` equal panels until each fits. A step ends up inside a very short one.

    `function` takes (n,) times and returns (n, ...) values.
    """
    shortest = 1e-13 * max(abs(low), abs(high), 1e-6)
    edges = np.linspace(low, max(high, low + 10 * panels * shortest), panels + 1)
    left, width = edges[:-1], np.diff(edges)
    lefts, polynomials, scale = [], [], 0.0
    while len(left):
        values = function((left + _NODES[:, None] * width).ravel())
        shape = values.shape[1:]
        values = values.reshape(len(_NODES), len(left), -1)
        scale = np.maximum(scale, np.abs(values).max(axis=(0, 1)))
        powers = np.linalg.solve(np.vander(_NODES[::2]), values[::2].reshape(_DEGREE + 1, -1))
        powers = powers.reshape(_DEGREE + 1, len(left), -1)
        misses = np.tensordot(np.vander(_NODES[1::2], _DEGREE + 1), powers, 1) - values[1::2]
        done = (np.abs(misses) <= _TOLERANCE * scale).all(axis=(0, 2)) | (width < shortest)
        stretch = width[done] ** np.arange(_DEGREE, -1, -1)[:, None]
        lefts.append(left[done])
        polynomials.append(powers[:, done] / stretch[:, :, None])
        left, width = left[~done], width[~done] / 2
        left, width = np.concatenate([left, left + width]), np.tile(width, 2)
        if len(left) + sum(map(len, lefts)) > _MOST_PANELS:
            raise PhotonTrackError(
                f"A function of time is too rough to follow from {low:g} to {high:g} s. "
                "It must be smooth between its steps, and must not be random."
            )
    left = np.concatenate(lefts)
    order = np.argsort(left)
    coefficients = np.concatenate(polynomials, axis=1)[:, order]
    return PPoly(coefficients.reshape(_DEGREE + 1, -1, *shape), np.append(left[order], edges[-1]))
