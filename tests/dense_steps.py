"""Tracks as one dense normal distribution, by formulas that share no code with the filters."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal


def power(t, alpha, exposure):
    """``|t|^alpha`` between each two times, averaged over both exposures, in extended precision."""
    lag, p = np.abs(np.subtract.outer(t, t)).astype(np.longdouble), np.longdouble(alpha) + 2
    if not exposure:
        return lag**alpha
    ends = (lag + exposure) ** p + np.abs(lag - exposure) ** p - 2 * lag**p
    return ends / (np.longdouble(exposure) ** 2 * p * (p - 1))


def errors(count, variance, memory=()):
    """The covariance of `count` errors."""
    return toeplitz(np.r_[0.0, memory, np.zeros(count)][:count]) + variance * np.eye(count)


def step_covariance(t, K, alpha, exposure, noise):
    return np.diff(np.diff(noise - K * power(t, alpha, exposure), axis=0), axis=1).astype(float)


def log_density(t, positions, K, alpha, exposure, noise):
    normal = multivariate_normal(cov=step_covariance(t, K, alpha, exposure, noise))
    return normal.logpdf(np.diff(positions, axis=0).T).sum()


def tracks(count, t, K, alpha, exposure, noise, rng):
    """The arguments of `Events` for `count` tracks at the times `t`."""
    root = np.linalg.cholesky(step_covariance(t, K, alpha, exposure, noise))
    steps = root @ rng.standard_normal((count, len(t) - 1, 2))
    positions = np.cumsum(np.pad(steps, ((0, 0), (1, 0), (0, 0))), axis=1).reshape(-1, 2)
    ids = np.repeat(np.arange(count), len(t))
    return {"t": np.tile(t, count), "positions": positions, "track": ids}
