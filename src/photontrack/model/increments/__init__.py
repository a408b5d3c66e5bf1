"""The covariance of a track's steps, factored in a time that is linear in their number.

Let the mean squared displacement along an axis be ``2K|t|^α``, averaged over the exposures, and
let the localisation errors be correlated over `q` rows. Second differences of that give the
covariance of any two steps. Its Cholesky factor turns steps into independent innovations, which
is the likelihood, and normal draws into steps, which is a simulation.

For ``α = 1`` the covariance is a band, ``q + 1`` steps wide, and the factor is exact. So it is for
any `α` in a track of at most `WHOLE` steps, where the band holds everything. In a longer track the
steps beyond the band have the covariance ``K α (α − 1) ∬ |t − s|^(α − 2)``, and ::

    |t|^(α − 2) = ∫ λ^(2 − α) exp(−λt) d(log λ) / Γ(2 − α).

The trapezoid rule makes that a sum of some tens of exponential *modes*, each of which one number
carries from step to step. It errs by about 1e-8 of the covariance, at any lag in the recording.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import exprel, rgamma

from photontrack._types import Array

if TYPE_CHECKING:
    from photontrack.model.increments.kernels import Rows

#: A track of at most so many steps is factored whole.
WHOLE = 64

_LEAST_WIDTH = 3
# The spacing of the modes in log λ, and the decay over the shortest lag that ends them.
_SPACING, _FORGOTTEN = 0.55, 18.0
# Modes that outlast the recording are interpolated at these multiples of 1/its length.
_SLOW = (1 - np.cos(np.pi * (np.arange(7) + 0.5) / 7)) / 2
_INSTANT = 1e200


def arrange(
    t: Array,
    positions: Array,
    offsets: Array,
    exposure: float,
    *,
    width: int,
    anomalous: bool,
    variances: Array | None = None,
    anchored: bool = False,
) -> "Rows":
    """Tracks as the kernels take them, with the modes that their times call for."""
    from photontrack.model.increments.kernels import Rows  # loads numba

    whole, width = (WHOLE, max(width, _LEAST_WIDTH)) if anomalous else (0, width)
    rates = _rates(t, offsets, exposure, width) if anomalous else np.empty(0)
    variances = np.zeros(len(t)) if variances is None else variances
    # Read-only and contiguous, whatever they were, so that the kernels are compiled once.
    t, positions, variances = (
        np.ascontiguousarray(x, float).view() for x in (t, positions, variances)
    )
    for array in (t, positions, variances):
        array.flags.writeable = False
    return Rows(t, positions, variances, offsets, anchored, float(exposure), width, whole, rates)


def _rates(t: Array, offsets: Array, exposure: float, width: int) -> Array:
    """The slow modes, the evenly spaced ones, and last the sum of all that are faster still."""
    lengths = np.diff(offsets)
    long = lengths > WHOLE + 1
    if not long.any():
        return np.empty(0)
    span = (t[offsets[1:][long] - 1] - t[offsets[:-1][long]]).max() + exposure or 1.0
    track = np.repeat(np.where(long, np.arange(len(long)), -1), lengths)

    def lags(apart: int) -> Array:
        return (t[apart:] - t[:-apart])[(track[apart:] == track[:-apart]) & (track[apart:] >= 0)]

    shortest = lags(width).min() - exposure
    if shortest <= 0:  # steps touch across tied events
        gaps = lags(1)
        shortest = gaps[gaps > 0].min(initial=span)
    count = int(np.log(_FORGOTTEN * span / shortest) / _SPACING) + 1
    return np.concatenate([_SLOW / span, np.exp(_SPACING * np.arange(count)) / span, [_INSTANT]])


def mode_weights(rows: "Rows", alpha: Array) -> Array:
    """(len(alpha), 2, modes): each mode's weight for ``K = 1``, and its derivative by `alpha`."""
    if not len(rows.rates):
        return np.zeros((len(alpha), 2, 0))
    step, even = 1e-5, rows.rates[len(_SLOW) : -1]
    alphas = (alpha[:, None] + [0.0, step, -step])[..., None]
    # The modes below the first, as moments of λ, are geometric series.
    moments = even[0] ** -alphas / np.expm1(_SPACING * (2 - alphas + np.arange(len(_SLOW))))
    slow = moments @ np.linalg.inv(np.vander(_SLOW, increasing=True)) / _SLOW**2
    rest = even[-1] ** -alphas / np.expm1(_SPACING * alphas)
    weights = np.concatenate([slow, even**-alphas, rest], axis=-1)
    weights *= _SPACING * alphas * (alphas - 1) * rgamma(2 - alphas)
    weights *= exprel(-rows.rates * rows.exposure) ** 2
    return np.stack([weights[:, 0], (weights[:, 1] - weights[:, 2]) / (2 * step)], axis=1)


def factor(
    rows: "Rows",
    table: Array,
    means: Array | None = None,
    *,
    draw: bool = False,
    gains: bool = False,
) -> tuple[Array, Array]:
    """Each step's innovation and its variance, (rows, axes + 1), and if asked its `gains`.

    To `draw` takes the rows' positions as standard normal, and gives steps in place of innovations.
    """
    from photontrack.model.increments import kernels

    count, (length, axes) = len(rows.offsets) - 1, rows.positions.shape
    size = max(rows.width + 1 + len(rows.rates), rows.whole)
    found, factors = np.zeros((length, axes + 1)), np.zeros((length * gains, size))
    kernels.sweep(
        rows,
        np.arange(count),
        np.tile(np.asarray(table, float), (count, 1, 1)),
        np.tile(np.zeros((2, axes)) if means is None else means, (count, 1, 1, 1)),
        np.repeat(mode_weights(rows, np.array([table[kernels.ALPHA]])), count, axis=0),
        kernels.DRAW if draw else kernels.OBSERVE,
        False,
        np.zeros((count, 1, 1)),
        found,
        factors,
    )
    return found, factors
