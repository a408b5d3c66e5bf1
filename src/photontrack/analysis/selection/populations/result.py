"""The result of `fit_populations`."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._text import measured
from photontrack._types import Array
from photontrack.analysis.selection.populations.steps import step_rows
from photontrack.data import Events
from photontrack.errors import Caution, PhotonTrackError
from photontrack.model.parameters import Parameter

SigmaSource = Literal["fitted", "fixed", "rows"]

_PIXEL = Parameter("µm", positive=True)
_MOST_PIXELS = 4096**2
_Z_95 = 1.959964


class DiffusionMap(NamedTuple):
    """`D` over the field.

    Attributes
    ----------
    D : (rows along y, columns along x) in µm²/s; NaN where no step lies.
    steps : How many steps each pixel holds.
    corner : The x and y of the outer corner of pixel ``[0, 0]``, in µm.
    pixel_size : In µm.
    """

    D: Array
    steps: Array
    corner: tuple[float, float]
    pixel_size: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Populations(Result):
    """How `D` is distributed over the molecules. Read its `warnings` first.

    Attributes
    ----------
    events : The tracks that were given.
    D : The spectrum's grid in µm²/s, evenly spaced in the logarithm.
    occupancy : The share of the molecules at each `D`. It sums to 1.
    covariance : That of `occupancy`, from which `low`, `high` and `share` follow.
    count : The number of distinct populations, or None if none were asked for.
    table : A row for each distinct population, the slowest first, with its ``D``, ``share`` and
        their errors. Without a `count`, a row for each decade of the spectrum, ``D_from`` to
        ``D_to``, with the mean ``D`` in it.
    tracks : A row for each track, indexed by its id: its ``steps``; its posterior mean ``D``; its
        probability ``p_1``, ``p_2``… for each row of `table`; and the most probable row as
        ``population``, from 1. A track of one row, or one that was left out, has 0 steps, NaN and
        population 0.
    step_lengths : A histogram of the steps over one frame: each bin's ``length`` in µm, and the
        densities ``observed``, ``model``, and ``model_1``, ``model_2``… for each row of `table`.
    sigma, sigma_error : The localisation precision in µm. Its error is 0 unless it was fitted.
    sigma_source : "fitted", "fixed", or "rows", where `sigma` is their root mean square.
    depth, exposure : As they were given, in µm and s.
    log_likelihood : Of the steps, under the distinct populations or else the spectrum.
    warnings : Reasons to distrust the result, each with its remedy.
    """

    events: Events
    D: Array
    occupancy: Array
    covariance: Array
    count: int | None
    table: pd.DataFrame
    tracks: pd.DataFrame
    step_lengths: pd.DataFrame
    sigma: float
    sigma_error: float
    sigma_source: SigmaSource
    depth: float | None
    exposure: float
    log_likelihood: float
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "populations:draw_populations"

    @property
    def low(self) -> Array:
        """The lower edge of the 95% band of each `occupancy`."""
        return np.maximum(self.occupancy - _Z_95 * np.sqrt(np.diag(self.covariance)), 0.0)

    @property
    def high(self) -> Array:
        """The upper edge of the 95% band of each `occupancy`."""
        return np.minimum(self.occupancy + _Z_95 * np.sqrt(np.diag(self.covariance)), 1.0)

    @property
    def estimates(self) -> dict[str, float]:
        """``share_1``, ``D_1`` and so on for distinct populations, and a fitted ``sigma``.

        Without a `count`, ``D_mean`` over the spectrum stands in their place.
        """
        return {name: value for name, (value, _, _) in self._named().items()}

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each of the `estimates`."""
        return {name: error for name, (_, error, _) in self._named().items()}

    @property
    def units(self) -> dict[str, str]:
        """The unit of each of the `estimates`."""
        return {name: unit for name, (_, _, unit) in self._named().items()}

    def _named(self) -> dict[str, tuple[float, float, str]]:
        named = {}
        if self.count:
            for i, row in enumerate(self.table.itertuples(), start=1):
                named[f"share_{i}"] = row.share, row.share_error, ""
                named[f"D_{i}"] = row.D, row.D_error, row.D_unit
        else:
            named["D_mean"] = *self._mean(self.D), "µm²/s"
        if self.sigma_source == "fitted":
            named["sigma"] = self.sigma, self.sigma_error, "µm"
        return named

    def _mean(self, values: Array) -> tuple[float, float]:
        variance = max(values @ self.covariance @ values, 0.0)
        return float(values @ self.occupancy), float(np.sqrt(variance))

    def share(self, low: float = 0.0, high: float = np.inf) -> tuple[float, float]:
        """The share of the molecules in a range of the spectrum.

        Parameters
        ----------
        low, high : The range of `D` in µm²/s. Put its ends between peaks.

        Returns
        -------
        The share, and its standard error.
        """
        if not 0 <= low < high:
            raise PhotonTrackError(f"Give a range of D that rises from 0 or more: {low} to {high}.")
        return self._mean(((low <= self.D) & (high > self.D)).astype(float))

    def map(self, pixel_size: float | None = None) -> DiffusionMap:
        """`D` over the field: in each pixel, the mean over its steps of their tracks' `D`.

        A step lies at its midpoint. The map is of what was seen, so it is not corrected for the
        focal slice.

        Parameters
        ----------
        pixel_size : In µm. By default a pixel that is not empty holds about ten steps.

        Returns
        -------
        The map ``D``, the ``steps`` in each pixel, the ``corner`` and the ``pixel_size``.
        """
        rows = step_rows(self.events, self.tracks["steps"].to_numpy() > 0)
        positions = self.events.positions[:, :2]
        places = (positions[rows] + positions[rows + 1]) / 2
        corner = places.min(axis=0)
        places -= corner
        size = _pixel_size(places) if pixel_size is None else pixel_size
        size = _PIXEL.checked("pixel_size", size)
        width, height = places.max(axis=0) // size + 1
        if width * height > _MOST_PIXELS:
            raise PhotonTrackError(
                f"Pixels of {size:g} µm make a map of {width:,.0f} × {height:,.0f}. Use larger "
                "ones."
            )
        shape = int(height), int(width)
        pixel = np.ravel_multi_index(tuple((places // size).astype(int).T[::-1]), shape)
        D = np.repeat(self.tracks["D"].to_numpy(), self.tracks["steps"].to_numpy())
        steps, sums = (np.bincount(pixel, w, shape[0] * shape[1]).reshape(shape) for w in (None, D))
        mean = np.divide(sums, steps, out=np.full(shape, np.nan), where=steps > 0)
        return DiffusionMap(mean, steps, (float(corner[0]), float(corner[1])), size)

    @property
    def title(self) -> str:
        """One line on what was fitted, and how the localisation precision was taken."""
        steps = self.tracks["steps"]
        what = f"{self.count} populations" if self.count else "Spectrum of D"
        where = f"in a slice of {self.depth:g} µm" if self.depth else "as shares of the steps"
        precision = {
            "fitted": " ± ".join(measured(1000 * self.sigma, 1000 * self.sigma_error)),
            "fixed": f"{1000 * self.sigma:.3g}",
            "rows": f"{1000 * self.sigma:.3g}",
        }[self.sigma_source]
        source = "from the rows" if self.sigma_source == "rows" else self.sigma_source
        return (
            f"{what} from {steps.sum():,} steps in {(steps > 0).sum():,} tracks, {where}; "
            f"localisation precision {precision} nm, {source}"
        )

    def _figures(self) -> dict[str, Any]:
        names = "D occupancy low high count estimates errors units sigma sigma_error sigma_source"
        figures = {name: getattr(self, name) for name in f"{names} depth log_likelihood".split()}
        return figures | {"table": self.table.to_dict("records")}

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        rows = [
            [
                row.population,
                " ± ".join(measured(row.share, row.share_error)),
                " ± ".join(measured(row.D, row.D_error)) if self.count else f"{row.D:.3g}",
            ]
            for row in self.table.itertuples()
        ]
        first, last = ("population", "D") if self.count else ("range of D", "mean D")
        return [first, "share", f"{last} (µm²/s)"], rows


def _pixel_size(places: Array) -> float:
    """Halve the pixels while those that are not empty would hold ten steps, up to 1,024 across."""
    extent = float(places.max()) * (1 + 1e-9) or 1.0
    cells = (places / extent * 1024).astype(np.int64)
    counts = np.bincount(cells[:, 0] * 1024 + cells[:, 1], minlength=1024**2).reshape(1024, 1024)
    while len(counts) > 4 and len(places) < 10 * np.count_nonzero(counts):
        counts = counts.reshape(len(counts) // 2, 2, -1, 2).sum(axis=(1, 3))
    return extent / len(counts)
