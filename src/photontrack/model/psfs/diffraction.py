"""The PSFs that diffraction gives: Airy's in focus, and Born and Wolf's out of it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter, declare
from photontrack.model.psfs.base import LEAST_BLUR, PSF, PSF_BLUR, PSF_SCALE, Outline

APERTURE = Parameter("", "Numerical aperture of the objective", positive=True, upper=2.0, fit=False)
WAVELENGTH = Parameter("µm", "Wavelength of the emission", positive=True, scale=0.5, fit=False)
IMMERSION = Parameter("", "Refractive index of the immersion medium", lower=1.0, fit=False)
DEFOCUS = Parameter("µm", "Distance from the plane of focus", lower=0.0, upper=50.0, even=True)

_WAVELENGTHS = (0.01, 20.0)
# The Gaussian that is closest to Airy's pattern has this sigma, in units of 1/α.
_CORE = 1.323


@dataclass(frozen=True)
class RoundPupil(PSF):
    """The PSF of a round pupil. What needs scipy is imported on use, as it is slow to load."""

    na: float = declare(1.4, APERTURE)
    wavelength: float = declare(0.52, WAVELENGTH)

    if TYPE_CHECKING:  # fields of the subclasses, in which they come last

        @property
        def psf_scale(self) -> float: ...
        @property
        def psf_blur(self) -> float: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _WAVELENGTHS[0] <= self.wavelength <= _WAVELENGTHS[1]:
            raise PhotonTrackError(
                f"wavelength is in µm, and {self.wavelength:g} µm is not light that a microscope "
                "uses. For 520 nm, give 0.52."
            )

    @property
    def alpha(self) -> float:
        """``α = 2π NA/λ``, in 1/µm."""
        return 2 * np.pi * self.na / self.wavelength

    @property
    def _alpha(self) -> float:
        """`alpha` of the scaled pattern."""
        return self.alpha / self.psf_scale

    def _phase(self, z: Array | float = 0.0) -> Array | float:
        """The phase of defocus at the pupil's rim, for a molecule at `z`."""
        return 0.0

    @cached_property
    def width(self) -> float:
        # Far from focus the PSF is a disc of radius 2w/α, whose standard deviation is w/α.
        return float(np.hypot(np.hypot(_CORE, self._phase()) / self._alpha, self.psf_blur))

    @cached_property
    def outline(self) -> Outline:
        reach = (60 + 5 * float(self._phase())) / self._alpha + 12 * self.psf_blur
        detail = max(1 / self._alpha, self.psf_blur / 2)
        return Outline(detail, reach, ring_frequency=2 * self._alpha)

    def density(self, x: ArrayLike, y: ArrayLike) -> Array:
        from photontrack.model.psfs.pupil import intensity

        if self.psf_blur:
            return np.maximum(self.profiles(np.hypot(x, y))[0], 0.0)
        return self._alpha**2 * intensity(self._alpha * np.hypot(x, y), self._phase())

    def profiles(self, radii: ArrayLike, names: Sequence[str] = ()) -> Array:
        """`q` at these radii, and then its exact derivative by each named parameter."""
        from photontrack.model.psfs.transfer import profile

        alpha, phase = self._alpha, float(self._phase())
        at = profile(phase, alpha * self.psf_blur, alpha * self.outline.reach)
        q, by_scale, by_blur, by_phase = alpha**2 * at(np.asarray(np.multiply(alpha, radii)))
        slopes = {
            "psf_scale": by_scale / self.psf_scale,
            "psf_blur": by_blur * (2 * alpha**2 * max(self.psf_blur, LEAST_BLUR)),
            "z0": by_phase * (2 * phase / self.depth_of_focus),
        }
        return np.array([q, *(slopes[name] for name in names)])

    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        from photontrack.model.psfs.pupil import sample_radii

        phase = self._phase(positions[:, 2] if positions.shape[1] == 3 else 0.0)
        radii = sample_radii(phase, len(positions), rng) / self._alpha
        angles = rng.uniform(0, 2 * np.pi, len(positions))
        offsets = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        if self.psf_blur:
            offsets += self.psf_blur * rng.standard_normal(offsets.shape)
        return positions[:, :2] + offsets


