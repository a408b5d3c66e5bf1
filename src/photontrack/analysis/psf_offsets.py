"""The photons' offsets from the path, against what the PSF predicts.

An offset is taken from the position that the earlier photons predict, so that no photon has
drawn the path toward itself. The prediction's own error, the background, the field and the pixels
all shape the offsets, so the expected counts are simulated with them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from photontrack._result import Result
from photontrack._types import Array
from photontrack.errors import Caution, PhotonTrackError
from photontrack.filters.sensor import rates_at
from photontrack.inference.fitting.result import Fit
from photontrack.model.simulation import seed_sequence

_MOST_EVENTS = 50_000
_DRAWS_PER_EVENT, _DRAWS = 40, (40_000, 1_000_000)
# In widths of the offsets' core: the edges of the rings, and of the map's cells.
_RINGS = np.append(np.arange(0.0, 4.0, 0.4), np.geomspace(4.0, 12.0, 9))
_CELLS = np.linspace(-4.5, 4.5, 14)


@dataclass(frozen=True, eq=False, repr=False)
class PSFOffsets(Result):
    """Counts of photons by their offset from the path: as observed, and as the model expects.

    Parameters
    ----------
    ring_edges : The radii between the rings, in µm.
    observed, expected : The counts in each ring.
    cell_edges : Of the map's square cells, along x and along y, in µm.
    observed_map, expected_map : The counts in each cell, with rows along y.
    warnings : The fit's warnings on its PSF.
    """

    ring_edges: Array
    observed: Array
    expected: Array
    cell_edges: Array
    observed_map: Array
    expected_map: Array
    warnings: tuple[Caution, ...] = ()

    _drawn_by = "psf:draw_offsets"

    @property
    def residual(self) -> Array:
        """Each ring's excess, in standard deviations."""
        return _excess(self.observed, self.expected)

    @property
    def residual_map(self) -> Array:
        """Each cell's excess, in standard deviations."""
        return _excess(self.observed_map, self.expected_map)

    @property
    def title(self) -> str:
        """One line on what was counted."""
        return (
            f"Offsets from the path: {self.observed.sum():,} events within "
            f"{self.ring_edges[-1]:.2g} µm, where {self.expected.sum():,.0f} are expected"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ring."""
        return pd.DataFrame(
            {
                "from (µm)": self.ring_edges[:-1],
                "to (µm)": self.ring_edges[1:],
                "observed": self.observed,
                "expected": self.expected,
                "excess (sd)": self.residual,
            }
        )

    def _figures(self) -> dict[str, Any]:
        rings = ("ring_edges", "observed", "expected", "residual")
        cells = ("cell_edges", "observed_map", "expected_map", "residual_map")
        return {name: getattr(self, name) for name in rings + cells}


def psf_offsets(fit: Fit) -> PSFOffsets:
    """Set the photons' offsets from the fitted path against the PSF.

    Parameters
    ----------
    fit : Any fit. Of a long recording, 50,000 evenly spread events are counted.

    Returns
    -------
    The counts in rings and on a map. Its `plot` draws the radial profile and the 2-D residual.

    Raises
    ------
    PhotonTrackError
        If no event could be predicted with any error at all.

    Examples
    --------
    >>> import photontrack as pt
    >>> model = pt.Model(rate=5000.0)
    >>> found = psf_offsets(pt.fit(pt.simulate(model, count=1000, seed=1).events, model))
    >>> bool(abs(found.residual).max() < 4)
    True
    """
    predicted = fit.predicted
    rows = np.flatnonzero(np.isfinite(predicted.sd + predicted.positions).all(axis=1))
    rows = rows[:: len(rows) // _MOST_EVENTS + 1]
    repeats = int(np.clip(_DRAWS_PER_EVENT * len(rows), *_DRAWS)) // max(len(rows), 1)
    offsets = fit.events.positions[rows, :2] - predicted.positions[rows, :2]
    imagined, own = _imagined_offsets(fit, np.repeat(rows, repeats))
    if not imagined[own].any():
        raise PhotonTrackError("These events have no offsets from the path to show. Fit more.")
    # Within this radius a Gaussian holds 39% of its light.
    width = np.quantile(np.linalg.norm(imagined[own], axis=1), 0.39)
    rings, cells, weight = width * _RINGS, width * _CELLS, len(offsets) / len(imagined)
    observed, expected = (
        np.histogram(np.linalg.norm(each, axis=1), rings)[0] for each in (offsets, imagined)
    )
    observed_map, expected_map = (
        np.histogram2d(each[:, 1], each[:, 0], cells)[0] for each in (offsets, imagined)
    )
    warnings = tuple(warning for warning in fit.warnings if warning.code.startswith("psf-"))
    return PSFOffsets(
        rings, observed, weight * expected, cells, observed_map, weight * expected_map, warnings
    )


def _imagined_offsets(fit: Fit, rows: Array) -> tuple[Array, Array]:
    """A draw for each row, as far as it is seen, and whether it is the molecule's own."""
    events, model, predicted, detector = fit.events, fit.model, fit.predicted, fit.model.detector
    rng = np.random.default_rng(seed_sequence(fit.seed).generate_state(4))
    centres = predicted.positions[rows]
    places = centres + predicted.sd[rows] * rng.standard_normal(centres.shape)
    if events.sigma is not None and model.psf.gaussian_covariance(2) is not None:
        sigma = events.sigma.reshape(len(events), -1)[rows, :2]
        photons = places[:, :2] + sigma * rng.standard_normal((len(rows), 2))
    else:
        photons = model.psf.sample(places, rng)[:, :2]
    own = np.ones(len(rows), bool)
    if dark := detector.background_rate:
        t = events.t - np.repeat(events.starts, np.diff(events.offsets))
        own = rng.random(len(rows)) * (dark + rates_at(model, t)[rows]) > dark
        photons[~own] = detector.draw_background(np.count_nonzero(~own), rng)
    seen = detector.sees(photons)
    return detector.record(photons[seen]) - centres[seen, :2], own[seen]


def _excess(observed: Array, expected: Array) -> Array:
    """Close to standard normal for Poisson counts, small ones too."""
    return np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1)
