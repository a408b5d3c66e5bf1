"""What simulation and the filters need to know of any motion.

A motion has a state of `k` numbers, of which ``H · state`` is the position. Between two times
the state becomes ``phi · state + a + noise``, with noise of covariance `Q`. Times are counted
from the start of the recording.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Component


class Steps(NamedTuple):
    """`n` transitions of the state: `phi` (n, k, k), `a` (n, k) and `Q` (n, k, k)."""

    phi: Array
    a: Array
    Q: Array

    def then(self, later: "Steps") -> "Steps":
        """Each transition followed by its partner in `later`."""
        phi, a, Q = later
        return Steps(phi @ self.phi, a + apply(phi, self.a), Q + phi @ self.Q @ phi.mT)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


class Jumps(NamedTuple):
    """Poisson jumps of the position: `rate` per s, each normal with sd `size` on every axis."""

    rate: float
    size: float


class Start(NamedTuple):
    """The state at time 0.

    If it is not `known`, the position has a flat prior, and `mean` only says where a simulation
    begins. The rest of the state keeps its `mean` and `covariance`.
    """

    mean: Array
    covariance: Array
    known: bool


class AxisMotion(NamedTuple):
    """Independent axes with ``dX = (V + F X) dt + √(2D) dB``: one value for each axis."""

    D: Array
    F: Array
    V: Array
    x0: Array
    P0: Array
    known_start: bool


class PowerLaw(NamedTuple):
    """Independent axes with a velocity `V` and, around it, a mean square of ``2K|t|^alpha``."""

    K: Array
    alpha: float
    V: Array


@dataclass(frozen=True)
class BaseMotion(Component, ABC):
    """The interface of a motion."""

    @cached_property
    def ndim(self) -> int:
        """The number of axes of the position: 2 or 3."""
        return next(iter(self.axis_counts().values()), 2)

    @property
    def is_gaussian(self) -> bool:
        """Whether `start` and `steps` describe the motion completely."""
        return True

    @property
    def is_linear(self) -> bool:
        """Whether `jumps` and `start_offsets` hold all that `start` and `steps` leave out."""
        return self.is_gaussian

    @property
    def is_deterministic(self) -> bool:
        """Whether the path follows from the parameters alone, whatever their values."""
        return False

    @abstractmethod
    def start(self) -> Start:
        """The state at time 0."""

    @abstractmethod
    def steps(self, before: Array, after: Array) -> Steps:
        """The transition from each time in `before` to its partner in `after`."""

    @abstractmethod
    def sample(self, t: Array, rng: np.random.Generator, exposure: float = 0.0) -> Array:
        """One exact path: (n, ndim) positions at ascending times.

        With an `exposure`, each is the mean over ``[t, t + exposure]``. For one seed, adding
        later times must leave the earlier positions as they were.
        """

    @abstractmethod
    def exposures(self, t: Array, exposure: float) -> Steps:
        """The transition over each ``[t, t + exposure]``, of the state and the mean position.

        That mean follows the state as `ndim` more entries, whose earlier values play no part.
        """

    def jumps(self) -> Jumps | None:
        """What the motion does besides its `steps`."""
        return None

    def start_offsets(self, count: int, rng: np.random.Generator) -> Array:
        """(count, k) draws of what is added to the Gaussian `start`."""
        return np.zeros((count, len(self.start().mean)))

    def readout(self) -> Array:
        """`H`, of shape (ndim, k)."""
        return np.eye(self.ndim, len(self.start().mean))

    def per_axis(self) -> AxisMotion | None:
        """The motion as independent axes, if it is of that kind."""
        return None

    def power_law(self) -> PowerLaw | None:
        """The motion as a power law, if it is one: free diffusion, or fractional motion."""
        axes = self.plain_axes
        return None if axes is None or axes.F.any() else PowerLaw(axes.D, 1.0, axes.V)

    def mean_square(self, lags: Array) -> Array | None:
        """The mean squared displacement along an axis, less any constant velocity, if it is known.

        It is the mean over the axes, for a molecule that has been moving for a long time.
        """
        return None

    @cached_property
    def start_is_known(self) -> bool:
        """Whether the `start` is."""
        return self.start().known

    @cached_property
    def plain_axes(self) -> AxisMotion | None:
        """`per_axis`, if the motion's parameters are just those that it returns.

        The fast filters need that, as they know the derivatives by those parameters alone.
        """
        axes = self.per_axis()
        fields = {self.locate(name)[0] for name in self.parameters(self.ndim)}
        if axes is None or not self.is_gaussian or not fields <= {"D", "F", "V", "x0"}:
            return None
        given = {field: value for field in fields if (value := getattr(self, field)) is not None}
        return axes if all(all(getattr(axes, f) == v) for f, v in given.items()) else None

    def in_three_dimensions(self) -> Self:
        """This motion for data with a z, where that is plain."""
        if self.ndim == 3:
            return self
        raise PhotonTrackError(
            "The events are 3-D but the motion is 2-D. Give the motion three axes, or drop z."
        )


def anchors(readout: Array) -> list[int]:
    """The entries of the state that place the molecule: the first independent columns of `H`."""
    chosen: list[int] = []
    for column in range(readout.shape[1]):
        if len(chosen) < len(readout) and np.linalg.matrix_rank(
            readout[:, [*chosen, column]]
        ) > len(chosen):
            chosen.append(column)
    return chosen


def frame_steps(motion: BaseMotion, before: Array, t: Array, exposure: float) -> Steps:
    """From each time in `before` to the end of the exposure that opens at `t`."""
    dark = motion.steps(before, np.maximum(t, before))
    if not exposure:
        return dark
    padded = (np.pad(part, [(0, 0)] + [(0, motion.ndim)] * (part.ndim - 1)) for part in dark)
    return Steps(*padded).then(motion.exposures(t, exposure))


def frame_readout(motion: BaseMotion, exposure: float) -> Array:
    """The `H` that goes with `frame_steps`."""
    H = motion.readout()
    return np.hstack([0 * H, np.eye(len(H))]) if exposure else H
