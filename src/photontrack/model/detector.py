"""What a real detector does to the photons."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.model.flaws import BackgroundMap, HotSquares
from photontrack.model.parameters import Component, Parameter, declare

BACKGROUND = Parameter("1/(s·µm²)", "Mean background over the field", lower=0.0, scale=100)
PIXEL = Parameter(
    "µm",
    "Pixel size, if a position is known only to its pixel",
    positive=True,
    scale=0.1,
    fit=False,
)
EXPOSURE = Parameter(
    "s", "Time over which a camera averages each localisation", lower=0.0, scale=0.01, fit=False
)


@dataclass(frozen=True)
class Detector(Component):
    """The detector, in object space. The default is ideal.

    Parameters
    ----------
    field : ``(xmin, xmax, ymin, ymax)`` in µm. Photons that land outside are lost.
    background : Photons per s and µm², on average over the field.
    pixel_size : In µm. A position is then the centre of its pixel. Pixels are laid from the
        field's lower corner, or from the origin.
    exposure : In s. A localisation at `t` is then the mean position over ``[t, t + exposure]``.
    hot_pixels : ``(x, y, side)`` in µm of each square to leave out, as `find_hot_pixels` gives
        them. A photon that lands on one is lost, like one outside the field.
    background_map : The background's pattern, as an image that spans the field, with ``ymin`` in
        its first row and ``xmin`` in its first column. Only its shape counts, not its scale.

    Examples
    --------
    >>> Detector((0, 2, 0, 1), background=100.0, hot_pixels=[(0.55, 0.55, 0.1)]).background_rate
    199.0
    """

    field: tuple[float, float, float, float] | None = None
    background: float = declare(0.0, BACKGROUND)
    pixel_size: float | None = declare(None, PIXEL)
    exposure: float = declare(0.0, EXPOSURE)
    hot_pixels: tuple[tuple[float, float, float], ...] = ()
    background_map: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        if self.exposure is None:
            object.__setattr__(self, "exposure", 0.0)
        super().__post_init__()
        object.__setattr__(self, "hot_pixels", HotSquares.checked(self.hot_pixels))
        object.__setattr__(self, "background_map", BackgroundMap.checked(self.background_map))
        if self.field is not None:
            object.__setattr__(self, "field", _checked_field(self.field))
        elif self.background > 0:
            raise PhotonTrackError("Background needs a field: give (xmin, xmax, ymin, ymax) in µm.")
        elif self.hot_pixels or self.background_map:
            raise PhotonTrackError(
                "Hot pixels and a background map need a field: give (xmin, xmax, ymin, ymax) in µm."
            )

    @property
    def background_rate(self) -> float:
        """Background photons per s that are detected in the whole field."""
        return self.background * self.lit_area if self.background else 0.0

    @cached_property
    def lit_area(self) -> float:
        """The field's area in µm², less the hot pixels' share of the background."""
        low, high = self.holes[:, ::2], self.holes[:, 1::2]
        if not isinstance(pattern := self.background_map, BackgroundMap):
            return self.area - float((high - low).prod(axis=1).sum())
        boxes = np.stack([self._fractions(low), self._fractions(high)], axis=1)
        return self.area * (1 - sum(pattern.share_in(box) for box in boxes))

    @cached_property
    def holes(self) -> Array:
        """(m, 4): ``xmin, xmax, ymin, ymax`` of each hot pixel, as far as it lies in the field."""
        if not isinstance(self.hot_pixels, HotSquares):
            return np.empty((0, 4))
        edges = np.clip(self.hot_pixels.edges, *np.repeat(self.corners, 2, axis=1))
        return edges[(edges[:, ::2] < edges[:, 1::2]).all(axis=1)]

    @property
    def area(self) -> float:
        """The field's area in µm²."""
        return float(np.prod(np.diff(self.corners, axis=0)))

    @property
    def corners(self) -> Array:
        """``[[xmin, ymin], [xmax, ymax]]``, infinite without a field."""
        return np.reshape(self.field or (-np.inf, np.inf) * 2, (2, 2)).T

    def sees(self, positions: Array) -> Array:
        """Which positions are detected.

        Parameters
        ----------
        positions : (n, 2) or (n, 3), in µm.

        Returns
        -------
        (n,): whether each lies in the field, and on no hot pixel.
        """
        low, high = self.corners
        inside = ((positions[:, :2] >= low) & (positions[:, :2] <= high)).all(axis=1)
        hot = self.hot_pixels
        return inside & ~hot.cover(positions) if isinstance(hot, HotSquares) else inside

    def without_hot_pixels(self, events: Events) -> Events:
        """Drop the events on hot pixels.

        Parameters
        ----------
        events : Photons from this detector.

        Returns
        -------
        The other events, with a note of how many were dropped.
        """
        hot = self.hot_pixels
        if not isinstance(hot, HotSquares) or not (dropped := hot.cover(events.positions)).any():
            return events
        note = f"{np.count_nonzero(dropped):,} events on hot pixels were left out."
        return events.select(~dropped, notes=(*events.notes, note))

    def pattern_at(self, positions: Array) -> Array:
        """Read the background map.

        Parameters
        ----------
        positions : (n, 2) or (n, 3), in µm.

        Returns
        -------
        (n,): the background at each, over its mean. All 1 without a map.
        """
        if not isinstance(self.background_map, BackgroundMap):
            return np.ones(len(positions))
        return self.background_map.at(self._fractions(positions))

    def background_below(self, positions: Array) -> Array:
        """The background's distribution function along each axis.

        Parameters
        ----------
        positions : (n, 2) or (n, 3), in µm.

        Returns
        -------
        (n, 2): the share of the background with a lower x, and the share with a lower y.
        """
        fractions, pattern = self._fractions(positions), self.background_map
        return pattern.below(fractions) if isinstance(pattern, BackgroundMap) else fractions

    def draw_background(self, count: int | np.integer, rng: np.random.Generator) -> Array:
        """Draw where background photons land, on hot pixels too.

        Parameters
        ----------
        count : How many.
        rng : The source of randomness.

        Returns
        -------
        (count, 2) positions in the field, in µm.
        """
        fractions, (low, high) = rng.random((int(count), 2)), self.corners
        if isinstance(self.background_map, BackgroundMap):
            fractions = self.background_map.spread(fractions, rng)
        return low + (high - low) * fractions

    def within(self, field: tuple[float, ...]) -> "Detector":
        """Crop the detector.

        Parameters
        ----------
        field : ``(xmin, xmax, ymin, ymax)`` in µm, inside this one's.

        Returns
        -------
        A detector with that field, its part of the background map, and the mean background there.
        """
        cropped = replace(self, field=_checked_field(field))  # type: ignore[arg-type]
        if not isinstance(self.background_map, BackgroundMap) or cropped.field == self.field:
            return cropped
        levels = self.background_map.part(self._fractions(cropped.corners))
        pattern: Any = levels if levels.any() else None
        return replace(cropped, background=self.background * levels.mean(), background_map=pattern)

    def _fractions(self, positions: Array) -> Array:
        low, high = self.corners
        return (positions[:, :2] - low) / (high - low)

    def record(self, positions: Array) -> Array:
        """Round positions to the centres of their pixels.

        Parameters
        ----------
        positions : (n, 2) or (n, 3) in the field, in µm.

        Returns
        -------
        The positions as the detector reports them.
        """
        if self.pixel_size is None:
            return positions
        corner = self.corners[0] if self.field else 0.0
        index = np.floor((positions[:, :2] - corner) / self.pixel_size)
        centres = np.minimum(corner + (index + 0.5) * self.pixel_size, self.corners[1])
        return np.column_stack([centres, positions[:, 2:]])


def _checked_field(field: tuple[float, ...]) -> tuple[float, ...]:
    try:
        xmin, xmax, ymin, ymax = np.asarray_chkfinite(field, dtype=float).tolist()
        if xmin < xmax and ymin < ymax:
            return xmin, xmax, ymin, ymax
    except (TypeError, ValueError):
        pass
    raise PhotonTrackError(
        f"field must be (xmin, xmax, ymin, ymax), each pair rising, not {field}."
    )
