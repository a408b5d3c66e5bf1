"""One plane of a measured PSF, as a density over the whole plane.

Between its pixels it is their Fourier series. Toward its rim it fades into a round tail that falls
as ``r⁻³``, as the light of any pupil with an edge does. So no photon is impossible.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from photontrack._types import Array

_FADE = 0.8  # of the radius: where the pixels begin to give way to the tail
_FLOOR = 0.002  # of the tail's formula: the least density anywhere
_LEAST_TAIL = 1e-4  # of the light
_FAINT = 2e-3  # of the transfer function, where its band ends


def highest_frequency(image: Array) -> float:
    """Of a centred image, in rad per pixel."""
    rings = ring_power(fft.fft2(image))
    return float(np.flatnonzero(rings > _FAINT**2 * rings[0]).max() + 1) * 2 * np.pi / len(image)


def ring_power(spectrum: Array) -> Array:
    """The mean power of a square spectrum, on rings one step of frequency apart."""
    k = fft.fftfreq(len(spectrum), 1 / len(spectrum))
    ring = np.round(np.hypot(k[:, None], k)).astype(int).ravel()
    return np.bincount(ring, np.abs(spectrum.ravel()) ** 2) / np.maximum(np.bincount(ring), 1)


def reach_of(size: int, blur: float) -> int:
    """The radius in pixels beyond which there is only the tail."""
    return size // 2 + 4 + 8 * int(blur / 2)


class Plane:
    """An odd, square `image` with rows along y, under a Gaussian `blur`. Lengths are in pixels.

    `band` is its highest frequency.
    """

    def __init__(self, image: Array, blur: float, band: float) -> None:
        half, self.reach = len(image) // 2, reach_of(len(image), blur)
        r = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
        rim, self.softness = (r > 0.75 * half) & (r <= half), half / 4
        shape = (r**2 + self.softness**2) ** -1.5
        least = _LEAST_TAIL * image.sum() * half / (2 * np.pi)
        self.tail = max(image[rim].sum() / shape[rim].sum(), least)
        fade = np.sin(np.pi / 2 * np.clip((1 - r / half) / (1 - _FADE), 0, 1)) ** 2
        core = np.pad((image - self.tail * shape) * fade, self.reach - half)

        self.softness = math.hypot(self.softness, blur)
        self.step = 1 / math.ceil(band / 0.6)
        core = _finer(core, round(1 / self.step), blur)
        nodes = self.step * np.arange(len(core)) - self.reach
        tail = self._tail(nodes[:, None] ** 2 + nodes**2)
        self.values = np.maximum(core + tail, _FLOOR * tail)
        self.total = (self.values - tail).sum() * self.step**2 + self._beyond(0.0)
        self.spline = ndimage.spline_filter(core, mode="grid-wrap")

    def _tail(self, squares: Array) -> Array:
        squares = squares + self.softness**2
        return self.tail / (squares * np.sqrt(squares))

    def _beyond(self, radius: float) -> float:
        return 2 * np.pi * self.tail / math.hypot(radius, self.softness)

    @property
    def width(self) -> float:
        """That of the Gaussian with the same sums of squares and cubes, which a halo spares."""
        squares, cubes = (self.values**2).sum(), (self.values**3).sum()
        return 2 / 3 * self.step * math.sqrt(squares**3 / np.pi) / cubes

    def density(self, x: Array, y: Array) -> Array:
        """At these offsets from the centre."""
        x, y = np.broadcast_arrays(x, y)
        squares = np.asarray(x**2 + y**2)
        q, near = np.asarray(self._tail(squares)), squares < self.reach**2
        nodes = (np.array([y[near], x[near]]) + self.reach) / self.step
        core = ndimage.map_coordinates(self.spline, nodes, prefilter=False, mode="grid-wrap")
        q[near] = np.maximum(q[near] + core, _FLOOR * q[near])
        return q / self.total

    @cached_property
    def _envelope(self) -> Array:
        """The running mass of steps that lie above the density, and last that of the tail."""
        cells = 1.02 * ndimage.maximum_filter(self.values, 3) * self.step**2
        return np.cumsum(np.append(cells, self._beyond(self.reach))) / self.total

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 2) draws of x and y, by rejection."""
        running, found = self._envelope, np.empty((0, 2))
        while len(found) < count:
            tries = int(1.1 * running[-1] * (count - len(found))) + 8
            cells = np.searchsorted(running, running[-1] * rng.random(tries))
            nodes = np.column_stack(np.divmod(cells, len(self.values))[::-1])
            points = self.step * (nodes + rng.random((tries, 2)) - 0.5) - self.reach
            above = (running[cells] - np.where(cells, running[cells - 1], 0.0)) / self.step**2
            kept = rng.random(tries) * above < self.density(*points.T)
            kept &= np.hypot(*points.T) < self.reach
            far = np.flatnonzero(cells == len(running) - 1)
            squares = (self.reach**2 + self.softness**2) / (1 - rng.random(len(far))) ** 2
            places = np.sqrt(squares - self.softness**2) * np.exp(2j * np.pi * rng.random(len(far)))
            points[far], kept[far] = np.column_stack([places.real, places.imag]), True
            found = np.vstack([found, points[kept]])
        return found[:count]


def _finer(image: Array, factor: int, blur: float) -> Array:
    """An odd, square image, blurred, at `factor` times as many nodes along each axis."""
    half, size = len(image) // 2, factor * len(image)
    spectrum = ndimage.fourier_gaussian(fft.rfft2(image), blur, n=len(image))
    wide = np.zeros((size, size // 2 + 1), complex)
    wide[np.r_[: half + 1, -half:0], : half + 1] = spectrum
    return fft.irfft2(wide, (size, size)) * factor**2
