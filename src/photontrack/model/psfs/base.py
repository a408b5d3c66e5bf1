"""What simulation and the filters need to know of any PSF: the image function of the paper."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.model.parameters import Component, Parameter

PSF_SCALE = Parameter(
    "", "How many times wider the PSF is than its optics give", positive=True, lower=0.25, upper=20
)
PSF_BLUR = Parameter(
    "µm",
    "Standard deviation of a Gaussian that blurs the PSF",
    lower=0.0,
    upper=10.0,
    scale=0.05,
    even=True,
)
#: What "psf" frees in a PSF that can calibrate itself.
CALIBRATION = ("psf_scale", "psf_blur")
#: Slopes at no blur are taken at this one, in µm. They would vanish, and a bound on `D` would
#: then leave out what it costs not to know the blur.
LEAST_BLUR = 1e-6 * PSF_BLUR.scale


class Outline(NamedTuple):
    """What it takes to put a PSF into a table.

    Attributes
    ----------
    detail : A length in µm such that `q` has no spatial frequency to speak of above ``2/detail``.
    reach : The radius in µm beyond which there is only the tail.
    ring_frequency : Of any rings in a tail that falls as ``r⁻³``, in rad/µm; 0 for no tail.
    is_round : Whether `q` depends on the radius alone. Beyond `reach` it always does.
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
        """The `sigma` of a Gaussian that resembles the PSF's core, in µm."""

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
        """The change in `z`, in µm, that begins to alter the PSF; infinite if none does."""
        return np.inf

    @property
    def z_range(self) -> tuple[float, float] | None:
        """The lowest and highest `z` of a molecule for which it is known; None for any."""
        return None

    def groups(self) -> dict[str, tuple[str, ...]]:
        """The name "psf" frees the parameters of the shape, of which there may be none."""
        return {"psf": tuple(name for name in CALIBRATION if name in self.parameters(2))}

    def at_z(self, z: float) -> Self:
        """The PSF of a molecule at `z`."""
        return self

    def at_height(self, z: float) -> Self:
        """Another name of `at_z`, which programs written for earlier releases use."""
        return self.at_z(z)

    def event_ndim(self, motion_ndim: int) -> int:
        """How many coordinates an event has. A photon has two."""
        return 2

    def gaussian_covariance(self, ndim: int) -> Array | None:
        """The (ndim, ndim) covariance if the PSF is Gaussian, else None."""
        return None
