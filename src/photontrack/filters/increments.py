"""The filter for tracks with a long memory: fractional motion, and errors that are correlated.

It factors the covariance of the steps; see `photontrack.model.increments`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from photontrack._types import Array
from photontrack._work import thread_map
from photontrack.data import Events, Path
from photontrack.errors import PhotonTrackError
from photontrack.filters.base import IMPOSSIBLE, Filter, PathKind, Terms, Totals
from photontrack.model import Model
from photontrack.model.increments import arrange, factor, kernels, mode_weights
from photontrack.model.increments.kernels import ALPHA, VARIANCE, K, Rows
from photontrack.model.motions.fractional import FractionalMotion
from photontrack.model.psfs import CorrelatedErrors

# Fixed, so that the results do not depend on the number of cores.
_ROWS_IN_A_BLOCK = 30_000
# A row of constants ends with these, after the kernels' table of covariances.
_V, _X0, _SIGMA = -3, -2, -1
_COLUMNS = {"K": K, "D": K, "alpha": ALPHA, "V": _V, "x0": _X0, "sigma": _SIGMA}


class IncrementFilter(Filter):
    """Exact, or to about 1e-8 in a long fractional track; linear in the number of events."""

    name = "kalman"
    takes_memory = True

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        covariance, remembers = model.psf.gaussian_covariance(events.ndim), _memory(model)
        if covariance is None:
            return "it needs a Gaussian PSF"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot take a field, background or pixels"
        if not (remembers or isinstance(model.motion, FractionalMotion)):
            return "it needs fractional motion or errors with memory"
        if model.motion.power_law() is None:
            return "errors with memory need free diffusion (F = 0) or fractional motion"
        if remembers and model.motion.start_is_known:
            return "errors with memory need an unknown start (no x0)"
        return "it needs uncorrelated axes" if np.triu(covariance, 1).any() else None

    @cached_property
    def _anchored(self) -> bool:
        return self.model.motion.start_is_known

    @cached_property
    def _real(self) -> Array | slice:
        """Where the events lie among the kernels' rows."""
        if not self._anchored:
            return slice(None)
        lengths = np.diff(self.events.offsets)
        return np.arange(len(self.events)) + np.repeat(np.arange(len(lengths)) + 1, lengths)

    def _rows(self, axes: tuple[int, ...]) -> Rows:
        """The events on these axes. A known start is a row at the origin, before each track."""
        cache = vars(self).setdefault("_arranged", {})
        if axes in cache:
            return cache[axes]
        events, model = self.events, self.model
        t, positions, offsets = events.t, events.positions[:, axes], events.offsets
        variances = self._own_variances[:, axes[0]]
        if self._anchored:
            heads, spread = offsets[:-1], model.motion.start().covariance[axes[0], axes[0]]
            t, variances = np.insert(t, heads, events.starts), np.insert(variances, heads, spread)
            positions = np.insert(positions, heads, 0.0, axis=0)
            offsets = offsets + np.arange(len(offsets))
        cache[axes] = arrange(
            t,
            positions,
            offsets,
            model.detector.exposure,
            width=_memory(model) + 1,
            anomalous=isinstance(model.motion, FractionalMotion),
            variances=variances,
            anchored=self._anchored,
        )
        return cache[axes]

    @cached_property
    def _own_variances(self) -> Array:
        events = self.events
        own = 0.0 if events.sigma is None else np.atleast_2d(events.sigma.T).T ** 2
        return np.broadcast_to(own, events.positions.shape)

    @cached_property
    def _round(self) -> bool:
        """Whether all axes have the same errors of their own, and the same spread of the start."""
        spread, sigma = np.diag(self.model.motion.start().covariance), self.events.sigma
        return not np.ptp(spread) and (
            sigma is None or sigma.ndim == 1 or not np.ptp(sigma, 1).any()
        )

    def _constants(self, model: Model, free: Sequence[str], values: Array) -> Array:
        """(jobs, 1 + p, ndim, columns): each job's constants, and their derivatives."""
        ndim, psf, law = self.events.ndim, model.psf, model.motion.power_law()
        covariance = psf.gaussian_covariance(ndim)
        assert law is not None
        assert covariance is not None
        fixed = np.zeros((ndim, VARIANCE + _memory(model) + 4))
        fixed[:, K], fixed[:, ALPHA], fixed[:, _V] = law.K[:ndim], law.alpha, law.V[:ndim]
        fixed[:, _X0] = model.motion.start().mean[:ndim] * self._anchored
        fixed[:, _SIGMA] = np.sqrt(np.diag(covariance))
        if isinstance(psf, CorrelatedErrors):
            fixed[:, VARIANCE:_V] = psf.autocovariance(ndim, own=True)
        masks = np.reshape([_mask(model, name, fixed.shape) for name in free], (-1, *fixed.shape))
        constants = np.empty((len(values), len(free) + 1, *fixed.shape))
        constants[:, 0] = fixed * ~masks.any(axis=0) + np.tensordot(values, masks, 1)
        constants[:, 1:] = masks
        if self.events.sigma is None:
            sigma = constants[..., _SIGMA]
            constants[:, 0, :, VARIANCE] += sigma[:, 0] ** 2
            constants[:, 1:, :, VARIANCE] += 2 * sigma[:, :1] * sigma[:, 1:]
        return constants

    def _groups(self, constants: Array) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """The axes that share a covariance, with their tables and their means."""
        tables, every = constants[..., :_V], tuple(range(self.events.ndim))
        alike = self._round and (tables == tables[:, :, :1]).all()
        for axes in [every] if alike else [(axis,) for axis in every]:
            means = constants[:, :, axes, _V:_SIGMA].swapaxes(2, 3)
            yield axes, np.ascontiguousarray(tables[:, :, axes[0]]), np.ascontiguousarray(means)

    def _sums(
        self, model: Model, free: Sequence[str], values: Array, tracks: Array, task: int, each: bool
    ) -> Totals:
        """Over each of `tracks`, or for `each` event."""
        size, nothing = len(free) + 1, np.empty((0, 0))
        sums = np.zeros(
            (
                len(self.events) + self._anchored * self.events.n_tracks if each else len(tracks),
                size,
                size,
            )
        )

        def work(block: slice) -> None:
            self.progress(block.start / len(tracks), "Filtering")
            for axes, tables, means in self._groups(self._constants(model, free, values[block])):
                rows, out = self._rows(axes), sums if each else sums[block]
                weights = mode_weights(rows, tables[:, 0, ALPHA])
                job = tracks[block], tables, means, weights
                kernels.sweep(rows, *job, task, each, out, nothing, nothing)

        thread_map(work, _blocks(np.diff(self.events.offsets)[tracks]))
        sums = sums[self._real] if each else sums
        sums[~np.isfinite(sums).all(axis=(1, 2))] = np.diag([-np.inf, *[0.0] * len(free)])
        lower = sums[:, 1:, 1:]
        return Totals(sums[:, 0, 0], sums[:, 0, 1:], lower + np.tril(lower, -1).mT)

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        return self._sums(self.model, free, values, tracks, kernels.OBSERVE, False)

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        values = np.array([[model.value(name) for name in free]])
        found = self._sums(model, free, values, np.array([track]), kernels.OBSERVE, True)
        log_densities, scores, information = (x[self.events.track_rows(track)] for x in found)
        return Terms(log_densities, scores, information.sum(axis=0))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array:
        tracks = np.arange(self.events.n_tracks)
        values = np.tile([self.model.value(name) for name in free], (len(tracks), 1))
        return self._sums(self.model, free, values, tracks, kernels.EXPECT, per_event).information

    def _pieces(
        self, width: int = 0
    ) -> Iterator[tuple[tuple[slice, tuple[int, ...]], Rows, Array, Array]]:
        """Blocks of tracks on axes alike: their place, their rows, their table and their means."""
        blocks = _blocks(np.diff(self.events.offsets))
        for axes, tables, means in self._groups(self._constants(self.model, (), np.empty((1, 0)))):
            whole = self._rows(axes)
            for block in blocks:
                self.progress(block.start / self.events.n_tracks, "Filtering")
                offsets = whole.offsets[block.start : block.stop + 1]
                some = slice(offsets[0], offsets[-1])
                rows = whole._replace(
                    t=whole.t[some],
                    positions=whole.positions[some],
                    variances=whole.variances[some],
                    offsets=offsets - offsets[0],
                    width=max(whole.width, width),
                )
                yield (some, axes), rows, tables[0, 0], means[0, 0]

    def _empty(self) -> Array:
        events = self.events
        return np.empty((len(events) + self._anchored * events.n_tracks, events.ndim))

    def residuals(self) -> Array:
        residuals = self._empty()
        for place, rows, table, means in self._pieces():
            found = factor(rows, table, means)[0]
            residuals[place] = found[:, :-1] / np.sqrt(np.where(found > 0, found, np.nan)[:, -1:])
        return residuals[self._real]

    def draw(self, rng: np.random.Generator) -> Array:
        """Simulated positions at the events' times. An unknown start stays where it was."""
        positions = self._empty()
        for place, rows, table, means in self._pieces():
            normals, heads = rng.standard_normal(rows.positions.shape), rows.offsets[:-1]
            normals.flags.writeable = False
            walk = np.cumsum(
                factor(rows._replace(positions=normals), table, means, draw=True)[0][:, :-1], 0
            )
            shifts = rows.positions[heads] - walk[heads]
            positions[place] = walk + np.repeat(shifts, np.diff(rows.offsets), axis=0)
        return positions[self._real]

    def path(self, kind: PathKind) -> Path:
        from photontrack.model.increments.smoothing import recent_errors, smoothed_errors

        events, errors, variances = self.events, self._empty(), self._empty()
        for place, rows, table, means in self._pieces(2 * _memory(self.model) + 1):
            found, factors = factor(rows, table, means, gains=True)
            if not (np.delete(found[:, -1], rows.offsets[:-1]) > 0).all():
                raise PhotonTrackError(IMPOSSIBLE)
            out = np.zeros_like(found)
            out[:, -1] = rows.variances + table[VARIANCE]
            if self._anchored:
                out[rows.offsets[:-1], -1] -= table[VARIANCE]
            if kind == "smoothed":
                smoothed_errors(rows, table[VARIANCE:], found, factors, out)
            else:
                recent_errors(rows, table[VARIANCE:], found, factors, kind == "predicted", out)
            errors[place], variances[place] = out[:, :-1], np.maximum(out[:, -1:], 0.0)
        variances = variances[self._real]
        if kind == "predicted" and len(events) and not self._anchored:
            variances[events.offsets[:-1]] = np.inf
        covariance = np.zeros((*variances.shape, events.ndim))
        np.einsum("nii->ni", covariance)[:] = variances
        return Path(events.t, events.positions - errors[self._real], covariance, events.track)


def _memory(model: Model) -> int:
    return model.psf.memory if isinstance(model.psf, CorrelatedErrors) else 0


def _mask(model: Model, name: str, shape: tuple[int, ...]) -> Array:
    """The derivative of the constants by a parameter."""
    mask, (field, axis) = np.zeros(shape), model.locate(name)
    where = slice(None) if axis is None else slice(axis, axis + 1)
    if field == "F":
        raise PhotonTrackError("Errors with memory cannot be fitted with F. Fix F at 0.")
    if field == "error_covariance":
        mask[:, VARIANCE + int(name.rpartition("_")[2])] = 1.0
    elif field == "smoothing":
        mask[:, VARIANCE] = -1.0
    elif field in _COLUMNS:
        mask[where, _COLUMNS[field]] = 1.0
    return mask


def _blocks(lengths: Array) -> list[slice]:
    """Runs of tracks that hold some tens of thousands of rows."""
    numbers = np.cumsum(lengths) // _ROWS_IN_A_BLOCK
    ends = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(lengths)]
    return [slice(*pair) for pair in pairwise(ends)]
