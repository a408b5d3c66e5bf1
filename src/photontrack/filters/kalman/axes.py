"""The Kalman filter for independent axes: the common case, and the fast one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from photontrack._types import Array
from photontrack._work import thread_count, thread_map
from photontrack.data import Events, Path
from photontrack.filters.base import Filter, PathKind, Terms, Totals
from photontrack.filters.kalman import axes_kernels as kernels
from photontrack.model import Model
from photontrack.model.derivatives import axis_masks
from photontrack.model.motions.diffusion import exposure_terms

# With fewer events, starting threads costs more than they save.
_EVENTS_FOR_THREADS = 200_000

_UPPER = np.triu_indices(5)


class AxisKalman(Filter):
    """Exact for `Motion` under a Gaussian image, with row-wise errors and motion blur."""

    name = "kalman"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        covariance = model.psf.gaussian_covariance(events.ndim)
        if covariance is None:
            return "it needs a Gaussian image"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot model a field, background or pixels"
        if model.motion.plain_axes is None or model.motion.ndim != events.ndim:
            return "it needs a motion with independent axes, all observed"
        return "it needs uncorrelated errors" if np.triu(covariance, 1).any() else None

    @cached_property
    def _data(self) -> kernels.Tracks:
        events = self.events
        variances = np.empty((0, events.ndim))
        if events.sigma is not None and len(events):
            variances = np.ones_like(events.positions) * events.sigma.reshape(len(events), -1) ** 2
        known = self.model.motion.start().known
        return kernels.Tracks(
            events.t, events.positions, variances, events.offsets, events.starts, known
        )

    def _constants(self, model: Model, free: Sequence[str], values: Array) -> Array:
        """(jobs, constants, ndim), with the `free` parameters of job `i` at ``values[i]``."""
        ndim = self.events.ndim
        axes, covariance = model.motion.per_axis(), model.psf.gaussian_covariance(ndim)
        assert axes is not None
        assert covariance is not None
        masks = axis_masks(model, free).swapaxes(1, 2)
        fixed = np.array([axes.D, axes.F, axes.V, axes.x0, np.sqrt(np.diag(covariance))])
        table = np.zeros((len(values), kernels.CONSTANTS, ndim))
        table[:, :5] = fixed * (1 - masks.sum(axis=0)) + np.tensordot(values, masks, 1)
        table[:, kernels.P0_], table[:, kernels.GAIN_] = axes.P0, 1.0
        if model.detector.exposure:
            table[:, kernels.GAIN_ :] = _blur(table[:, kernels.F_], model.detector.exposure)
        return table

    def _own_constants(self, model: Model) -> Array:
        return self._constants(model, (), np.empty((self.events.n_tracks, 0)))

    def _in_parts(self, work: Callable[[slice], Any], tracks: Array) -> list[Any]:
        """`work` on consecutive parts of `tracks`, on all cores if that pays."""
        self.progress(0.0, "Filtering")
        if self._lengths[tracks].sum() < _EVENTS_FOR_THREADS:
            return [work(slice(None))]
        step = -(-len(tracks) // thread_count())
        return thread_map(work, [slice(i, i + step) for i in range(0, len(tracks), step)])

    @cached_property
    def _lengths(self) -> Array:
        return np.diff(self.events.offsets)

    def _log_likelihood(self, results: Array, counts: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            logs = np.log(results[:, kernels.MANTISSA_]) + np.log(2) * results[:, kernels.POWER_]
            total = (results[:, kernels.SQUARES_] + logs).sum(axis=1)
        total += counts * self.events.ndim * np.log(2 * np.pi)
        return np.where(np.isfinite(total), -total / 2, -np.inf)

    def _counts(self, tracks: Array) -> Array:
        """How many events of each track add a term."""
        return np.maximum(self._lengths[tracks] - (not self._data.known_start), 0)

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        data, nothing = self._data, np.empty((0, 0))

        def work(part: slice) -> tuple[Array, ...]:
            table = self._constants(self.model, free, values[part])
            if len(free):
                results = kernels.differentiate(data, tracks[part], table, False, False)
            else:
                results = kernels.innovate(data, tracks[part], table, nothing, nothing)
            total = self._log_likelihood(results, self._counts(tracks[part]))
            return total, *_derivatives(results, axis_masks(self.model, free))

        return Totals(*map(np.concatenate, zip(*self._in_parts(work, tracks), strict=True)))

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        jobs, table = np.array([track]), self._own_constants(model)
        results = kernels.differentiate(self._data, jobs, table, False, True)
        counts = np.arange(len(results)) >= len(results) - self._counts(jobs)
        scores, information = _derivatives(results, axis_masks(model, free))
        return Terms(self._log_likelihood(results, counts), scores, information.sum(axis=0))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array:
        jobs, table = np.arange(self.events.n_tracks), self._own_constants(self.model)
        results = kernels.differentiate(self._data, jobs, table, True, per_event)
        return _derivatives(results, axis_masks(self.model, free))[1]

    def _innovations(self, table: Array, *, smooth: bool = False) -> tuple[Array, Array]:
        """`v` and `S` of every event; or if `smooth`, its smoothed position and variance."""
        data, jobs = self._data, np.arange(self.events.n_tracks)
        found = np.empty_like(data.positions), np.empty_like(data.positions)

        def work(part: slice) -> None:
            kernels.innovate(data, jobs[part], table[part], *found)
            if smooth:
                kernels.smooth(data, jobs[part], table[part], *found)

        self._in_parts(work, jobs)
        return found

    def residuals(self) -> Array:
        errors, variances = self._innovations(self._own_constants(self.model))
        errors /= np.sqrt(variances, out=variances)
        if len(errors) and not self._data.known_start:
            errors[self.events.offsets[:-1]] = np.nan
        return errors

    def path(self, kind: PathKind) -> Path:
        table, y = self._own_constants(self.model), self.events.positions
        if kind == "smoothed":
            return self._as_path(*self._innovations(table, smooth=True))
        v, S = self._innovations(table)
        R = self._data.variances if len(self._data.variances) else table[0, kernels.SIGMA_] ** 2
        if kind == "predicted":
            return self._as_path(y - v, S - R)
        return self._as_path(y - R * v / S, R - R * R / S)

    def track_paths(self, free: Sequence[str], values: Array) -> Path:
        table = self._constants(self.model, free, values)
        return self._as_path(*self._innovations(table, smooth=True))

    def _as_path(self, means: Array, variances: Array) -> Path:
        covariance = np.zeros((*means.shape, means.shape[1]))
        np.maximum(variances, 0.0, out=np.einsum("nii->ni", covariance))
        return Path(self.events.t, means, covariance, self.events.track)


def _derivatives(results: Array, masks: Array) -> tuple[Array, Array]:
    """The scores and information of the free parameters, from those of each axis's five."""
    count, size = len(results), len(masks)
    if not size:
        return np.empty((count, 0)), np.empty((count, 0, 0))
    pairs = np.einsum("pai,qaj->ijapq", masks, masks)
    weights = (pairs + pairs.swapaxes(0, 1) * ~np.eye(5, dtype=bool)[..., None, None, None])[_UPPER]
    with np.errstate(invalid="ignore", over="ignore"):
        scores = np.tensordot(results[:, kernels.SCORE_ : kernels.INFORMATION_], masks.T, 2)
        return scores, np.tensordot(results[:, kernels.INFORMATION_ :], weights, 2)


def _blur(F: Array, exposure: float) -> Array:
    """The last eight rows of the constants."""

    def rows(F: Array) -> Array:
        gain, drift, variance, covariance = exposure_terms(F, exposure)
        return np.stack([gain, drift, variance, covariance * np.exp(-F * exposure)], axis=1)

    step = 1e-5 / exposure
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = (rows(F + step) - rows(F - step)) / (2 * step)
        return np.concatenate([rows(F), slopes], axis=1)
