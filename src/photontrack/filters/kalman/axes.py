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
        if model.motion.per_axis() is None or model.motion.ndim != events.ndim:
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

    def _constants(self, model: Model, masks: Array, values: Array) -> tuple[Array, Array]:
        """Constants, (ndim, jobs, columns), and their Jacobian in the free parameters."""
        axes, covariance = model.motion.per_axis(), model.psf.gaussian_covariance(self.events.ndim)
        assert axes is not None
        assert covariance is not None
        table = np.zeros((self.events.ndim, len(values), kernels.COLUMNS))
        fixed = np.column_stack([axes.D, axes.F, axes.V, axes.x0, np.sqrt(np.diag(covariance))])
        masks = masks.transpose(1, 0, 2)
        table[..., :5] = (fixed * (1 - masks.sum(axis=1)))[:, None] + values @ masks
        jacobian = np.repeat(masks[:, None], len(values), axis=1)
        jacobian[..., kernels.R_] *= 2 * table[..., kernels.R_, None] * (self.events.sigma is None)
        table[..., kernels.R_] **= 2
        table[..., kernels.P0_], table[..., kernels.GAIN_] = axes.P0[:, None], 1.0
        if model.detector.exposure:
            table[..., kernels.GAIN_ :] = _blur(table[..., kernels.F_], model.detector.exposure)
        return table, jacobian

    def _own_constants(self, free: Sequence[str], model: Model) -> tuple[Array, Array]:
        """`_constants` for all tracks at a model's own values."""
        values = np.tile([model.value(name) for name in free], (self.events.n_tracks, 1))
        return self._constants(model, axis_masks(model, free), values)

    def _run(
        self, kernel: Callable[..., Any], tracks: Array, table: Array, *more: Any
    ) -> list[Any]:
        """For each axis, the kernel's results on consecutive parts of `tracks`."""
        self.progress(0.0, "Filtering")
        data, ndim = self._data, self.events.ndim
        if (data.offsets[tracks + 1] - data.offsets[tracks]).sum() < _EVENTS_FOR_THREADS:
            return [[kernel(data, axis, tracks, table[axis], *more)] for axis in range(ndim)]
        step = -(-len(tracks) // thread_count())
        parts = [slice(first, first + step) for first in range(0, len(tracks), step)]
        results = thread_map(
            lambda job: kernel(data, job[0], tracks[job[1]], table[job[0], job[1]], *more),
            [(axis, part) for axis in range(ndim) for part in parts],
        )
        return [results[axis * len(parts) :][: len(parts)] for axis in range(ndim)]

    def _differentiate(
        self, tracks: Array, table: Array, jacobian: Array, expected: bool, per_event: bool
    ) -> Totals:
        if per_event:  # only ever asked for at one set of values
            jacobian = jacobian[:, :1]
        results = self._run(kernels.differentiate, tracks, table, expected, per_event)
        sums: list[Any] = [0.0, 0.0, 0.0]
        with np.errstate(invalid="ignore", over="ignore"):
            for parts, chain in zip(results, jacobian, strict=True):
                total, score, matrix = map(np.concatenate, zip(*parts, strict=True))
                sums[0] += total
                sums[1] += (chain @ score[..., None])[..., 0]
                sums[2] += chain @ matrix @ chain.transpose(0, 2, 1)
        return Totals(_impossible_as_infinite(sums[0]), sums[1], sums[2])

    def filter_totals(self, free: Sequence[str], values: Array, tracks: Array) -> Totals:
        table, jacobian = self._constants(self.model, axis_masks(self.model, free), values)
        if len(free):
            return self._differentiate(tracks, table, jacobian, expected=False, per_event=False)
        nothing = np.empty((0, 0))
        results = self._run(kernels.innovate, tracks, table, nothing, nothing)
        total = np.sum([np.concatenate(parts) for parts in results], axis=0)
        return Totals(_impossible_as_infinite(total), values, np.empty((len(tracks), 0, 0)))

    def terms(self, model: Model, track: int, free: Sequence[str]) -> Terms:
        table, jacobian = self._own_constants(free, model)
        each = self._differentiate(np.array([track]), table, jacobian, False, per_event=True)
        return Terms(each.log_likelihood, each.score, each.information.sum(axis=0))

    def expected_information(self, free: Sequence[str], *, per_event: bool) -> Array:
        table, jacobian = self._own_constants(free, self.model)
        tracks = np.arange(self.events.n_tracks)
        return self._differentiate(tracks, table, jacobian, True, per_event).information

    def _innovations(self, table: Array) -> tuple[Array, Array]:
        errors, variances = np.empty((2, *self.events.positions.shape))
        self._run(kernels.innovate, np.arange(self.events.n_tracks), table, errors, variances)
        return errors, variances

    def residuals(self) -> Array:
        errors, variances = self._innovations(self._own_constants((), self.model)[0])
        errors[np.isinf(variances)] = np.nan
        errors /= np.sqrt(variances, out=variances)
        return errors

    def path(self, kind: PathKind) -> Path:
        return self._path(kind, self._own_constants((), self.model)[0])

    def track_paths(self, free: Sequence[str], values: Array) -> Path:
        table, _ = self._constants(self.model, axis_masks(self.model, free), values)
        return self._path("smoothed", table)

    def _path(self, kind: PathKind, table: Array) -> Path:
        events = self.events
        means, variances = self._innovations(table)
        R = self._data.variances if events.sigma is not None else table[:, 0, kernels.R_]
        if kind == "smoothed":
            self._run(kernels.smooth, np.arange(events.n_tracks), table, means, variances)
        elif kind == "predicted":
            means, variances = events.positions - means, variances - R
        else:
            means, variances = events.positions - R * means / variances, R - R * R / variances
        covariance = np.zeros((len(events), events.ndim, events.ndim))
        np.maximum(variances, 0.0, out=np.einsum("nii->ni", covariance))
        return Path(events.t, means.copy(), covariance, events.track)


def _impossible_as_infinite(total: Array) -> Array:
    return np.where(np.isfinite(total), total, -np.inf)


def _blur(F: Array, exposure: float) -> Array:
    """The last eight columns of the constants."""

    def columns(F: Array) -> Array:
        gain, drift, variance, covariance = exposure_terms(F, exposure)
        return np.stack([gain, drift, variance, covariance * np.exp(-F * exposure)], axis=-1)

    step = 1e-5 / exposure
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = (columns(F + step) - columns(F - step)) / (2 * step)
        return np.concatenate([columns(F), slopes], axis=-1)
