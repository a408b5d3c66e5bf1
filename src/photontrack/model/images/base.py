"""What simulation and the filters need to know of any image function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.model.parameters import Component


@dataclass(frozen=True)
class ImageFunction(Component, ABC):
    """The density `q` of a photon's offset from the molecule, in object space."""

    @property
    @abstractmethod
    def width(self) -> float:
        """The `sigma` of a Gaussian that resembles the image's core, in µm."""

    @abstractmethod
    def density(self, x: ArrayLike, y: ArrayLike) -> Array:
        """`q` at these offsets, in 1/µm²."""

    @abstractmethod
    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        """Where a photon lands from each of (n, 2) or (n, 3) positions: (n, `event_ndim`)."""

    def event_ndim(self, motion_ndim: int) -> int:
        """How many coordinates an event has. A photon has two."""
        return 2

    def gaussian_covariance(self, ndim: int) -> Array | None:
        """The (ndim, ndim) covariance if the image is Gaussian, else None."""
        return None
