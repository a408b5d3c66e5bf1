"""The Gaussian PSF, which is also the error of a localisation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter, PerAxis, declare
from photontrack.model.psfs.base import PSF, Outline

SIGMA = Parameter(
    "µm",
    "Width of the Gaussian PSF, or localisation precision",
    lower=0.0,
    scale=0.05,
    even=True,
    axes=("sigma_x", "sigma_y", "sigma_z"),
)


@dataclass(frozen=True)
class Gaussian(PSF):
    """``q(r) = exp(−r²/2σ²) / 2πσ²``.

    Parameters
    ----------
    sigma : The standard deviation in µm: one number, or one for each axis.
    covariance : A full 2×2 or 3×3 covariance in µm², in place of `sigma`.

    Under a 3-D motion the events are 3-D localisations, unless only two axes are given here.
    """

    sigma: PerAxis = declare(0.07, SIGMA)
    covariance: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None:
            matrix = _checked_covariance(self.covariance)
            object.__setattr__(self, "covariance", tuple(map(tuple, matrix.tolist())))
            object.__setattr__(self, "sigma", tuple(np.sqrt(np.diag(matrix)).tolist()))

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        return super().parameters(self.event_ndim(ndim)) if self.covariance is None else {}

    def groups(self) -> dict[str, tuple[str, ...]]:
        names = SIGMA.axes[: len(self.sigma)] if isinstance(self.sigma, tuple) else ("sigma",)
        return {"psf": names if self.covariance is None else ()}

    @property
    def width(self) -> float:
        return float(np.sqrt(np.trace(self.gaussian_covariance(2)) / 2))

    @property
    def outline(self) -> Outline:
        least, most = np.sqrt(np.linalg.eigvalsh(self.gaussian_covariance(2))).tolist()
        return Outline(least / 2, 12 * most, is_round=least == most)

    def event_ndim(self, motion_ndim: int) -> int:
        return min(motion_ndim, self.axis_counts().get("sigma", 3))

    def gaussian_covariance(self, ndim: int) -> Array:
        if self.event_ndim(ndim) < ndim:
            raise PhotonTrackError("The events are 3-D but sigma has two axes. Give it three.")
        if self.covariance is not None:
            return np.array(self.covariance)[:ndim, :ndim]
        sigmas = self.sigma if isinstance(self.sigma, tuple) else (self.sigma,) * ndim
        axes = range(ndim)
        return np.array([[sigmas[i] * sigmas[i] if i == j else 0.0 for j in axes] for i in axes])

    def density(self, x: ArrayLike, y: ArrayLike) -> Array:
        (xx, xy), (_, yy) = self.gaussian_covariance(2)
        determinant = xx * yy - xy**2
        if determinant <= 0:
            raise PhotonTrackError("A PSF with sigma = 0 has no density. Raise sigma.")
        u, v = np.asarray(x), np.asarray(y)
        form = (yy * u**2 - 2 * xy * u * v + xx * v**2) / determinant
        return np.exp(-form / 2) / (2 * np.pi * np.sqrt(determinant))

    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        ndim = self.event_ndim(positions.shape[1])
        covariance = self.gaussian_covariance(ndim)
        root = np.sqrt(covariance) if self.covariance is None else np.linalg.cholesky(covariance)
        return positions[:, :ndim] + rng.standard_normal((len(positions), ndim)) @ root.T


def _checked_covariance(covariance: ArrayLike) -> Array:
    message = "covariance must be a symmetric, positive definite 2×2 or 3×3 matrix."
    try:
        matrix = np.asarray_chkfinite(covariance, dtype=float)
        np.linalg.cholesky(matrix)
    except (TypeError, ValueError):
        raise PhotonTrackError(message) from None
    if matrix.shape not in [(2, 2), (3, 3)] or not np.allclose(matrix, matrix.T, atol=0):
        raise PhotonTrackError(message)
    return matrix
