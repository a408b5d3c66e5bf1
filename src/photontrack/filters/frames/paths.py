"""The grid filter on a camera's pixels: the likelihood of a molecule that no frame need show.

Against an even floor `b`, a frame's log-likelihood ratio for a spot at `y` is a correlation:

    log L(y) = Σᵢ countᵢ · log(1 + N qᵢ(y)/b) − N qᵢ(y).

`y` is the mean position during the exposure, and those means are no Markov chain. But with steps
of variance ``Q = 2 D Δt`` they are distributed as the midpoints of a random walk's steps, plus
independent noise of variance ``Q (1/4 − exposure/6Δt)``. So the filter holds the walk on a grid:

    p(after) = Σ p(before) · N(after − before; V Δt, Q) · M((before + after)/2),

where `M` is `L` smoothed by that noise. This allows for any exposure exactly. The grids follow a
guide, which is a rough path that stays fixed while the parameters vary.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline

from photontrack._types import Array
from photontrack.filters.frames.path_kernels import DARK, WALK_CELLS, backward, forward, log_ratios
from photontrack.filters.frames.spot import FINE, Spot

# The grids of the midpoints and of the spot have twice as many cells as the walk's.
_HALF = WALK_CELLS // 2
_CELLS = np.arange(-2 * _HALF, 2 * _HALF + 1)
#: The most cells for each pixel.
FINEST = 32


class Walk(NamedTuple):
    """A step's `mean` and `variance` along x and y in pixels, and the frame's `exposed` share."""

    mean: Array
    variance: Array
    exposed: float


class Cutouts(NamedTuple):
    """The pixels around a molecule in each frame, without the light of all else.

    `weights` is `floor` over each pixel's variance, and `counts` is ``weights · (excess + floor)``.
    `corners` holds the x and y of each first pixel.
    """

    counts: Array
    weights: Array
    corners: Array
    floor: float


def ratio_tables(spot: Spot, photons: float, floor: float, fine: int) -> Array:
    """The `tables` of `add_ratios`, against the molecule's offset from the pixel."""
    reach = spot.radius
    known = np.arange(-reach * FINE, reach * FINE + 1) / FINE
    wanted = np.arange(-reach * fine, reach * fine + 1) / fine
    shares = RectBivariateSpline(known, known, spot.shares(reach)[::-1, ::-1])(wanted, wanted)
    light = photons * np.maximum(shares, 0.0)
    return np.array([np.log1p(light / floor), light], np.float32)


def cells_per_pixel(precision: float, variance: float, frames: int) -> int:
    """Enough for two cells in the sd of a smoothed position, given one frame's `precision`."""
    shared = min(np.sqrt(1 + 4 * precision**2 / max(variance, 1e-12)), frames)
    return int(np.clip(np.rint(2 * np.sqrt(shared) / precision), 1, FINEST))


def cutout_reach(spot: Spot, fine: int) -> int:
    """The pixels on each side of the guide that bear on the grid."""
    return spot.radius + int(np.ceil(2 * _HALF / fine))


