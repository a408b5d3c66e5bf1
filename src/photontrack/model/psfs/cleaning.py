"""From the mean image of beads to the PSF of a point: undo known blur, and limit the noise.

Noise in a PSF would pass for detail, and promise a precision that the photons do not hold. The
round part is an average over a whole circle, so it keeps faint rings that single pixels lose.
What is not round is kept only where it stands out from the noise.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline
from scipy.special import j0, spherical_jn

from photontrack._types import Array
from photontrack.model.psfs.beads import Bead
from photontrack.model.psfs.plane import ring_power

_STEP = 0.25  # pixels, of a radial profile
_COARSE = 3.0  # pixels, over which a faint halo is smoothed


def cleaned(bead: Bead, diameter: float) -> Array:
    """The planes of the PSF, with 1 at their peak. The beads' `diameter` is in pixels."""
    half = bead.planes.shape[1] // 2
    spectra = fft.fft2(fft.ifftshift(bead.planes, axes=(1, 2)))
    k = 2 * np.pi * fft.fftfreq(2 * half + 1)
    frequency, radii = np.hypot(k[:, None], k), np.arange(0.0, half + 1, _STEP)
    rings, ring_of = np.unique(frequency.round(12), return_inverse=True)
    bessels = j0(np.outer(rings, radii)) / frequency.size

    def profile(spectrum: Array) -> Array:
        return np.bincount(ring_of.ravel(), spectrum.real.ravel()) @ bessels

    window = _window(spectra[bead.focus], frequency / k[1])
    sharpening = _sharpening(k, frequency * diameter / 2)
    # Light is never below 0, so blur that would take it there was not in the image.
    for strength in np.linspace(1, 0, 9):
        gain = window * sharpening**strength
        core = profile(spectra[bead.focus] * gain)[radii < 3 * bead.size]
        if core.min() > -(5e-4 * core.max() + bead.noise):
            break

    noise = bead.noise**2 * np.mean(gain**2)
    r = np.minimum(np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]), radii[-1])
    # Where the light is lost in the noise, it is at least a part of the tail of any pupil.
    tail = 2 * bead.planes[bead.focus].sum() / (np.pi**2 * frequency[window > 0].max())
    least = np.minimum(0.5 * tail / (r + 1) ** 3, bead.noise / np.sqrt(1 + 5 * r))
    least[r < 3 * bead.size] = -np.inf
    planes = []
    for spectrum in spectra * gain:
        mean = profile(spectrum)
        rest = fft.fftshift(fft.ifft2(spectrum).real) - CubicSpline(radii, mean)(r)
        trend = ndimage.gaussian_filter1d(mean, _COARSE / _STEP, mode="mirror")
        mean = trend + _significant(mean - trend, noise / (1 + 5 * radii), _COARSE / _STEP)
        coarse = ndimage.gaussian_filter(rest, _COARSE)
        fine = _significant(rest - coarse, noise, 1.5)
        coarse = _significant(coarse, bead.noise**2 / (4 * np.pi * _COARSE**2), 2 * _COARSE)
        planes.append(np.maximum(CubicSpline(radii, mean)(r) + coarse + fine, least))
    return np.array(planes) / np.max(planes)


def _window(spectrum: Array, ring: Array) -> Array:
    """1 up to the frequency at which the bead is lost in the noise, and then falling to 0."""
    # The last rings lie in the corners, and hold too few frequencies to be trusted.
    power = ring_power(spectrum)[: int(0.63 * len(spectrum)) + 1]
    floor = ndimage.uniform_filter1d(power, 5, mode="nearest").min()
    last = np.flatnonzero(power > 3 * floor).max(initial=0) + 1
    return np.sin(np.pi / 2 * np.clip((1.3 * last - ring) / (0.2 * last), 0, 1)) ** 2


def _sharpening(k: Array, phase: Array) -> Array:
    """The inverse of the transfer of a square pixel and a solid bead, but never above about 5."""
    pixel, phase = np.sinc(k / (2 * np.pi)), np.maximum(phase, 1e-6)
    transfer = np.maximum(np.outer(pixel, pixel) * 3 * spherical_jn(1, phase) / phase, 0.0)
    return 1.01 * transfer / (transfer**2 + 0.01)


def _significant(values: Array, variance: Array | float, reach: float) -> Array:
    """`values` where their local power is well above the noise's `variance`, and else 0."""
    power = ndimage.gaussian_filter(values**2, reach) + 1e-300
    return values * (1 - np.minimum(2 * variance / power, 1.0) ** 2)
