"""The Kalman filter for independent axes: the common case, and the fast one."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from photontrack._types import Array
from photontrack.data import Events, Path
from photontrack.filters.base import Filter, PathKind, Terms, Totals
from photontrack.filters.kalman import axes_kernels as kernels
from photontrack.filters.kalman.axes_stretches import sum_up
from photontrack.filters.sharing import share_out
from photontrack.model import Model
from photontrack.model.derivatives import axis_masks
from photontrack.model.motions.base import AxisMotion
from photontrack.model.motions.diffusion import exposure_terms

# With fewer events, the lanes are not worth compiling; and threads cost more than they save.
_MANY, _SHARED = 10_000, 30_000

_UPPER = np.triu_indices(5)


class AxisKalman(Filter):
    """Exact for `Motion` under a Gaussian PSF, with row-wise errors and motion blur."""

    name = "kalman"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        covariance = model.psf.gaussian_covariance(events.ndim)
        if covariance is None:
            return "it needs a Gaussian PSF"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot model a field, background or pixels"
        if model.motion.plain_axes is None or model.motion.ndim != events.ndim:
            return "it needs a motion with independent axes, all observed"
        correlated = any(any(row[:i]) for i, row in enumerate(covariance.tolist()))
        return "it needs uncorrelated errors" if correlated else None

    @cached_property
    def _data(self) -> kernels.Tracks:
        events = self.events
        variances = np.empty((0, 1))
        if events.sigma is not None and len(events):
            variances = events.sigma.reshape(len(events), -1) ** 2
        t, positions, known = events.t, events.positions, self.model.motion.start_is_known
        return kernels.Tracks(t, positions, variances, events.offsets, events.starts, known)

    @cached_property
    def _fixed(self) -> Array:
        model = self.model
        return _constants(model.motion.plain_axes, model.psf.gaussian_covariance(self.events.ndim))

    def _table(self, fixed: Array, masks: Array, values: Array) -> Array:
        """(jobs, constants, ndim), with the parameters of `masks` at ``values[i]`` in job `i`."""
        table = np.empty((len(values), *fixed.shape))
        table[:] = fixed
        for parameter, axis, field in zip(*masks.nonzero(), strict=True):
            table[:, field, axis] = values[:, parameter]
        if exposure := self.model.detector.exposure:
            varies = masks[:, :, kernels.F_].any()
            table[:, kernels.GAIN_ :] = _blur(table[: None if varies else 1, kernels.F_], exposure)
        return table

    def _own_table(self, fixed: Array, jobs: int) -> Array:
        return self._table(fixed, np.empty((0, 0, 5)), np.empty((jobs, 0)))

    def _each_axis(self, work: Callable[[int], None]) -> None:
        """On all cores, if that pays."""
        self.progress(0.0, "Filtering")
        if len(self.events) >= _SHARED:
            share_out(work, range(self.events.ndim))
        else:
            for axis in range(self.events.ndim):
                work(axis)

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        self.progress(0.0, "Filtering")
        masks = axis_masks(self.model, free)
        table = self._table(self._fixed, masks, values)
        tracks = np.array(tracks, np.int64)
        sums = sum_up(self._data, tracks, table, masks) if len(self.events) >= _MANY else None
        if sums is None:
            return self._plain_totals(tracks, table, masks)
        return Totals(sums[:, 0, 0], sums[:, 0, 1:], sums[:, 1:, 1:])

    def _plain_totals(self, tracks: Array, table: Array, masks: Array) -> Totals:
        """Event by event: for few events, or a long track that the filter never forgets."""
        if len(masks):
            results = self._differentiate(tracks, table, expected=False, each=False)
            return _summed_over_axes(results, masks)
        data, count, none = self._data, len(tracks), np.empty(0)
        each = np.empty((self.events.ndim, count))
        self._each_axis(lambda i: kernels.innovate(data, tracks, table, i, each[i], none, none))
        return Totals(_summed(each), np.empty((count, 0)), np.empty((count, 0, 0)))

    def _differentiate(self, jobs: Array, table: Array, *, expected: bool, each: bool) -> Array:
        rows = np.diff(self.events.offsets)[jobs].sum() if each else len(jobs)
        data, results = self._data, np.zeros((self.events.ndim, rows, kernels.RESULTS))

        def work(axis: int) -> None:
            kernels.differentiate(data, jobs, table, axis, expected, each, results[axis])

        self._each_axis(work)
        return results

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        fixed = _constants(model.motion.per_axis(), model.psf.gaussian_covariance(self.events.ndim))
        table = self._own_table(fixed, 1)
        results = self._differentiate(np.array([track], np.int64), table, expected=False, each=True)
        terms, scores, information = _summed_over_axes(results, axis_masks(model, free))
        return Terms(terms, scores, information.sum(axis=0))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array:
        jobs = np.arange(self.events.n_tracks)
        table = self._own_table(self._fixed, len(jobs))
        results = self._differentiate(jobs, table, expected=True, each=per_event)
        return _summed_over_axes(results, axis_masks(self.model, free)).information

    def _innovations(self, table: Array, *, smooth: bool = False) -> tuple[Array, Array]:
        """`v` and `S` of every event; or if `smooth`, its smoothed position and variance."""
        data, jobs = self._data, np.arange(self.events.n_tracks)
        # An axis to a row, so that two threads do not write side by side.
        errors, variances = np.empty(data.positions.T.shape), np.empty(data.positions.T.shape)

        def work(axis: int) -> None:
            totals = np.empty(len(jobs))
            kernels.innovate(data, jobs, table, axis, totals, errors[axis], variances[axis])
            if smooth:
                kernels.smooth(data, jobs, table, axis, errors[axis], variances[axis])

        self._each_axis(work)
        return errors.T, variances.T

    def residuals(self) -> Array:
        errors, variances = self._innovations(self._own_table(self._fixed, self.events.n_tracks))
        errors /= np.sqrt(variances, out=variances)
        if len(errors) and not self._data.known_start:
            errors[self.events.offsets[:-1]] = np.nan
        return errors

    def path(self, kind: PathKind) -> Path:
        table, y = self._own_table(self._fixed, self.events.n_tracks), self.events.positions
        if kind == "smoothed":
            return self._as_path(*self._innovations(table, smooth=True))
        v, S = self._innovations(table)
        R = self._data.variances if len(self._data.variances) else table[0, kernels.SIGMA_] ** 2
        if kind == "predicted":
            return self._as_path(y - v, S - R)
        return self._as_path(y - R * v / S, R - R * R / S)

    def track_paths(self, free: Sequence[str], values: Array) -> Path:
        table = self._table(self._fixed, axis_masks(self.model, free), values)
        return self._as_path(*self._innovations(table, smooth=True))

    def _as_path(self, means: Array, variances: Array) -> Path:
        covariance = np.zeros((*means.shape, means.shape[1]))
        np.maximum(variances, 0.0, out=np.einsum("nii->ni", covariance))
        return Path(self.events.t, np.ascontiguousarray(means), covariance, self.events.track)


def _constants(axes: AxisMotion | None, covariance: Array | None) -> Array:
    """(constants, ndim), as they are without an exposure."""
    assert axes is not None
    assert covariance is not None
    fixed = np.zeros((kernels.CONSTANTS, len(covariance)))
    fixed[: kernels.GAIN_] = *axes[:4], np.sqrt(covariance.diagonal()), axes.P0
    fixed[kernels.GAIN_] = 1.0
    return fixed


def _summed(log_likelihoods: Array) -> Array:
    """Over the axes. What is not a finite number is impossible."""
    return np.where(np.isfinite(log_likelihoods), log_likelihoods, -np.inf).sum(axis=0)


def _summed_over_axes(results: Array, masks: Array) -> Totals:
    """Totals in the free parameters, from those in each axis's five."""
    pairs = np.einsum("pai,qaj->ijapq", masks, masks)
    weights = (pairs + pairs.swapaxes(0, 1) * ~np.eye(5, dtype=bool)[..., None, None, None])[_UPPER]
    scores, information = np.split(results[..., kernels.SCORE_ :], [5], axis=2)
    with np.errstate(invalid="ignore", over="ignore"):
        return Totals(
            _summed(results[..., 0]),
            (scores @ masks.transpose(1, 2, 0)).sum(axis=0),
            np.tensordot(information, weights, ((2, 0), (0, 1))),
        )


def _blur(F: Array, exposure: float) -> Array:
    """The last eight rows of the constants."""

    def rows(F: Array) -> Array:
        gain, drift, variance, covariance = exposure_terms(F, exposure)
        return np.stack([gain, drift, variance, covariance * np.exp(-F * exposure)], axis=1)

    step = 1e-5 / exposure
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = (rows(F + step) - rows(F - step)) / (2 * step)
        return np.concatenate([rows(F), slopes], axis=1)
