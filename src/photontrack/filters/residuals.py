"""Residuals for any PSF, by rank.

If `u` is the predicted probability that an event falls below where it did, then `u` is uniform
and independent of the past, and ``Φ⁻¹(u)`` is standard normal and white. That asks for no
variance, which diffraction and background do not have.

Here `u` is the event's rank, along each axis, among imagined events: draws of the predicted
position plus draws of the PSF, as far as they land in the field. The background's part is
known exactly. Chance decides between events that share a pixel, and within one rank.

The prediction is taken as normal. The axes of one event are uncorrelated, but not independent:
a photon that is far out along x tends to be far out along y.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.model import Model
from photontrack.model.psfs import MeasuredPSF
from photontrack.model.simulation import seed_sequence

_DRAWS = 127
_CHUNK = 2048
# Events share a pool of the PSF's draws, large enough that its noise is lost in theirs.
_POOL_PER_EVENT = 4
_POOL_SIZES = (2048, 2**18)


def residuals_by_rank(events: Events, model: Model, predicted: Path, seed: Any) -> Array:
    """(n, ndim) normal scores of the events; NaN where the prediction has no finite variance."""
    # A stream of its own: the events may have been simulated from this very seed.
    rng = np.random.default_rng(seed_sequence(seed).generate_state(4))
    imagine = _Imagination(events, model, predicted, rng)
    scores = np.full(events.positions.shape, np.nan)
    known = np.flatnonzero(np.isfinite(predicted.sd + predicted.positions).all(axis=1))
    since_start = events.t - np.repeat(events.starts, np.diff(events.offsets))
    for first in range(0, len(known), _CHUNK):
        rows = known[first : first + _CHUNK]
        shares = _shares_below(events.positions[rows], imagine(rows), since_start[rows], model, rng)
        scores[rows] = ndtri(np.clip(shares, 1e-12, 1 - 1e-12))
    return scores


class _Imagination:
    """Draws of where the molecule's photon might have landed: (ndim, events, draws)."""

    def __init__(
        self, events: Events, model: Model, predicted: Path, rng: np.random.Generator
    ) -> None:
        self.events, self.psf, self.predicted, self.rng = events, model.psf, predicted, rng
        axes = predicted.positions.shape[1]
        size = int(np.clip(_POOL_PER_EVENT * len(events), *_POOL_SIZES))
        self.normals = rng.standard_normal((axes, size))
        self.follows_z = axes == 3 and np.isfinite(self.psf.depth_of_focus)
        self.own_errors = events.sigma is not None and self.psf.gaussian_covariance(2) is not None
        if self.own_errors:
            self.offsets = rng.standard_normal((events.ndim, size))
        else:
            self.offsets = self.psf.sample(np.zeros((size, axes)), rng).T[: events.ndim]

    def _take(self, pool: Array, count: int, *, mirror: bool = True) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(pool, _DRAWS, axis=1)
        signs = self.rng.choice([-1.0, 1.0], (count, 1))
        firsts = self.rng.integers(windows.shape[1], size=count)
        taken = np.empty((len(pool), count, _DRAWS))
        for axis, out in zip(windows, taken, strict=True):
            np.multiply(axis[firsts], signs**mirror, out=out)
        return taken

    def __call__(self, rows: Array) -> Array:
        places = self._take(self.normals, len(rows))
        places *= self.predicted.sd[rows].T[..., None]
        places += self.predicted.positions[rows].T[..., None]
        if self.follows_z:
            photons = self.psf.sample(places.reshape(3, -1).T, self.rng)
            return photons.T.reshape(2, len(rows), _DRAWS)
        offsets = self._take(self.offsets, len(rows), mirror=not isinstance(self.psf, MeasuredPSF))
        if self.own_errors and self.events.sigma is not None:
            offsets *= self.events.sigma[rows].reshape(len(rows), -1).T[..., None]
        return np.add(places[: self.events.ndim], offsets, out=offsets)


def _shares_below(
    positions: Array, imagined: Array, t: Array, model: Model, rng: np.random.Generator
) -> Array:
    """`u` of each event along each axis."""
    detector, flat = model.detector, np.arange(positions.shape[1]) < 2
    seen = detector.sees(imagined.reshape(len(imagined), -1).T).reshape(-1, _DRAWS)
    half = flat * (detector.pixel_size or 0.0) / 2
    below, within = (
        np.count_nonzero((imagined < edge.T[..., None]) & seen, axis=2).T
        for edge in (positions - half, positions + half)
    )
    chance = rng.random(positions.shape)
    rank, total = below + chance * (within - below + 1), seen.sum(axis=1, keepdims=True) + 1.0
    if not detector.background or model.photon_rate is None:
        return rank / total
    # Along z, the background is taken to be spread like the molecule's own events.
    even = rank / total
    even[:, :2] = detector.background_below(positions + (2 * chance - 1) * half)
    weight = model.photon_rate.at(t)[:, None] / (_DRAWS + 1)
    dark = detector.background_rate
    return (weight * rank + dark * np.clip(even, 0.0, 1.0)) / (weight * total + dark)
