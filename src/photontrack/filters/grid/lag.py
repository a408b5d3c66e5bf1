"""Whether the cloud lags behind the molecule, as it does under a `D` that is too low.

A grid leaves out the cloud's far tails. That is harmless if the model is right. If it is not,
later photons can show that the molecule was in those very tails. So hindsight is compared with
the cloud of the moment, as if both were normal: their distance `z`, in the cloud's standard
deviations, has a mean square of at most 1/2 under the right model.
"""

import numpy as np

from photontrack._jit import kernel
from photontrack._types import Array
from photontrack.filters.grid.transport import fill_step

_USUAL, _MOST = 0.68, 6.0  # of z²


@kernel
def worst_lag(motion: Array, gaps: Array, clouds: Array) -> float:
    """The greatest excess of z² over any run of events, summed in the cloud's own memory times.

    `clouds` is (n, 2, 2): before each gap, the mean and the variance along each axis.
    """
    step, shift, excess, worst = np.empty((1, 3)), np.zeros(2), 0.0, 0.0
    along = (motion[0, :1], motion[1, :1])
    for i in range(len(clouds) - 2, -1, -1):
        for axis in range(2):
            fill_step(along[axis], gaps[i], step)
            phi, a, Q = step[0, 0], step[0, 1], step[0, 2]
            mean, variance = clouds[i, axis, 0], clouds[i, axis, 1]
            predicted = phi * phi * variance + Q
            surprise = shift[axis] + clouds[i + 1, axis, 0] - phi * mean - a
            shift[axis] = phi * variance / predicted * surprise
            # Where the cloud shrinks, as at the start, it forgets by that and not by diffusion.
            forgotten = min(max(Q / predicted, 1 / (i + 1)), 1.0)
            excess += forgotten / 2 * (min(shift[axis] ** 2 / variance, _MOST) - _USUAL)
        excess = max(excess, 0.0)
        worst = max(worst, excess)
    return worst
