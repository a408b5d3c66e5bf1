"""The scale and blur that the photons' distances from a rough path suggest, without a filter.

A photon's offset from a path that was estimated without it follows the PSF, blurred by the path's
own error. That is quick to fit, but it takes the error as known. So it starts a fit, or raises a
suspicion, and the exact likelihood has the last word.

Each far photon lies on a ring, which puts ripples into the likelihood of the scale. The search
therefore goes from coarse to fine: a histogram, then the core, and last the far rings.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from photontrack._types import Array
from photontrack.inference.matrices import covariance_of
from photontrack.model.psfs.base import PSF_BLUR, PSF_SCALE
from photontrack.model.psfs.diffraction import RoundPupil

_BIN = 0.04  # in the logarithm of the radius, and of the scale
_SHIFTS = np.arange(-12, 36)  # scales from 0.6 to 4
_EDGES = np.arange(-50, 150)  # radii from 0.14/α to 400/α
_BLURS = (0.25, 0.5, 0.8, 1.3, 2.0, 3.2)  # in units of psf_scale/α
_MOST_FAR, _MOST_SCALES = 48, 2000
_LIMITS = np.array([[PSF_SCALE.lower, 0.0], [PSF_SCALE.upper, PSF_BLUR.upper]])


class Offsets(NamedTuple):
    """Photons' `radii` from a path with `variance` per axis, and background over rate: `glare`."""

    radii: Array
    variance: float
    glare: float


class _Trial(NamedTuple):
    """The likelihood of a scale and a squared blur, with the far rings averaged away."""

    point: Array
    log_likelihood: float
    score: Array
    covariance: Array


def suspicion(psf: RoundPupil, offsets: Offsets) -> float:
    """The score test's χ², with 2 degrees of freedom, against the scale and blur of `psf`."""
    trial = _try(psf, offsets, np.array([psf.psf_scale, psf.psf_blur**2]))
    return float(trial.score @ trial.covariance @ trial.score)


def roughly_calibrated(psf: RoundPupil, offsets: Offsets) -> tuple[float, Array]:
    """The best log-likelihood of a histogram of the radii, with its scale and squared blur."""
    unit = psf.with_values({"psf_scale": 1.0, "psf_blur": 0.0}, 2)
    bins = np.log(np.maximum(psf.alpha * offsets.radii, 1e-9)) // _BIN
    bins = np.clip(bins, _EDGES[0] + _SHIFTS[-1], _EDGES[-2] + _SHIFTS[0]).astype(int)
    bins, counts = np.unique(bins, return_counts=True)
    scales = np.exp(_BIN * _SHIFTS)
    q = _ladder(unit)[:, bins - _SHIFTS[:, None] - _EDGES[0]] / scales[:, None] ** 2
    totals = np.log(q + offsets.glare) @ counts
    rung, shift = np.unravel_index(totals.argmax(), totals.shape)
    square = (_BLURS[rung] * scales[shift] / psf.alpha) ** 2 - offsets.variance
    return float(totals.max()), np.array([scales[shift], max(square, 0.0)])


def calibrated(psf: RoundPupil, offsets: Offsets) -> dict[str, float]:
    """The likeliest `psf_scale` and `psf_blur`."""
    best = _try(psf, offsets, roughly_calibrated(psf, offsets)[1])
    for _ in range(4):
        step = _step(best)
        if step @ best.score < 0.3:
            break
        trial = _try(psf, offsets, np.clip(best.point + step, *_LIMITS))
        if not trial.log_likelihood > best.log_likelihood:
            break
        best = trial
    scales, totals = _on_rings(psf, offsets, best)
    return {"psf_scale": float(scales[totals.argmax()]), "psf_blur": float(np.sqrt(best.point[1]))}


def ripple_error(psf: RoundPupil, offsets: Offsets) -> Array:
    """How far the scale and the squared blur of `psf` may be off, as one of several ripples."""
    core = _try(psf, offsets, np.array([psf.psf_scale, psf.psf_blur**2]))
    if not core.covariance[0, 0] > 0:
        return np.zeros(2)
    top = np.clip(core.point + _step(core), *_LIMITS)
    scales, totals = _on_rings(psf, offsets, core._replace(point=top))
    square = np.average((scales - psf.psf_scale) ** 2, weights=np.exp(totals - totals.max()))
    if len(scales) == 1:  # the rings are too faint to choose between scales
        square += core.covariance[0, 0]
    return np.sqrt(square) * core.covariance[0] / core.covariance[0, 0]


