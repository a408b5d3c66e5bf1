"""A movie as a background and molecules, which are found by following each faint hint.

A *seed* is a peak that may well be noise, in one frame or in the mean of several. From it a grid
filter runs both ways in time, adding up the evidence until the light ends. A molecule gathers
evidence frame after frame, and noise does not. Its light is then taken out of the movie.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from photontrack._types import Array, Progress
from photontrack.analysis.tracking.frames import chunks
from photontrack.analysis.tracking.noise import hot_pixels, scaled
from photontrack.analysis.tracking.spots import SpotFinder
from photontrack.filters.frames import detection
from photontrack.filters.frames.path_kernels import follow
from photontrack.filters.frames.paths import Cutouts, ratio_tables
from photontrack.filters.frames.spot import FINE, Spot

_SEED_SCORE = 4.0
_SEED_FRAMES = (1, 4, 16)
# The sd of a step, in widths of the spot, for slow, middling and fast molecules.
_STEPS = (0.45, 1.1, 2.7)
# The evidence that a molecule needs, beyond the log of the number of places to look.
_EVIDENCE = 8.0
_LEAST_FLOOR = 0.05
# A step of this many typical ones is a leap to another molecule.
_LEAP = 3.5


@dataclass(frozen=True, eq=False)
class Source:
    """A molecule from the frame `first` on. Lengths are in pixels.

    Attributes
    ----------
    guide : (n, 2) x and y.
    photons : In a frame, over the camera's excess noise.
    variance : Of a step along one axis.
    fine : The cells for each pixel of the grid that gave the guide.
    """

    first: int
    guide: Array
    spot: Spot
    photons: float
    variance: float
    fine: int = 1

    @property
    def frames(self) -> Array:
        """The frames in which it shines."""
        return self.first + np.arange(len(self.guide))


class Scene:
    """What the background and the known molecules leave of each pixel, and its variance."""

    def __init__(self, movie: Any, finder: SpotFinder) -> None:
        self.finder, camera = finder, finder.noise.camera
        self.excess, self.variance = np.empty((2, *movie.shape), np.float32)
        self.saturated = 0
        for first, chunk in chunks(movie):
            span, full = slice(first, first + len(chunk)), chunk >= (camera.saturation or np.inf)
            self.excess[span] = scaled(chunk, camera)
            self.variance[span] = np.where(full, np.inf, finder.variance)
            self.saturated += int(np.count_nonzero(full))
        mean = self.excess.mean(axis=0, dtype=float)
        self.background = ndimage.median_filter(mean, len(finder.spot.profile))
        self.variance[:, hot_pixels(mean, finder.variance, len(self))] = np.inf
        self._lift(self.background.astype(np.float32))
        self.flatten(in_space=False)
        usual = np.median(self.background) + self._read_variance
        self._usual = np.float32(max(usual, _LEAST_FLOOR))

    def __len__(self) -> int:
        return len(self.excess)

    def _lift(self, light: Array, frames: Any = slice(None)) -> None:
        self.excess[frames] -= light
        variance = self.variance[frames]
        np.maximum(np.add(variance, light, out=variance), _LEAST_FLOOR, out=variance)

    def flatten(self, in_space: bool = True) -> None:
        """Take what is left of the background out: frame by frame, and then its smooth pattern."""
        pattern = np.maximum(self.background, _LEAST_FLOOR).astype(np.float32)
        sums = np.zeros((2, *pattern.shape))
        for t, (excess, variance) in enumerate(zip(self.excess, self.variance, strict=True)):
            weights = 1 / variance
            total = float(np.sum(weights * pattern**2))
            self._lift(pattern * (float(np.sum(weights * pattern * excess)) / (total or 1.0)), t)
            sums += weights * excess, weights
        if in_space:
            left, weight = (ndimage.uniform_filter(s, len(self.finder.spot.profile)) for s in sums)
            self.background += (rest := left / np.maximum(weight, 1e-12))
            self._lift(rest.astype(np.float32))

    def background_at(self, places: Array) -> float:
        """The mean background at these x and y."""
        x, y = np.clip(np.rint(places), 0, np.subtract(self.background.shape[::-1], 1)).T
        return float(self.background[y.astype(int), x.astype(int)].mean())

    def floor_at(self, places: Array) -> float:
        """A pixel's variance there without the molecules."""
        return max(self.background_at(places) + self._read_variance, _LEAST_FLOOR)

    @property
    def _read_variance(self) -> float:
        return float(np.median(self.finder.variance[::8, ::8]))

    def _around(self, source: Source, reach: int) -> tuple[tuple[Array, ...], Array, Array]:
        """The indices of the pixels around a molecule, which of them exist, and their corner."""
        corners = np.rint(source.guide).astype(np.int64) - reach
        x = corners[:, 0, None, None] + np.arange(2 * reach + 1)
        y = corners[:, 1, None, None] + np.arange(2 * reach + 1)[:, None]
        height, width = self.background.shape
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        index = source.frames[:, None, None], y.clip(0, height - 1), x.clip(0, width - 1)
        return tuple(np.broadcast_arrays(*index)), inside, corners

    def shares(self, source: Source, reach: int) -> Array:
        """The share of its light in each pixel around a molecule."""
        phase = np.rint(FINE * (np.rint(source.guide) - source.guide)).astype(int)
        x, y = (phase[:, :, None] + FINE * np.arange(1, 2 * reach + 2)).swapaxes(0, 1)
        return source.spot.shares(reach + 1).astype(np.float32)[y[:, :, None], x[:, None, :]]

    def explain(self, source: Source, sign: float = 1.0) -> None:
        """Take a molecule's light out of the pixels, or with a `sign` of −1 put it back."""
        reach, width = 2 * source.spot.radius + 2, source.spot.width
        index, inside, _ = self._around(source, reach)
        light = source.photons * self.shares(source, reach)
        # Neither its place nor the rings of a real PSF are known exactly, so doubt the pixels.
        squares = np.sum((np.indices(light.shape[1:]) - reach) ** 2, axis=0)
        doubt = 0.2 * light + source.photons * width / 4 / (squares + 4 * width**2) ** 1.5
        index = tuple(axis[inside] for axis in index)
        self.excess[index] -= sign * light[inside]
        self.variance[index] = np.maximum(
            self.variance[index] + sign * (light + doubt**2)[inside], _LEAST_FLOOR
        )

    def cutouts(self, source: Source, reach: int) -> Cutouts:
        """The pixels around a molecule whose light has not been taken out."""
        index, inside, corners = self._around(source, reach)
        floor = self.floor_at(source.guide)
        weights = floor / self.variance[index] * inside
        return Cutouts(weights * (self.excess[index] + floor), weights, corners, floor)

    def misfit(self, sources: list[Source]) -> float:
        """The typical frame's mean squared residual under these molecules, over its variance."""
        found = []
        for source in sources:
            index, inside, _ = self._around(source, source.spot.radius)
            light = source.photons * self.shares(source, source.spot.radius)
            squares = self.excess[index] ** 2 / (self.floor_at(source.guide) + light)
            found.append(np.mean(squares * inside * np.isfinite(self.variance[index]), axis=(1, 2)))
        return float(np.median(np.concatenate(found)))

    def find(self, known: list[Source], progress: Progress) -> list[Source]:
        """The `known` molecules and all others, in order of appearance, less their light."""
        for each in known:
            self.explain(each)
        seeds, found = self._seeds(), [source for source in known if len(source.guide) > 1]
        for number, (t, count, x, y, photons, light) in enumerate(seeds):
            progress(number / len(seeds), f"Following molecules ({len(found)} found)")
            if self._light(t, count, x, y) > 0.6 * light and (
                source := self._followed(np.array([t + count // 2, x, y]), photons)
            ):
                self.explain(source)
                found.append(source)
        slope = np.hypot(*np.gradient(self.background))
        found = [source for source in found if _outshines(source, slope)]
        return sorted(found, key=lambda source: (source.first, *source.guide[0, ::-1]))

    def _light(self, t: int, count: int, x: int, y: int) -> float:
        near = np.s_[t : t + count, max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
        return float(np.sum(self.excess[near] / self.variance[near]))

    def scores(self, span: slice, allowance: float = 0.0) -> tuple[Array, Array]:
        """`score_map` of the sum of these frames, with every pixel's noise made alike."""
        even = self.excess[span] * np.sqrt(self._usual / self.variance[span]) + self._usual
        return detection.score_map(even.sum(axis=0), self.finder.spot.profile, 1.0, allowance)

    def _seeds(self) -> list[tuple[int, int, int, int, float, float]]:
        """First frame, frames, x, y, photons a frame and `_light`; the brightest first."""
        profile, seeds = self.finder.spot.profile, []
        allowance = detection.skew_allowance(profile, self.finder.noise.skew, _SEED_SCORE)
        for count in _SEED_FRAMES:
            for t in range(0, len(self) - count + 1, count):
                scores = self.scores(slice(t, t + count), allowance)
                for x, y, photons, _ in detection.peaks(*scores, _SEED_SCORE, 2):
                    where = t, count, int(x), int(y)
                    seeds.append((*where, photons / count, self._light(*where)))
        return sorted(seeds, key=lambda seed: -seed[4])

    def _followed(self, seed: Array, photons: float) -> Source | None:
        spot, floor = self.finder.spot, self.floor_at(seed[None, 1:])
        # Below a signal-to-noise ratio of 1 in a frame, ripples of the background would pass.
        least = np.sqrt(floor / np.sum(spot.profile**2) ** 2)
        needed, photons = np.log(self.excess.size) + _EVIDENCE, max(0.8 * photons, least)
        for hurdle in (needed / 2, needed):
            tables = ratio_tables(spot, photons, floor, 1)
            trails = [self._trail(tables, floor, step * spot.width, seed) for step in _STEPS]
            # Judge them near the seed, as long steps could also reach another molecule.
            near = max(min(len(gains) for _, _, gains in trails), 20) // 2
            merits = [
                gains[np.abs(first + np.arange(len(gains)) - seed[0]) <= near].sum()
                for first, _, gains in trails
            ]
            first, guide, gains = trails[np.argmax(merits)]
            # The seed's frame was picked for being bright, and may hold a cosmic ray.
            if np.count_nonzero(gains > 0) < 3 or gains.sum() - gains.max() < hurdle:
                return None
            variance = max(float(np.mean(np.diff(guide, axis=0) ** 2)), 0.01)
            source = Source(first, guide, spot, photons, variance)
            counts, weights, _, own = self.cutouts(source, spot.radius)
            shares = self.shares(source, spot.radius)
            seen = np.sum(shares * (counts - own * weights)) / np.sum(shares**2 * weights)
            photons = max(0.9 * float(seen), least)
        return Source(first, guide, spot, photons, variance)

    def _trail(
        self, tables: Array, floor: float, step: float, seed: Array
    ) -> tuple[int, Array, Array]:
        """The first frame, the positions, and the evidence of each frame."""
        reach = int(np.ceil(4.5 * step))
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / step) ** 2)
        weights = kernel / kernel.sum()
        runs = [
            follow(self.excess, self.variance, tables, floor, weights, seed, w) for w in (-1, 1)
        ]
        halves = [
            self._while_lit(rows, seed[0], way) for rows, way in zip(runs, (-1, 1), strict=True)
        ]
        lengths = [np.linalg.norm(np.diff(rows[:, :2], axis=0), axis=1) for rows in halves]
        if step > _STEPS[0] * self.finder.spot.width and len(every := np.concatenate(lengths)):
            longest = _LEAP * max(np.median(every), 0.4 * step)
            stops = [1 + np.argmax(np.append(own > longest, True)) for own in lengths]
            halves = [
                self._while_lit(rows[:stop], seed[0], way)
                for rows, stop, way in zip(runs, stops, (-1, 1), strict=True)
            ]
        rows = np.concatenate([halves[0][:0:-1], halves[1]])
        return int(seed[0]) - len(halves[0]) + 1, rows[:, :2], rows[:, 2]

    def _while_lit(self, rows: Array, first: int, way: int) -> Array:
        """The rows of `follow` up to the most evidence, which becomes that of each frame."""
        evidence = rows[:, 2].copy()
        # A few poor frames at the movie's end do not show that the molecule has gone.
        evidence[-1] += 4.0 * (first + way * (len(rows) - 1) in (0, len(self) - 1))
        gains = np.diff(rows[:, 2], prepend=0.0)
        return np.column_stack([rows[:, :2], gains])[: np.argmax(evidence) + 1]


def _outshines(source: Source, slope: Array) -> bool:
    """Whether a spot tops the background's rise across it, which is never taken out exactly."""
    rise = ndimage.map_coordinates(slope, source.guide.T[::-1], order=0, mode="nearest").mean()
    return bool(source.photons * source.spot.profile.max() ** 2 > 3 * source.spot.width * rise)
