"""Whether the cloud lags behind the molecule, as it does under a `D` that is too low.

A grid leaves out the cloud's far tails. That is harmless if the model is right. If it is not,
later photons can show that the molecule was in those very tails. So hindsight is compared with
the cloud of the moment, as if both were normal: their distance `z`, in the cloud's standard
deviations, has a mean square of at most 1/2 under the right model.
"""

from photontrack._jit import bare
from photontrack._types import Array
from photontrack.filters.grid.transport import step_of

_USUAL, _MOST = 0.68, 6.0  # of z²


@bare
def worst_lag(motion: Array, gaps: Array, clouds: Array) -> float:
    """The greatest excess of z² over any run of events, summed in the cloud's own memory times.

    `clouds` is (n, 4): before each gap, the mean and the variance along x, and then along y.
    """
    shift = other = excess = worst = 0.0
    for i in range(len(clouds) - 2, -1, -1):
        for axis in range(2):
            phi, a, Q, _ = step_of(
                motion[axis, 0, 0], motion[axis, 0, 1], motion[axis, 0, 2], gaps[i]
            )
            mean, variance = clouds[i, 2 * axis], clouds[i, 2 * axis + 1]
            predicted = phi * phi * variance + Q
            shift = phi * variance / predicted * (shift + clouds[i + 1, 2 * axis] - phi * mean - a)
            # Where the cloud shrinks, as at the start, it forgets by that and not by diffusion.
            forgotten = min(max(Q / predicted, 1 / (i + 1)), 1.0)
            excess += forgotten / 2 * (min(shift * shift / variance, _MOST) - _USUAL)
            shift, other = other, shift
        excess = max(excess, 0.0)
        worst = max(worst, excess)
    return worst


@bare
def worst_run(doubts: Array) -> float:
    """The greatest sum of `Record.doubts` over any run of events: high if the molecule is lost."""
    run = worst = 0.0
    for i in range(len(doubts)):
        run = max(run + doubts[i], 0.0)
        worst = max(worst, run)
    return worst
