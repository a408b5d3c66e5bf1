"""Where the events lie among a drift's knots, and the linear maps between the two."""

import copy
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

import numpy as np

from photontrack._types import Array
from photontrack.analysis.tracking.drift_knots import Knots

_ROWS_IN_A_BLOCK = 50_000


class Layout:
    """Where each event lies among the knots. Step `i` ends at event `i`; a first has none."""

    def __init__(self, knots: Knots, offsets: Array, step: float) -> None:
        self.clock, readings = knots.clock / step, knots.readings / step
        self.size, self.spans = len(self.clock), np.diff(self.clock)
        self.knots = slice(0, self.size)  # of those of the whole recording
        self.firsts, self.lengths = offsets[:-1], np.diff(offsets)
        self.interval = np.searchsorted(self.clock[1:-1], readings)
        self.fraction = (readings - self.clock[self.interval]) / self.spans[self.interval]
        self.gaps = self.steps(readings)

    @cached_property
    def blocks(self) -> list[tuple[slice, "Layout"]]:
        """Whole tracks, few enough to stay in the cache: their rows, and their own layout."""
        blocks = self._blocks(_ROWS_IN_A_BLOCK)
        # Tracks that are not numbered in the order of time span all the knots in every block.
        if 4 * sum(block.size for _, block in blocks) > len(self.gaps):
            del blocks
            return self._blocks(max(_ROWS_IN_A_BLOCK, 4 * self.size))
        return blocks

    def _blocks(self, length: int) -> list[tuple[slice, "Layout"]]:
        marks, blocks = np.arange(0, len(self.gaps), length), []
        tracks = np.unique(np.append(np.searchsorted(self.firsts, marks), len(self.firsts)))
        for first, end in pairwise(tracks.tolist()):
            block = copy.copy(self)
            rows = slice(self.firsts[first], self.firsts[end - 1] + self.lengths[end - 1])
            low, high = self.interval[rows].min(), self.interval[rows].max() + 2
            block.knots, block.size = slice(low, high), high - low
            block.clock, block.spans = self.clock[low:high], self.spans[low : high - 1]
            block.interval, block.fraction = self.interval[rows] - low, self.fraction[rows]
            block.gaps, block.lengths = self.gaps[rows], self.lengths[first:end]
            block.firsts = self.firsts[first:end] - rows.start
            blocks.append((rows, block))
        return blocks

    def gathered(self, of_blocks: Iterable[Array]) -> Array:
        """For each interval, the sum of what each of the `blocks` has for its own."""
        total = np.zeros(self.size - 1)
        for (_, block), part in zip(self.blocks, of_blocks, strict=True):
            total[block.knots.start : block.knots.stop - 1] += part
        return total

    def runs(self) -> tuple[Array, Array]:
        """The first row and the length of each run: a track's steps that end in one interval."""
        fresh = np.append(True, self.interval[1:] != self.interval[:-1])
        fresh[self.firsts] = fresh[self.firsts + 1] = True
        runs = np.flatnonzero(fresh)
        return runs, np.diff(runs, append=len(fresh))

    def steps(self, values: Array) -> Array:
        steps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[self.firsts] = 0.0
        return steps

    def at_events(self, at_knots: Array) -> Array:
        values = np.diff(at_knots)[self.interval]
        values *= self.fraction
        values += at_knots[self.interval]
        return values

    def less(self, positions: Array, drift: Array) -> Array:
        """`positions` less `at_events` of a drift, with no other array as long."""
        left = np.empty(len(positions))
        for rows, block in self.blocks:
            np.subtract(positions[rows], block.at_events(drift[block.knots]), out=left[rows])
        return left

    def at_knots(self, values: Array) -> Array:
        """The transpose of `at_events`."""
        later = np.bincount(self.interval, values * self.fraction, self.size)
        return np.bincount(self.interval, values, self.size) - later + np.roll(later, 1)

    def at_intervals(self, of_steps: Array) -> Array:
        """`Bᵀ`: the sum over the steps, each by the share of the interval that it spans."""
        return np.cumsum(self.at_knots(undo_steps(of_steps))[::-1])[-2::-1]

    def over_intervals(self, weights: Array) -> Array:
        """The mean in each interval of the summed `weights` of the steps under way."""
        weights = weights.copy()
        weights[self.firsts] = 0.0
        return self.at_intervals(weights)

    def roughness(self, drift: Array) -> float:
        """The variance of a usual step of a random walk that bends as much as `drift`."""
        bends = np.diff(np.diff(drift) / self.spans) ** 2
        return (
            float(np.mean(bends / (1 / self.spans[1:] + 1 / self.spans[:-1]))) if len(bends) else 0
        )

    def between_knots(self) -> float:
        """Roughly, the share of a random walk's steps that straight lines between knots miss."""
        bridge = self.fraction * (1 - self.fraction) * self.spans[self.interval]
        return float(np.minimum(2 * bridge, self.gaps).sum() / self.gaps.sum())

    def by_track(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts)

    def each_event(self, of_tracks: Array) -> Array:
        return np.repeat(of_tracks, self.lengths)


def undo_steps(of_steps: Array) -> Array:
    """The transpose of taking steps, for values that are 0 at each track's first event."""
    values = of_steps.copy()
    values[:-1] -= of_steps[1:]
    return values
