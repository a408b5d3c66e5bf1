"""The exact transitions of a linear equation ``dX = (V + F X) dt + G dB``.

With ``W = G Gᵀ``, a transition obeys ``φ' = F φ``, ``a' = F a + V`` and ``Q' = F Q + Q Fᵀ + W``.
For constant coefficients these are the blocks of Van Loan's matrix exponential. Its series is
summed over a short step, and the step is then doubled, which stays finite over any gap.
Coefficients that vary are frozen twice in each step so that the result is of fourth order (a
Magnus method without commutators), and a step is halved until that changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.motions.base import Steps

_TOLERANCE = 1e-10
_MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class Equation:
    """`at` gives `F`, `V` and `W` at one time; they depend on it only if the equation `varies`."""

    at: Callable[[float], tuple[Array, Array, Array]]
    varies: bool = False

    def steps(self, before: Array, after: Array) -> Steps:
        """The transition from each time in `before` to its partner in `after`."""
        if not (self.varies and len(before)):
            return _frozen(self._table(np.zeros(1)), after - before)
        from photontrack.model.curves import approximate  # scipy.interpolate is slow to load

        curve = approximate(self._table, before.min(), after.max(), panels=32)
        return _refined(curve, before, after, _magnus(curve, before, after))

    def exposures(self, readout: Array, t: Array, exposure: float) -> Steps:
        """As `BaseMotion.exposures`: the mean position obeys ``dY = H X dt / exposure``."""
        ndim, size = readout.shape

        def at(time: float) -> tuple[Array, Array, Array]:
            F, V, W = (np.pad(part, (0, ndim)) for part in self.at(time))
            F[size:, :size] = readout / exposure
            return F, V, W

        steps = Equation(at, self.varies).steps(t, t + exposure)
        steps.phi[:, :, size:] = 0.0
        return steps

    def _table(self, t: Array) -> Array:
        """``[F | V | W]`` at each time."""
        return np.array([np.column_stack(self.at(time)) for time in t.tolist()])


def _frozen(table: Array, gaps: Array) -> Steps:
    from photontrack.model.motions.kernels import exponentials  # loads numba

    size = table.shape[1]
    parts = table[:, :, :size], table[:, :, size], table[:, :, size + 1 :]
    return Steps(*exponentials(*(np.array(part, float, order="C") for part in (*parts, gaps))))


def _magnus(curve: Any, before: Array, after: Array) -> Steps:
    first, last = curve(before), curve(after)
    mean, tilt = (first + 4 * curve((before + after) / 2) + last) / 6, (last - first) / 3
    half = (after - before) / 2
    return _frozen(mean - tilt, half).then(_frozen(mean + tilt, half))


def _refined(curve: Any, before: Array, after: Array, whole: Steps) -> Steps:
    """`whole`, made exact by splitting: at the curve's joints first, and then in halves."""
    if len(before) > _MOST_STEPS:
        raise PhotonTrackError("F, G or V changes too fast to follow. Check its unit of time.")
    low, high = np.searchsorted(curve.x, before, "right"), np.searchsorted(curve.x, after)
    jointed = high > low
    joint = curve.x[np.where(jointed, (low + high) // 2, 0)]
    middle = np.where(jointed, joint, (before + after) / 2)
    early, late = _magnus(curve, before, middle), _magnus(curve, middle, after)
    steps = early.then(late)
    rough = jointed
    for coarse, fine in zip(whole, steps, strict=True):
        axes = tuple(range(1, fine.ndim))
        rough = rough | (abs(fine - coarse).max(axes) > _TOLERANCE * abs(fine).max(axes))
    rough &= after - before > _TOLERANCE * curve.x[-1]
    if rough.any():
        for halves, ends in ((early, (before, middle)), (late, (middle, after))):
            chosen = Steps(*(part[rough] for part in halves))
            better = _refined(curve, ends[0][rough], ends[1][rough], chosen)
            for part, new in zip(halves, better, strict=True):
                part[rough] = new
        steps = early.then(late)
    return steps