@dataclass(frozen=True, eq=False)
class PixelFilter:
    """One molecule's frames, on grids of `fine` cells a pixel around its (n, 2) `guide`."""

    cutouts: Cutouts
    guide: Array
    spot: Spot
    photons: float
    fine: int

    @cached_property
    def _centres(self) -> Array:
        return np.rint(self.guide * self.fine).astype(np.int64)

    @cached_property
    def _ratios(self) -> tuple[Array, Array]:
        """Each frame's `L`, and the log of the number by which it was divided."""
        counts, weights, corners, floor = self.cutouts
        tables = ratio_tables(self.spot, self.photons, floor, self.fine)
        corners = corners * self.fine - self._centres + 2 * _HALF
        logs = log_ratios(counts, weights, tables, corners, self.fine, len(_CELLS))
        peaks = np.maximum(logs.max(axis=(1, 2)), 0)
        logs -= peaks[:, None, None]
        return np.exp(np.maximum(logs, -60, out=logs), out=logs), peaks.astype(float)

    def stride(self, walk: Walk) -> int:
        """The spot's cells in one of the midpoints'. A long step needs no fine grid."""
        return max(int(0.3 * np.sqrt(walk.variance.max()) * self.fine), 1)

    def _matrices(self, walk: Walk, stride: int) -> tuple[Array, list[Array], list[Array], Array]:
        """`M`, each axis's steps and noise from midpoint to spot, and the midpoints' centres."""
        ratios, peaks = self._ratios
        padded = np.concatenate([self._centres[:1], self._centres, self._centres[-1:]])
        ends = np.rint((padded[1:] + padded[:-1]) / (4 * stride)).astype(np.int64)
        middles = stride * (ends[1:] + ends[:-1])
        cells, cell = np.arange(WALK_CELLS), 2 * stride / self.fine
        steps, noises = [], []
        for axis in range(2):
            mean, variance = walk.mean[axis], walk.variance[axis]
            shifts, which = np.unique(np.diff(ends[:, axis]), return_inverse=True)
            moves = shifts[:, None, None] + cells - cells[:, None]
            steps.append(_kernel(moves, mean / cell, variance / cell**2)[which])
            shifts, which = np.unique((self._centres - middles)[:, axis], return_inverse=True)
            moves = shifts[:, None, None] + _CELLS - stride * _CELLS[:, None]
            spread = variance * (1 / 4 - walk.exposed / 6) * self.fine**2
            noises.append((1 - DARK) ** 0.5 * _kernel(moves, 0.0, spread)[which])
        smoothed = noises[1] @ ratios @ noises[0].mT
        smoothed += DARK * np.exp(-peaks)[:, None, None]
        return smoothed, steps, noises, middles

    def log_densities(self, walk: Walk, stride: int | None = None) -> Array:
        """Each frame's log-likelihood given the earlier ones, over that without the molecule.

        The start has a flat prior, of 1 in each pixel.
        """
        stride = stride or self.stride(walk)
        smoothed, steps, _, _ = self._matrices(walk, stride)
        logs = np.log(forward(smoothed, *steps)[0]) + self._ratios[1]
        logs[0] += 2 * np.log(2 * stride / self.fine)
        return logs

    def smooth(self, walk: Walk) -> tuple[Array, Array]:
        """The mean and the variance of x and y during each exposure, given all frames."""
        stride, (ratios, peaks) = self.stride(walk), self._ratios
        smoothed, steps, noises, middles = self._matrices(walk, stride)
        weights = backward(smoothed, *steps, forward(smoothed, *steps)[1])
        lit = ratios * (noises[1].mT @ weights @ noises[0])
        dark = weights * (DARK * np.exp(-peaks))[:, None, None]
        means, variances = np.empty((2, len(lit), 2))
        for axis in range(2):
            mass = np.hstack([lit.sum(axis=1 + axis), dark.sum(axis=1 + axis)]) + 1e-300
            mass /= mass.sum(axis=1, keepdims=True)
            centres = self._centres[:, axis, None], middles[:, axis, None]
            places = np.hstack([centres[0] + _CELLS, centres[1] + stride * _CELLS]) / self.fine
            means[:, axis] = (mass * places).sum(axis=1)
            variances[:, axis] = (mass * (places - means[:, axis, None]) ** 2).sum(axis=1)
            noise = walk.variance[axis] * (1 / 4 - walk.exposed / 6)
            variances[:, axis] += noise * mass[:, len(_CELLS) :].sum(axis=1)
        return means, variances


def _kernel(moves: Array, mean: float, variance: float) -> Array:
    """The chance of each whole number of cells. Three cells stand in for a narrow Gaussian."""
    share = float(np.clip(6 * variance - 2, 0, 1))
    chances = np.zeros(moves.shape)
    if share:
        exponent = np.maximum(-((moves - mean) ** 2) / (2 * variance), -200)
        chances += share * np.exp(exponent) / np.sqrt(2 * np.pi * variance)
    if share < 1:
        nearest = round(mean)
        off = mean - nearest
        square = max(variance + off**2, abs(off))
        for move, chance in enumerate([(square - off) / 2, 1 - square, (square + off) / 2], -1):
            chances[moves == nearest + move] += (1 - share) * chance
    return chances
