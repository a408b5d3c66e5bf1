"""What simulation and the filters need to know of any image function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.model.parameters import Component


class Outline(NamedTuple):
    """What it takes to put an image into a table.

    Attributes
    ----------
    detail : A length in µm such that `q` has no spatial frequency to speak of above ``2/detail``.
    reach : The radius in µm beyond which there is only the tail.
    ring_frequency : Of the rings in a tail that falls as ``r⁻³``, in rad/µm; 0 for no tail.
    is_round : Whether `q` depends on the radius alone. An image with a tail must be round.
    """

    detail: float
    reach: float
    ring_frequency: float = 0.0
    is_round: bool = True


@dataclass(frozen=True)
class PSF(Component, ABC):
    """The density `q` of a photon's offset from the molecule, in object space."""

    @property
    @abstractmethod
    def width(self) -> float:
        """The `sigma` of a Gaussian that resembles the image's core, in µm."""

    @property
    @abstractmethod
    def outline(self) -> Outline:
        """How fine and how wide a table of `density` must be."""

    @abstractmethod
    def density(self, x: ArrayLike, y: ArrayLike) -> Array:
        """`q` at these offsets, in 1/µm²."""

    @abstractmethod
    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        """Where a photon lands from each of (n, 2) or (n, 3) positions: (n, `event_ndim`)."""

    @property
    def depth_of_focus(self) -> float:
        """The change in `z`, in µm, that begins to alter the image; infinite if none does."""
        return np.inf

    def at_z(self, z: float) -> Self:
        """The image of a molecule at `z`."""
        return self

    def event_ndim(self, motion_ndim: int) -> int:
        """How many coordinates an event has. A photon has two."""
        return 2

    def gaussian_covariance(self, ndim: int) -> Array | None:
        """The (ndim, ndim) covariance if the image is Gaussian, else None."""
        return None
