"""A detector's hot pixels and uneven background.

Both are tuples, so that a `Detector` is plain data that compares, hashes and saves. They are
checked once, and keep the arrays that they are read through.
"""

from functools import cached_property
from typing import Any, Self

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError

MOST_HOT_PIXELS = 2000
_SLIVER = 1e-6  # of a side: squares that overlap by less only touch


def _numbers(value: Any) -> Array:
    try:
        return np.asarray_chkfinite(value, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


class HotSquares(tuple[tuple[float, ...], ...]):
    """Rows of ``(x, y, side)``."""

    @classmethod
    def checked(cls, value: Any) -> Self | tuple[()]:
        """The squares in `value`, or an empty tuple."""
        if isinstance(value, cls):
            return value
        if value is None or not (rows := _numbers(value)).size:
            return ()
        if rows.ndim != 2 or rows.shape[1] != 3 or rows[:, 2].min() <= 0:
            raise PhotonTrackError(
                "hot_pixels must be rows of (x, y, side) in µm, each side above 0, such as "
                "[(0.25, 1.05, 0.1)]."
            )
        if len(rows) > MOST_HOT_PIXELS:
            raise PhotonTrackError(
                f"There are {len(rows):,} hot pixels, and the limit is {MOST_HOT_PIXELS:,}. Keep "
                "those in the region that you fit."
            )
        squares = cls(map(tuple, rows.tolist()))
        if squares._cells[2].max() > 1:
            raise PhotonTrackError("Some hot_pixels overlap. Give each pixel once.")
        return squares

    @cached_property
    def edges(self) -> Array:
        """(m, 4): ``xmin, xmax, ymin, ymax``."""
        rows = np.array(self)
        return rows[:, [0, 0, 1, 1]] + rows[:, 2:] * [-0.5, 0.5, -0.5, 0.5]

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array]:
        """The lines that all edges lie on, and how many squares cover each cell between them."""
        edges = self.edges + np.array(self)[:, 2:] * _SLIVER * [1, -1, 1, -1]
        xs, ys = np.unique(edges[:, :2]), np.unique(edges[:, 2:])
        covers = np.zeros((len(xs) + 1, len(ys) + 1), np.uint8)
        spans = xs.searchsorted(edges[:, :2], "right"), ys.searchsorted(edges[:, 2:], "right")
        for across, along in zip(*spans, strict=True):
            covers[slice(*across), slice(*along)] += 1
        return xs, ys, covers

    def cover(self, positions: Array) -> Array:
        """Which positions lie on a square."""
        xs, ys, covers = self._cells
        return covers[xs.searchsorted(positions[:, 0]), ys.searchsorted(positions[:, 1])] > 0


class BackgroundMap(tuple[tuple[float, ...], ...]):
    """An image, read at `fractions`: (n, 2) places from 0 to 1 along x and y."""

    @classmethod
    def checked(cls, value: Any) -> Self | None:
        """The image in `value`, or None."""
        if value is None or isinstance(value, cls):
            return value
        image = _numbers(value)
        if image.ndim != 2 or not image.any() or image.min() < 0:
            raise PhotonTrackError(
                "background_map must be a 2-D image of finite numbers from 0, not all 0. Average "
                "a stack first, and set what is left below 0 by an offset to a small value."
            )
        return cls(map(tuple, image.tolist()))

    def __repr__(self) -> str:
        return f"<map of {len(self)} × {len(self[0])}>"

    @cached_property
    def _levels(self) -> Array:
        """By x and then y, with a mean of 1."""
        image = np.array(self).T
        return image / image.mean()

    def at(self, fractions: Array) -> Array:
        """The level there, over the mean."""
        shape = np.array(self._levels.shape)
        return self._levels[*np.clip(fractions * shape, 0, shape - 1).astype(int).T]

    def below(self, fractions: Array) -> Array:
        """The share of the whole at a lower x, and at a lower y."""
        sums = (np.append(0.0, self._levels.sum(axis=other).cumsum()) for other in (1, 0))
        return np.column_stack(
            [
                np.interp(along, np.linspace(0, 1, len(total)), total / total[-1])
                for along, total in zip(fractions.T, sums, strict=True)
            ]
        )

    def share_in(self, corners: Array) -> float:
        """The share of the whole between two corners."""
        return float(self._shares(*corners.T)[0, 0])

    def part(self, corners: Array) -> Array:
        """The image between two corners, in cells of about the same size, over the whole's mean."""
        spans = np.diff(corners, axis=0)[0]
        counts = np.ceil(spans * self._levels.shape - 1e-6).astype(int).clip(1)
        edges = (np.linspace(a, b, n + 1) for a, b, n in zip(*corners, counts, strict=True))
        return self._shares(*edges).T * (counts / spans).prod()

    def _shares(self, x_edges: Array, y_edges: Array) -> Array:
        """The share of the whole in each cell between these edges."""
        across, along = (
            np.diff(np.clip(edges[:, None] * size - np.arange(size), 0, 1), axis=0)
            for edges, size in zip((x_edges, y_edges), self._levels.shape, strict=True)
        )
        return across @ self._levels @ along.T / self._levels.size

    def spread(self, fractions: Array, rng: np.random.Generator) -> Array:
        """Turn evenly drawn fractions into draws from the map."""
        levels = self._levels
        cells = rng.choice(levels.size, len(fractions), p=levels.ravel() / levels.sum())
        return (np.column_stack(np.unravel_index(cells, levels.shape)) + fractions) / levels.shape
