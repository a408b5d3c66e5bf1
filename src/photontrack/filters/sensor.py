"""What a molecule at a given place would show: the densities that an event is weighed by.

Where the PSF depends on `z`, it is a cubic through four tabulated levels. The levels are
tabulated a slab at a time, as the molecule reaches them.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from photontrack._jit import inline, kernel
from photontrack._types import Array
from photontrack.data import Events
from photontrack.errors import PhotonTrackError
from photontrack.filters.tables import density_at, share_at, tabulate, tabulate_share
from photontrack.filters.tables.layers import spline_at
from photontrack.model import Model
from photontrack.model.psfs import PSF
from photontrack.model.rates import Blinking

#: Stands for a density of 0, so that logarithms and ratios stay finite.
FLOOR = 1e-280

_LAYERS_PER_DEPTH = 4
_SLAB = 16  # steps in z
_MOST_SLABS = 64
_MANY = 4000  # positions, for which a map of the share is worth making
_MOST_NODES = 300_000  # of that map
_MOST_BYTES = 1e9
_TOO_DEEP = "The molecule's z ranges too far to tabulate its PSF. Confine it, or lower Dz."


class Reading(NamedTuple):
    """An event's density, and the molecule's share in it, for each place."""

    density: Array
    signal: Array


class Sensor:
    """The PSF and the detector of `model`, for positions of shape (ndim, m)."""

    def __init__(self, events: Events, model: Model) -> None:
        self.events, self.model = events, model
        self.covariance = model.psf.gaussian_covariance(events.ndim)
        self.layered = model.motion.ndim == 3 and np.isfinite(model.psf.depth_of_focus)
        self._tables: dict[tuple[Any, Any, int | None], Any] = {}

    @staticmethod
    def objection(events: Events, model: Model) -> str | None:
        """Why these events cannot be weighed, or None."""
        covariance = model.psf.gaussian_covariance(events.ndim)
        if covariance is None:
            return None
        localised = events.sigma is not None or events.ndim == 3
        if localised and (model.detector.field or model.detector.pixel_size):
            return "it cannot take a field or pixels with 3-D events or a sigma for each row"
        widths = np.diag(covariance) if events.sigma is None else events.sigma
        return None if widths.all() else "it needs a sigma above 0"

    def error_covariance(self, row: int) -> Array | None:
        """The covariance of an event's offset, if that is normal."""
        if self.covariance is None or self.events.sigma is None:
            return self.covariance
        return self.events.sigma[row] ** 2 * np.eye(self.events.ndim)

    def read(self, positions: Array, rows: slice, rate: Array, share: Array | None) -> Reading:
        """`q`; in a field ``Λ q + b``, which is divided by ``Λ A + b |C|`` if `share` is given."""
        q, detector = self.image(positions, rows), self.model.detector
        if detector.field is None:
            return Reading(q, np.ones(1))
        background = detector.background * detector.pattern_at(self.events.positions[rows])
        density = np.maximum(rate * q + background, FLOOR)
        signal = 1 - background / density
        if share is not None:
            # Beyond the tables' accuracy, their ratio would be noise.
            density /= rate * np.maximum(share, 1e-9) + detector.background_rate + FLOOR
        return Reading(density, signal)

    def image(self, positions: Array, rows: slice) -> Array:
        """`q` of one row's event from every position, or of each row's from its own."""
        events, pixel = self.events, self.model.detector.pixel_size
        offsets = events.positions[rows].T - positions[: events.ndim]
        if self.covariance is None or pixel:
            q = self._look_up(_densities, tabulate, pixel, offsets, positions[-1])
        elif events.sigma is None:
            q = normal_density(offsets, self.covariance)
        else:
            sigma = np.atleast_2d(events.sigma[rows].T) * np.ones((events.ndim, 1))
            q = normal_density(offsets / sigma, np.eye(events.ndim)) / sigma.prod(axis=0)
        return np.fmax(q, FLOOR)

    def share(self, positions: Array) -> Array:
        """`A`: the share of the molecule's photons that land in the field, on no hot pixel."""
        share = self._share_in_field(positions)
        for low, high in self.model.detector.holes.reshape(-1, 2, 2).mT:
            # One that the field's edge cuts is taken as a square of the same area.
            side = round(float((high - low).prod() ** 0.5), 9)
            offsets = (low + high)[:, None] / 2 - positions[:2]
            share -= side**2 * self._look_up(_densities, tabulate, side, offsets, positions[-1])
        return share

    def _share_in_field(self, positions: Array) -> Array:
        field = self.model.detector.field
        if positions.shape[1] >= _MANY and not self.layered and self._share_map is not None:
            x, y = np.ascontiguousarray(positions[:2])
            return _mapped_shares(self._table(tabulate_share, field, None), *self._share_map, x, y)
        return self._look_up(_shares, tabulate_share, field, positions[:2], positions[-1])

    @cached_property
    def _share_map(self) -> tuple[Array, Array, float] | None:
        return _share_map(self.model.psf, self.model.detector.field)

    def _look_up(self, read: Any, make: Any, setting: Any, points: Array, z: Array) -> Array:
        x, y = np.ascontiguousarray(points)
        values = np.zeros(len(x))
        if not (self.layered and len(x)):
            read(self._table(make, setting, None), x, y, np.empty(0), values)
            return values
        levels = z * (_LAYERS_PER_DEPTH / self.model.psf.depth_of_focus)
        low, high = levels.min() // _SLAB, levels.max() // _SLAB
        if not high - low < _MOST_SLABS:
            raise PhotonTrackError(_TOO_DEEP)
        for slab in range(int(low), int(high) + 1):
            read(self._table(make, setting, slab), x, y, levels - slab * _SLAB, values)
        return values

    def _table(self, make: Any, setting: Any, slab: int | None) -> Any:
        if (key := (make, setting, slab)) not in self._tables:
            if sum(np.asarray(a).nbytes for t in self._tables.values() for a in t) > _MOST_BYTES:
                raise PhotonTrackError(_TOO_DEEP)
            self._tables[key] = _tabulated(make, self.model.psf, setting, slab)
        return self._tables[key]