def _step(trial: _Trial) -> Array:
    """To the top, or as near it as a squared blur of 0 allows."""
    step = trial.covariance @ trial.score
    if trial.point[1] + step[1] < 0 < trial.covariance[1, 1]:
        step -= trial.covariance[1] / trial.covariance[1, 1] * (trial.point[1] + step[1])
    return step


@lru_cache(maxsize=64)
def _ladder(unit: RoundPupil) -> Array:
    """The mean density in each bin of the radius, at each blur."""
    radii = np.exp(_BIN * (_EDGES[:-1, None] + (np.arange(6) + 0.5) / 6)) / unit.alpha
    blurred = (unit.with_values({"psf_blur": blur / unit.alpha}, 2) for blur in _BLURS)
    return np.array([psf.density(radii, 0.0).mean(axis=1) for psf in blurred]) + 1e-30


def _seen(psf: RoundPupil, offsets: Offsets, point: Array) -> RoundPupil:
    """The PSF as it shows around the path."""
    blur = np.clip(np.sqrt(point[1] + offsets.variance), 0.05 / psf.alpha, PSF_BLUR.upper)
    return psf.with_values({"psf_scale": point[0], "psf_blur": blur}, 2)


def _far(psf: RoundPupil, radii: Array) -> Array:
    """Which photons lie beyond the first few rings, whatever the calibration."""
    return radii > 10 * psf.with_values({"psf_scale": 1.0, "psf_blur": 0.0}, 2).width


def _try(psf: RoundPupil, offsets: Offsets, point: Array) -> _Trial:
    seen, far = _seen(psf, offsets, point), _far(psf, offsets.radii)
    quarter = np.pi / (2 * seen.outline.ring_frequency)
    radii = np.append(offsets.radii + quarter * far, np.abs(offsets.radii[far] - quarter))
    layers, inner = np.split(seen.profiles(radii, ("psf_scale", "psf_blur")), [len(far)], axis=1)
    layers[:, far] = (layers[:, far] + inner) / 2
    density = np.maximum(layers[0], 1e-30) + offsets.glare
    scores = layers[1:] / density / [[1.0], [2 * seen.psf_blur]]
    covariance = np.nan_to_num(covariance_of(scores @ scores.T), posinf=0.0)
    return _Trial(point, float(np.log(density).sum()), scores.sum(axis=1), covariance)


def _on_rings(psf: RoundPupil, offsets: Offsets, core: _Trial) -> tuple[Array, Array]:
    """The scales that the `core` allows, and their log-likelihoods with the far photons' rings."""
    seen, error = _seen(psf, offsets, core.point), np.sqrt(core.covariance[0, 0])
    frequency, radii = seen.outline.ring_frequency, offsets.radii[_far(psf, offsets.radii)]
    level, contrast = 2 / (np.pi**2 * frequency), np.exp(-((frequency * seen.psf_blur) ** 2) / 2)
    radii = np.sort(radii[level > offsets.glare * radii**3])
    if not (len(radii) and error and contrast > 0.05):
        return np.array([seen.psf_scale]), np.zeros(1)
    # The farthest few all count. Of the many nearer ones, a sample is enough.
    radii = radii[-np.unique(np.geomspace(1, len(radii), _MOST_FAR).astype(int))]
    span = min(4 * error / seen.psf_scale, 0.2)
    count = int(np.clip(span * frequency * radii.max(), 20, _MOST_SCALES // 2))
    factors = np.exp(span * np.arange(-count, count + 1) / count)
    sharp = seen.with_values({"psf_blur": 0.0}, 2).density(radii / factors[:, None], 0.0)
    rings = sharp * (radii / factors[:, None]) ** 3 / level
    totals = np.log(1 + contrast * (rings - 1) + offsets.glare * radii**3 / level).sum(axis=1)
    totals -= ((factors - 1) * seen.psf_scale / error) ** 2 / 2
    return np.clip(seen.psf_scale * factors, PSF_SCALE.lower, PSF_SCALE.upper), totals