@dataclass(frozen=True)
class Airy(RoundPupil):
    """The PSF of a point in focus: ``q(r) = J₁²(αr) / πr²``, with ``α = 2π NA/λ``.

    It falls as ``r⁻³``, so it has no variance: a share ``2/(π α r)`` of the photons lands
    beyond `r`. It takes no notice of a molecule's `z`.

    Parameters
    ----------
    na : The numerical aperture.
    wavelength : Of the emission, in µm.
    psf_scale, psf_blur : For a real objective: the pattern is made `psf_scale` times wider, and
        then blurred by a Gaussian whose standard deviation is `psf_blur` µm. Its transfer function
        is then ``OTF(k · psf_scale) · exp(−psf_blur² k²/2)``. ``free="psf"`` fits both.

    Examples
    --------
    >>> round(Airy(na=1.4, wavelength=0.52).width, 4)
    0.0782
    """

    psf_scale: float = declare(1.0, PSF_SCALE)
    psf_blur: float = declare(0.0, PSF_BLUR)


@dataclass(frozen=True)
class BornWolf(RoundPupil):
    """The PSF of a point out of focus, after Born and Wolf.

    ``q(r) = α²/π · |∫₀¹ J₀(αrρ) exp(iwρ²) ρ dρ|²``, with ``α = 2π NA/λ`` and
    ``w = π NA² z0/(n λ)``. At ``z0 = 0`` it is `Airy`, and it has the same tail.

    Parameters
    ----------
    na : The numerical aperture.
    wavelength : Of the emission, in µm.
    n_immersion : The refractive index `n` of the immersion medium.
    z0 : The defocus in µm. The PSF is the same on both sides of focus, so only its size is
        kept. Under a 3-D motion the defocus is ``z0 + z``.
    psf_scale, psf_blur : As for `Airy`. ``free="psf"`` fits both, but not `z0`.

    Examples
    --------
    >>> BornWolf(z0=-1.0) == BornWolf(z0=1.0)
    True
    """

    n_immersion: float = declare(1.515, IMMERSION)
    z0: float = declare(0.0, DEFOCUS)
    psf_scale: float = declare(1.0, PSF_SCALE)
    psf_blur: float = declare(0.0, PSF_BLUR)

    def __post_init__(self) -> None:
        signed = dataclasses.replace(DEFOCUS, lower=-DEFOCUS.upper).checked("z0", self.z0)
        object.__setattr__(self, "z0", np.abs(signed))
        super().__post_init__()
        if self.na > self.n_immersion:
            raise PhotonTrackError(
                f"na ({self.na:g}) cannot exceed n_immersion ({self.n_immersion:g}). Give the "
                "index of the objective's medium: 1.515 for oil, 1.33 for water, 1 for air."
            )

    @property
    def depth_of_focus(self) -> float:
        return self.n_immersion * self.wavelength / (np.pi * self.na**2)

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit. The likelihood has a side peak for each miscounted ring."""
        phases = np.concatenate([np.arange(0.5, 16, 1.0), np.geomspace(17, 60, 10)])
        return [{"z0": z} for z in np.minimum(phases * self.depth_of_focus, DEFOCUS.upper)]

    def at_z(self, z: float) -> Self:
        return dataclasses.replace(self, z0=min(abs(self.z0 + z), DEFOCUS.upper))

    def _phase(self, z: Array | float = 0.0) -> Array | float:
        defocus = np.abs(self.z0 + z)
        if np.any(defocus > DEFOCUS.upper):
            raise PhotonTrackError(
                f"The molecule gets {np.max(defocus):.3g} µm out of focus, and the limit is "
                f"{DEFOCUS.upper:g} µm. Confine it along z, or record for a shorter time."
            )
        return defocus / self.depth_of_focus
