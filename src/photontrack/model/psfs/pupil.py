"""The light behind a round pupil, in optical units: radius ``v = α r`` and defocus phase `w`.

The amplitude is ``U = ∫₀¹ J₀(vρ) exp(iwρ²) ρ dρ``, and ``|U|²/π`` is a density in the plane of
`v`. Near the axis the integral is taken by quadrature. Well outside the geometric shadow, whose
edge is at ``v = 2w``, integration by parts gives Lommel's series, which holds at any distance:
``U = exp(iw)/v · Σ (−2iw/v)ⁿ Jₙ₊₁(v)``.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, j1, roots_sh_legendre

from photontrack._types import Array

# Terms fall by half or more, and the upward recurrence for Jₙ(v) is stable while n < v.
_TERMS = 40


def intensity(v: ArrayLike, w: ArrayLike) -> Array:
    """``|U|²/π``, for one `w` or for one at each `v`."""
    v, w = np.asarray(v, dtype=float), np.abs(w)
    if not w.any():
        return np.divide(j1(v), v, out=np.full(v.shape, 0.5), where=v != 0) ** 2 / np.pi
    result = np.empty(v.shape)
    far = v > np.maximum(_TERMS, 4 * w)
    for where, method in ((far, _by_series), (~far, _by_quadrature)):
        if where.any():
            result[where] = method(v[where], w[where] if w.ndim else w)
    return result / np.pi


def _by_quadrature(v: Array, w: Array) -> Array:
    fastest = np.max(v + 2 * w)
    nodes, weights = roots_sh_legendre(int(fastest / 4 + 4 * np.cbrt(fastest)) + 6)
    real, imaginary = np.zeros((2, len(v)))
    for rho, weight in zip(nodes, weights * nodes, strict=True):
        ring = j0(v * rho)
        real += ring * (weight * np.cos(w * rho**2))
        imaginary += ring * (weight * np.sin(w * rho**2))
    return real**2 + imaginary**2


def _by_series(v: Array, w: Array) -> Array:
    inverse = 2 / v
    ratio, power = w * inverse, 1 / v
    parts = np.zeros((4, len(v)))  # by the power of −i
    below, bessel = j0(v), j1(v)
    for n in range(_TERMS):
        parts[n % 4] += power * bessel
        power *= ratio
        below, bessel = bessel, (n + 1) * inverse * bessel - below
    return (parts[0] - parts[2]) ** 2 + (parts[1] - parts[3]) ** 2


def envelope(v: Array, w: ArrayLike) -> Array:
    """A multiple of a Cauchy density that lies above `intensity` everywhere, tail included."""
    scale = _cauchy_scale(w)
    return (8 - 5.5 / (1 + np.square(w))) * scale / (2 * np.pi * (scale**2 + v**2) ** 1.5)


def _cauchy_scale(w: ArrayLike) -> Array:
    return np.hypot(2, np.multiply(1.8, w))


def sample_radii(w: ArrayLike, count: int, rng: np.random.Generator) -> Array:
    """`count` exact draws of `v`, by rejection under `envelope`; one `w`, or one for each."""
    w, radii, missing = np.asarray(w), np.empty(count), np.arange(count)
    while len(missing):
        # Several tries each for the last few, or they would take most of the rounds.
        rows = np.repeat(missing, min(20, 1 + 1000 // len(missing)))
        phase = w[rows] if w.ndim else w
        v = _cauchy_scale(phase) * np.sqrt((1 - rng.random(len(rows))) ** -2 - 1)
        kept = rng.random(len(rows)) * envelope(v, phase) < intensity(v, phase)
        radii[rows[kept]] = v[kept]
        missing = np.setdiff1d(missing, rows[kept], assume_unique=True)
    return radii
