"""Localisation errors with memory."""

from dataclasses import dataclass

import numpy as np

from photontrack._types import Array
from photontrack.errors import PhotonTrackError
from photontrack.model.motions import BaseMotion
from photontrack.model.parameters import Parameter, declare
from photontrack.model.psfs.gaussian import Gaussian

ERROR_COVARIANCE = Parameter(
    "µm²", "Covariance of localisation errors 1, 2, … events apart", scale=1e-4, shape="list"
)
SMOOTHING = Parameter("µm²", "Variance that smoothing takes off each position", scale=1e-4)

_IMPOSSIBLE = (
    "No track at these times has errors with these covariances. Bring error_covariance and "
    "smoothing nearer to 0, or raise sigma."
)


@dataclass(frozen=True)
class CorrelatedErrors(Gaussian):
    """Normal localisation errors that are correlated over some events of a track.

    Errors `j` events apart have the covariance ``error_covariance[j − 1]`` along each axis, and
    none beyond the last. Each has the variance ``sigma² − smoothing``.

    A camera's lag, interlacing, compression or a tracking loop smooths the positions, which makes
    their errors depend on the motion. The steps then have the covariance that errors of a
    *negative* variance would give them, and `smoothing` allows for that.

    Parameters
    ----------
    sigma : The localisation precision in µm: one number, or one for each axis.
    covariance : Must be None.
    error_covariance, smoothing : In µm². They add to the errors that rows have of their own.
    """

    error_covariance: tuple[float, ...] = declare((0.0,), ERROR_COVARIANCE)
    smoothing: float = declare(0.0, SMOOTHING)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None:
            raise PhotonTrackError("Errors with memory take a sigma, not a covariance matrix.")

    @property
    def memory(self) -> int:
        """The number of events over which errors are correlated."""
        return len(self.error_covariance)

    def autocovariance(self, ndim: int, *, own: bool = False) -> Array:
        """(ndim, memory + 1), from lag 0; without `sigma` for rows with errors of their `own`."""
        variances = np.diag(self.gaussian_covariance(ndim)) * (not own) - self.smoothing
        return np.column_stack([variances, np.tile(self.error_covariance, (ndim, 1))])

    def sample(self, positions: Array, rng: np.random.Generator) -> Array:
        """The localisations of successive positions, with errors that do not depend on them."""
        errors = self._errors(len(positions), self.event_ndim(positions.shape[1]), rng)
        if errors is None:
            raise PhotonTrackError(_IMPOSSIBLE)
        return positions[:, : errors.shape[1]] + errors

    def sample_track(
        self, motion: BaseMotion, t: Array, path: Array, exposure: float, rng: np.random.Generator
    ) -> Array:
        """`sample`; or where no such errors exist, the `path` smoothed to give the same steps."""
        from photontrack.model.increments import arrange, factor  # loads scipy

        ndim, law = self.event_ndim(path.shape[1]), motion.power_law()
        if (errors := self._errors(len(t), ndim, rng)) is not None:
            return path[:, :ndim] + errors
        if law is None:
            raise PhotonTrackError(_IMPOSSIBLE)
        drift, offsets = law.V * t[:, None], np.array([0, len(t)])
        seen = np.empty((len(t), ndim))
        for axis, covariances in enumerate(self.autocovariance(ndim)):
            own, power = (path - drift)[:, [axis]], [law.K[axis], law.alpha]
            rows = arrange(
                t, own, offsets, exposure, width=self.memory + 1, anomalous=law.alpha != 1
            )
            innovations, variances = factor(rows, np.append(power, 0.0))[0].T
            normals = rng.standard_normal(len(t))
            np.divide(innovations, np.sqrt(np.abs(variances)), out=normals, where=variances > 0)
            normals.flags.writeable = False
            rows = rows._replace(positions=normals[:, None])
            steps, variances = factor(rows, np.append(power, covariances), draw=True)[0].T
            if (variances < 0).any():
                raise PhotonTrackError(_IMPOSSIBLE)
            seen[:, axis] = own[0] + drift[:, axis] + np.cumsum(steps)
        return seen

    def _errors(self, count: int, ndim: int, rng: np.random.Generator) -> Array | None:
        """None if the covariances are not those of any series."""
        from scipy.linalg import cholesky_banded

        normals, errors = rng.standard_normal((count, ndim)), np.zeros((count, ndim))
        for axis, covariances in enumerate(self.autocovariance(ndim)):
            if not (count and covariances.any()):
                continue
            try:
                root = cholesky_banded(np.tile(covariances[:count, None], count), lower=True)
            except np.linalg.LinAlgError:
                return None
            for lag, row in enumerate(root):
                errors[lag:, axis] += (row * normals[:, axis])[: count - lag]
        return errors