def blinking_objection(model: Model) -> str | None:
    """For a filter that keeps no dark state. Without a field the times are no concern of its."""
    if isinstance(model.rate, Blinking) and model.detector.field:
        return "it cannot take blinking in a field, which needs a plain Motion in 2-D or a path"
    return None


def normal_density(offsets: Array, covariance: Array) -> Array:
    """The density of each column of `offsets`."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    white = whitening @ offsets
    peak = whitening.diagonal().prod() / (2 * np.pi) ** (len(covariance) / 2)
    return peak * np.exp(np.maximum(-0.5 * np.einsum("ij,ij->j", white, white), -700.0))


@lru_cache(maxsize=12)
def _tabulated(make: Callable[..., Any], psf: PSF, setting: Any, slab: int | None) -> Any:
    if slab is None:
        return make([psf], setting)
    steps = slab * _SLAB + np.arange(-1, _SLAB + 2)
    return make([psf.at_z(z) for z in steps * psf.depth_of_focus / _LAYERS_PER_DEPTH], setting)


@lru_cache(maxsize=12)
def _share_map(psf: PSF, field: Any) -> tuple[Array, Array, float] | None:
    """`A` as one spline on even nodes, with its corner and step: several times quicker to read."""
    step, corners = psf.outline.detail / 2, np.reshape(field, (2, 2))
    counts = (np.diff(corners)[:, 0] / step).astype(int) + 64
    if counts.prod() > _MOST_NODES:
        return None
    corner, values = corners[:, 0] - 32 * step, np.empty(counts.prod())
    x, y = corner[:, None] + step * np.indices(counts).reshape(2, -1)
    _shares(_tabulated(tabulate_share, psf, field, None), x, y, np.empty(0), values)
    return ndimage.spline_filter(values.reshape(counts))[None], corner, step


@kernel
def _mapped_shares(
    table: Any, spline: Array, corner: Array, step: float, x: Array, y: Array
) -> Array:
    out = np.empty(len(x))
    for i in range(len(x)):
        u, v = (x[i] - corner[0]) / step, (y[i] - corner[1]) / step
        inside = 8 < u < spline.shape[1] - 9 and 8 < v < spline.shape[2] - 9
        out[i] = spline_at(spline, 0, u, v) if inside else share_at(table, 0, x[i], y[i])
    return out


@inline
def _cubic_weights(f: float) -> tuple[float, float, float, float]:
    """Lagrange's weights of nodes −1 to 2, at `f`."""
    outer, inner = f * (f - 1) / 6, (f + 1) * (f - 2) / 2
    return -outer * (f - 2), inner * (f - 1), -inner * f, outer * (f + 1)


@kernel
def _densities(table: Any, x: Array, y: Array, levels: Array, out: Array) -> None:
    """Fill `out` where the level lies in this slab; everywhere, if there are no levels."""
    for i in range(len(x)):
        if len(levels) == 0:
            out[i] = density_at(table, 0, x[i], y[i])
        elif 0 <= levels[i] < _SLAB:
            below = int(levels[i])
            for j, weight in enumerate(_cubic_weights(levels[i] - below)):
                out[i] += weight * density_at(table, below + j, x[i], y[i])


@kernel
def _shares(table: Any, x: Array, y: Array, levels: Array, out: Array) -> None:
    """As `_densities`."""
    for i in range(len(x)):
        if len(levels) == 0:
            out[i] = share_at(table, 0, x[i], y[i])
        elif 0 <= levels[i] < _SLAB:
            below = int(levels[i])
            for j, weight in enumerate(_cubic_weights(levels[i] - below)):
                out[i] += weight * share_at(table, below + j, x[i], y[i])


def rates_at(model: Model, t: Array) -> Array:
    """`Λ` at these times. Without a rate there is no background, and any constant will do."""
    return np.ones(len(t)) if model.photon_rate is None else model.photon_rate.at(t)
