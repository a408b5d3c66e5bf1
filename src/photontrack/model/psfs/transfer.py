"""A blurred diffraction pattern and its slopes, from the optical transfer function.

In the optical units of `pupil`, with the blur `β` in the same units as the radius `v`, the density
is ``f(v) = ∫₀² O(k) exp(−β²k²/2) J₀(kv) k dk / 2π``. `O` is the overlap of the pupil with a copy
that is shifted by `k`. The Bessel functions depend on no parameter, so that a new profile costs
one product with a matrix.

Far out, ``f = Re Σ (aₙ + cₙ exp(2iv)) v⁻ⁿ``. Without blur the coefficients follow from Lommel's
series and Hankel's expansion of `Jₙ`. The blur is ``exp(β²∇²/2)``, which acts on them as a matrix.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm
from scipy.special import j0, roots_sh_legendre

from photontrack._types import Array

_STEP, _DEGREE = 0.25, 7  # of the spline near the axis, which is then right to 1e-8
_TERMS = 20  # far out, where each is under 0.4 of the one before
_POWERS = np.arange(2, 3 + _TERMS)


class Profile:
    """Four functions of `v`: `f`, and its slopes by ``log s``, by ``β²`` and by ``w²``.

    `s` magnifies the pattern before it is blurred. Beyond `edge` there must be only the tail.
    """

    def __init__(self, w: float, blur: float, edge: float) -> None:
        self.edge = edge
        # A wide blur leaves only low frequencies, for which fewer radii are enough.
        stretch = 2 ** math.floor(math.log2(max(blur / 3.5, 1.0)))
        radii, k, bessels = _hankel(math.ceil(2 * math.log2(self.edge / stretch + 4)))
        near = bessels @ _spectra(k / stretch, w, blur).T / stretch**2
        # Mirrored, so that the axis is no end of the spline.
        self.near = make_interp_spline(
            stretch * np.append(-radii[16:0:-1], radii),
            np.vstack([near[16:0:-1], near]),
            _DEGREE,
            check_finite=False,
        )
        self.far = _blurred_series(w, blur, self.edge)

    def __call__(self, v: Array) -> Array:
        """(4, ...) values at radii `v`."""
        out, near = np.empty((4, *v.shape)), v < self.edge
        out[:, near] = self.near(v[near]).T
        far = v[~near]
        nearness = self.edge / far
        level, cosine, sine = self.far @ np.vander(nearness, len(_POWERS), increasing=True).T
        out[:, ~near] = (level + cosine * np.cos(2 * far) + sine * np.sin(2 * far)) * nearness**2
        return out


profile = lru_cache(maxsize=32)(Profile)


@lru_cache(maxsize=3)
def _hankel(size: int) -> tuple[Array, Array, Array]:
    """Radii up to ``2^(size/2)``, frequencies, and the matrix from a spectrum to its profile."""
    radii = np.arange(0.0, 2 ** (size / 2), _STEP)
    # With k = 2 cos θ, the transfer function is smooth at its cut-off too.
    nodes, weights = roots_sh_legendre(int(0.7 * radii[-1]) + 40)
    k = 2 * np.cos(np.pi / 2 * nodes)
    return radii, k, j0(np.outer(radii, k)) * (k * np.sin(np.pi / 2 * nodes) * weights / 2)


_legendre = lru_cache(maxsize=16)(roots_sh_legendre)


def _spectra(k: Array, w: float, blur: float) -> Array:
    """(4, n): the transforms of the four functions of a `Profile`."""
    rim = np.arccos(k / 2)
    nodes, weights = _legendre(int(0.8 * w) + 12)
    angles = np.outer(nodes, rim)
    # Strips of the overlap at a distance `x` from its middle, and the lever of the defocus there.
    areas = 4 / np.pi * np.sin(angles) ** 2 * np.outer(weights, rim)
    x = np.cos(angles) - k / 2
    lever = 2 * k * x
    transfer = (areas * np.cos(w * lever)).sum(axis=0)
    by_k = -2 / np.pi * np.sin(rim) - (areas * np.sin(w * lever) * w * (2 * x - k)).sum(axis=0)
    by_defocus = -(areas * lever**2 / 2 * np.sinc(w * lever / np.pi)).sum(axis=0)
    spectra = np.array([transfer, k * by_k, -(k**2) / 2 * transfer, by_defocus])
    return spectra * np.exp(-((blur * k) ** 2) / 2)


def _blurred_series(w: float, blur: float, edge: float) -> Array:
    """(3, 4, powers): the level, the cosine and the sine of each function, in ``edge/v``."""
    n, nudge = _POWERS, 1e-6 * max(w * w, 1.0)
    units = edge ** -n.astype(float)
    plain = _series(w) * units
    by_defocus = (_series(math.sqrt(w * w + nudge)) * units - plain) / nudge
    parts = []
    for series, slope, frequency in zip(plain, by_defocus, (0, 2j), strict=True):
        half_laplacian = (
            frequency**2 * np.eye(len(n))
            + np.diag(frequency * (1 - 2 * n[:-1]) / edge, -1)
            + np.diag((n[:-2] / edge) ** 2, -2)
        ) / 2
        by_scale = (n - 2) * series - frequency * edge * np.append(series[1:], 0.0)
        sharp = np.array([series, by_scale, half_laplacian @ series, slope])
        parts.append(sharp @ expm(blur**2 * half_laplacian).T)
    return np.array([parts[0].real, parts[1].real, -parts[1].imag])


@lru_cache(maxsize=8)
def _series(w: float) -> Array:
    """`a` and `c` without blur."""
    outward, inward = np.zeros((2, _TERMS), complex)
    for n in range(_TERMS):
        j = np.arange(1, _TERMS - n)
        ratios = 1j * (4 * (n + 1) ** 2 - (2 * j - 1) ** 2) / (8 * j)
        bessel = np.cumprod(np.append(np.exp(-0.5j * np.pi * (n + 1.5)), ratios))
        outward[n:] += (-2j * w) ** n * bessel
        inward[n:] += (-2j * w) ** n * bessel.conj()
    level = np.convolve(outward, outward.conj()) + np.convolve(inward, inward.conj())
    waves = 2 * np.convolve(outward, inward.conj())
    return np.pad(np.array([level, waves])[:, :_TERMS], ((0, 0), (1, 0))) / (2 * np.pi**2)
