"""A PSF that was measured on beads."""

import dataclasses
import os
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.parameters import Parameter, declare
from photontrack.model.psfs.base import PSF, PSF_BLUR, PSF_SCALE, Outline

if TYPE_CHECKING:
    from photontrack.model.psfs.plane import Plane

PIXEL = Parameter("µm", "Pixel size of the bead image", positive=True, scale=0.1, fit=False)
Z_STEP = Parameter("µm", "Distance between the bead's planes", positive=True, scale=0.1, fit=False)
BEAD_SIZE = Parameter("µm", "Diameter of the beads", lower=0.0, scale=0.1, fit=False)
FOCUS = Parameter("", "Index of the plane in focus", lower=0, fit=False)
DEFOCUS = Parameter("µm", "Distance from the plane of focus, with its sign")

_WIDEST = 10.0  # µm: no microscope that sees single molecules has such a PSF


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredPSF(PSF):
    """A PSF of any shape, given as pixels. Make one from beads with `from_stack`.

    Between pixels it is their Fourier series, and between planes a cubic spline. Beyond the
    pixels it falls as ``r⁻³``. Beyond the first and last plane it stays as it is there. Each
    plane is scaled to hold all of the light.

    Parameters
    ----------
    planes : (z, y, x) or (y, x) values of the PSF, without background or noise. A plane is an odd
        square, with the molecule at its middle pixel.
    pixel_size : In µm.
    z_step : In µm, if there are several planes. The molecule's `z` rises with the index.
    focus : The index of the plane at ``z = 0``. By default it is the middle one.
    z0 : The molecule's `z` in µm. Under a 3-D motion it is added to the motion's.
    psf_scale, psf_blur : As for `Airy`.

    Examples
    --------
    >>> y, x = 0.05 * (np.indices((41, 41)) - 20)
    >>> psf = MeasuredPSF(np.exp(-(x**2) / 0.02 - y**2 / 0.08), pixel_size=0.05)
    >>> round(float(psf.density(0.0, 0.0)), 1)  # 1/(2π · 0.1 · 0.2)
    8.0
    """

    planes: Array
    pixel_size: float = declare(dataclasses.MISSING, PIXEL)
    z_step: float | None = declare(None, Z_STEP)
    focus: float | None = declare(None, FOCUS)
    z0: float = declare(0.0, DEFOCUS)
    psf_scale: float = declare(1.0, PSF_SCALE)
    psf_blur: float = declare(0.0, PSF_BLUR)

    def __post_init__(self) -> None:
        object.__setattr__(self, "planes", _checked_planes(self.planes))
        if self.focus is None:
            object.__setattr__(self, "focus", len(self.planes) // 2)
        super().__post_init__()
        if len(self.planes) > 1 and self.z_step is None:
            raise PhotonTrackError("A stack of planes needs its z_step. Give it in µm.")
        dataclasses.replace(FOCUS, upper=len(self.planes) - 1).checked("focus", self.focus)
        self._defocus.checked("z0", self.z0)

    @classmethod
    def from_stack(
        cls,
        stack: ArrayLike | str | os.PathLike[str],
        pixel_size: float | None = None,
        z_step: float | None = None,
        *,
        bead_size: float = 0.0,
        background: float | None = None,
        focus: int | None = None,
    ) -> Self:
        """Measure the PSF on an image or a z-stack of beads.

        It finds the beads that stand alone, centres and averages them, and takes away the
        background. It undoes the blur of the camera's pixels and of the beads' size, and keeps only
        the detail that stands out from the noise. Planes whose light spreads beyond the
        room around a bead are left out.

        Parameters
        ----------
        stack : A (z, y, x) or (y, x) array, or the path of a TIFF file.
        pixel_size : In µm, in the sample.
        z_step : In µm: how far the bead's `z` rises from one plane to the next. Give it below 0
            if `z` falls, as it does when the objective moves toward the sample.
        bead_size : The beads' diameter in µm.
        background : The value of a pixel without light. By default it is estimated.
        focus : The index of the plane at ``z = 0``. By default it is the sharpest.

        Returns
        -------
        The PSF.

        Raises
        ------
        PhotonTrackError
            If a size is missing, or if there is no bead that is alone, whole and not saturated.

        Examples
        --------
        >>> y, x = 0.05 * np.indices((64, 64))
        >>> image = 100 + 5000 * np.exp(-((x - 1.4) ** 2 + (y - 1.7) ** 2) / 0.02)
        >>> round(MeasuredPSF.from_stack(image, pixel_size=0.05).width, 2)
        0.1
        """
        from photontrack.model.psfs.beads import average_bead, read_stack
        from photontrack.model.psfs.cleaning import cleaned

        if pixel_size is None:
            raise PhotonTrackError("The bead image has no pixel size. Give pixel_size in µm.")
        pixel_size, pixels = PIXEL.checked("pixel_size", pixel_size), read_stack(stack)
        if len(pixels) > 1 and not z_step:
            raise PhotonTrackError(
                f"The stack has {len(pixels)} planes and no z step. Give z_step in µm."
            )
        diameter = BEAD_SIZE.checked("bead_size", bead_size) / pixel_size
        bead = average_bead(pixels, background, focus)
        if bead.size * pixel_size > _WIDEST:
            raise PhotonTrackError(
                f"With a pixel_size of {pixel_size:g}, the beads are {bead.size * pixel_size:.0f} "
                "µm wide. Give it in µm, as measured in the sample and not on the camera."
            )
        if diameter > 1.1 * bead.size:
            raise PhotonTrackError(
                f"bead_size is {bead_size:g} µm, but the beads look only "
                f"{bead.size * pixel_size:.2g} µm wide. Give it in µm, and check pixel_size."
            )
        planes, middle = cleaned(bead, diameter), bead.focus
        if z_step and Parameter().checked("z_step", z_step) < 0:
            planes, middle = planes[::-1], len(planes) - 1 - middle
        return cls(planes, pixel_size, abs(z_step) if z_step else None, middle)

    @cached_property
    def _settings(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self._declared())

    def __hash__(self) -> int:
        return hash((self.planes[0, len(self.planes[0]) // 2].tobytes(), self._settings))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasuredPSF) or self._settings != other._settings:
            return False
        return self.planes is other.planes or np.array_equal(self.planes, other.planes)

    def __repr__(self) -> str:
        settings = "".join(f", {name}={getattr(self, name)}" for name in self._declared())
        return f"MeasuredPSF(<{' × '.join(map(str, self.planes.shape))} pixels>{settings})"

    @cached_property
    def _defocus(self) -> Parameter:
        ends = (np.array([0, len(self.planes) - 1]) - self.focus) * (self.z_step or 0.0)
        return dataclasses.replace(DEFOCUS, lower=float(ends[0]), upper=float(ends[1]))

    def parameters(self, ndim: int) -> dict[str, Parameter]:
        found = super().parameters(ndim) | {"z0": self._defocus}
        return {name: p for name, p in found.items() if name != "z0" or len(self.planes) > 1}

    def guesses(self, events: Events) -> list[dict[str, float]]:
        """Start values for a fit: planes from all over the stack."""
        ends = self._defocus.lower, self._defocus.upper
        return [{"z0": z} for z in np.linspace(*ends, min(len(self.planes), 21) + 2)[1:-1]]

    @property
    def z_range(self) -> tuple[float, float] | None:
        ends = self._defocus.lower - self.z0, self._defocus.upper - self.z0
        return ends if len(self.planes) > 1 else None

    @property
    def depth_of_focus(self) -> float:
        # Tables have four layers to a depth, and so one on each plane and one between.
        return 2 * self.z_step if self.z_step and len(self.planes) > 1 else np.inf

    def at_z(self, z: float) -> Self:
        z0 = np.clip(self.z0 + z, self._defocus.lower, self._defocus.upper)
        return dataclasses.replace(self, z0=z0)

    @property
    def _pixel(self) -> float:
        return self.pixel_size * self.psf_scale

    @property
    def _unchanged(self) -> Self:
        return dataclasses.replace(self, z0=0.0, psf_scale=1.0, psf_blur=0.0)

    @property
    def _plane(self) -> "Plane":
        index = self.z0 / (self.z_step or 1.0) + (self.focus or 0.0)
        return _plane_of(self._unchanged, index, self.psf_blur / self._pixel)

    @cached_property
    def width(self) -> float:
        return float(self._plane.width * self._pixel)

    @cached_property
    def outline(self) -> Outline:
        from photontrack.model.psfs.plane import reach_of

        band = _through_z(self._unchanged)[1] / self._pixel
        reach = reach_of(self.planes.shape[1], self.psf_blur / self._pixel) * self._pixel
        return Outline(2 / band, reach, ring_frequency=band, is_round=False)

    def density(self, x: ArrayLike, y: ArrayLike) -> Array:
        pixel = self._pixel
        return self._plane.density(np.divide(x, pixel), np.divide(y, pixel)) / pixel**2

    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        z = np.zeros(len(positions))
        if positions.shape[1] == 3 and self.z_range and self.z_step:
            z = np.clip(positions[:, 2], *self.z_range)
            if len(z) and np.ptp(z):  # chance picks one of the two nearest half planes
                z = np.floor(2 * z / self.z_step + rng.random(len(z))) * self.z_step / 2
        photons = positions[:, :2].astype(float)
        for level in np.unique(z):
            rows = np.flatnonzero(z == level)
            photons[rows] += self._pixel * self.at_z(level)._plane.sample(len(rows), rng)
        return photons


def _checked_planes(planes: ArrayLike) -> Array:
    """A read-only (z, y, x) array. One that is so already is shared."""
    shared = isinstance(planes, np.ndarray) and planes.dtype == float and not planes.flags.writeable
    try:
        array = np.asarray(planes) if shared else np.array(planes, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    array = array[None] if array.ndim == 2 else array
    size = array.shape[-1] if array.ndim == 3 and len(array) else 0
    if not (size >= 7 and size % 2 and size == array.shape[1]):
        raise PhotonTrackError(
            "planes must be (z, y, x) or (y, x), and an odd square of at least 7 pixels around "
            "the molecule. For an image of beads, use MeasuredPSF.from_stack."
        )
    sums = array.sum(axis=(1, 2))
    if not (np.isfinite(sums) & (sums > 0)).all():
        raise PhotonTrackError("Each of the planes must be finite and hold some light.")
    array.flags.writeable = False
    return array


@lru_cache(maxsize=4)
def _through_z(psf: MeasuredPSF) -> tuple[Any, float]:
    """The image as a function of the plane's index, and its highest frequency per pixel."""
    from scipy.interpolate import make_interp_spline

    from photontrack.model.psfs.plane import highest_frequency

    count = len(psf.planes)
    spline = make_interp_spline(np.arange(count), psf.planes, k=min(count - 1, 3))
    return spline, max(map(highest_frequency, psf.planes))


@lru_cache(maxsize=48)
def _plane_of(psf: MeasuredPSF, index: float, blur: float) -> "Plane":
    from photontrack.model.psfs.plane import Plane

    spline, band = _through_z(psf)
    return Plane(spline(index), blur, band)
