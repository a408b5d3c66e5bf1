"""Tracks that hardly move, with their likelihood on a grid from the dense covariance."""

import numpy as np
from scipy.linalg import eigh

import photontrack as pt

SIGMA = 0.07


def slow_tracks(length, count, motion, seed):
    """Events, and for ``"D"`` and ``"D,sigma"`` free, each track's profile over `D` from 0 up.

    `motion` is ``D × duration`` over the variance of a track's mean position.
    """
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.exponential(2e-4, length))
    unit, shape = 1 / (length * t[-1]), (count, length, 2)
    steps = np.sqrt(2 * motion * unit * np.diff(t, prepend=0))[:, None] * rng.normal(size=shape)
    y = SIGMA * (steps.cumsum(axis=1) + rng.normal(size=shape))
    events = pt.Events(np.tile(t, count), y.reshape(-1, 2), track=np.arange(count).repeat(length))

    # In these modes the steps' covariance is diagonal, whatever D and sigma are.
    n, difference = length - 1, np.diff(np.eye(length), axis=0)
    gains, modes = eigh(np.diag(2 * np.diff(t)), difference @ difference.T)
    variances = 1 + np.append(0, np.geomspace(1e-3 * unit, 1e9, 600))[:, None] * gains
    squares = ((modes.T @ np.diff(y, axis=1)) ** 2).sum(axis=2) @ (1 / variances).T
    rest = -np.log(variances).sum(axis=1) - np.log(length) - n * np.log(2 * np.pi)
    return events, {
        "D": rest - squares / (2 * SIGMA**2) - n * np.log(SIGMA**2),
        "D,sigma": rest - n - n * np.log(squares / (2 * n)),
    }
