"""A spot as the camera sees it: the PSF, widened by motion, and summed over each pixel."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from photontrack._types import Array
from photontrack.model.psfs import PSF

#: Entries of a table for each pixel.
FINE = 8

#: The Cramér–Rao bound is the first term of a series. At a signal-to-noise ratio `S` against the
#: floor, the variance of a position is ``1 + SECOND_ORDER/S²`` times as large: 3 for the noise in
#: the curvature of the likelihood's peak, and 2 because its flanks are flatter than a parabola.
SECOND_ORDER = 5.0


@dataclass(frozen=True)
class Spot:
    """A PSF, or a point, blurred by a Gaussian until its core has the sd `width`, in pixels."""

    width: float
    psf: PSF | None = None
    pixel_size: float = 1.0

    @property
    def least_width(self) -> float:
        """The width without any blur."""
        return self.psf.width / self.pixel_size if self.psf else 0.4

    @property
    def radius(self) -> int:
        """Half the side of the window that a fit uses."""
        return max(int(np.ceil(3 * self.width)), 3)

    @property
    def leeway(self) -> int:
        """How far a fit may move from the middle of its window."""
        return int(self.width) + 1

    def resized(self, width: float) -> "Spot":
        """The same spot with more or less blur."""
        return Spot(max(width, self.least_width), self.psf, self.pixel_size)

    def shares(self, reach: int) -> Array:
        """The share of the photons in a pixel, at offsets up to `reach` in steps of 1/`FINE`."""
        if self.psf is None:
            profile = _gaussian(np.arange(-reach * FINE, reach * FINE + 1) / FINE, self.width)
            return np.outer(profile, profile)
        blur = np.sqrt(max(self.width**2 - self.least_width**2, 0.0))
        sharp = _in_pixels(self.psf, self.pixel_size, reach)
        return ndimage.gaussian_filter(sharp, blur * FINE, mode="nearest")

    def table(self, reach: int) -> Array:
        """`shares` and their slopes as the molecule moves along x and y, on a last axis."""
        shares = self.shares(reach)
        along_y, along_x = np.gradient(-shares, 1 / FINE)
        return np.stack([shares, along_x, along_y], axis=-1).astype(np.float32)

    @cached_property
    def fit_table(self) -> Array:
        """The `table` that covers a fit's window."""
        return self.table(self.radius + self.leeway + 1)

    @cached_property
    def profile(self) -> Array:
        """One axis of the filter that finds such spots, over the window that sets their floor."""
        reach = max(round(5.5 * self.width), 4)
        return _gaussian(np.arange(-reach, reach + 1), self.width).astype(np.float32)

    def precision(self, photons: float, floor: float) -> float:
        """The `sigma` of x or y in pixels that `fit_spots` would state."""
        variances = []
        for phase in (0, FINE // 2):
            table = self.table(self.radius)[phase::FINE, phase::FINE].reshape(-1, 3).astype(float)
            slopes = np.column_stack([photons * table[:, 1:], table[:, 0], np.ones(len(table))])
            mean = max(floor, 1e-3) + photons * table[:, :1]
            variances += np.diag(np.linalg.inv(slopes.T @ (slopes / mean)))[:2].tolist()
        energy = np.sum((photons * table[:, 0]) ** 2) / (floor + 1)
        return float(np.sqrt(np.mean(variances) * (1 + SECOND_ORDER / max(energy, SECOND_ORDER))))


def _gaussian(offsets: Array, width: float) -> Array:
    return ndtr((0.5 - np.abs(offsets)) / width) - ndtr((-0.5 - np.abs(offsets)) / width)


@lru_cache(maxsize=8)
def _in_pixels(psf: PSF, pixel_size: float, reach: int) -> Array:
    """The PSF summed over a pixel, by the midpoint rule."""
    half = reach * FINE + FINE // 2
    offsets = (np.arange(-half, half) + 0.5) * pixel_size / FINE
    density = psf.density(*np.meshgrid(offsets, offsets)) * pixel_size**2
    inner = slice(FINE // 2, 1 - FINE // 2)
    return ndimage.uniform_filter(density, FINE)[inner, inner]
