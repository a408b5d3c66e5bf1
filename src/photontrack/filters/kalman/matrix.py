"""The Kalman filter with full matrices."""

from photontrack.data import Events
from photontrack.filters.base import Filter
from photontrack.model import Model


class MatrixKalman(Filter):
    """Exact for any Gaussian motion under a Gaussian image."""

    name = "kalman"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        if model.psf.gaussian_covariance(events.ndim) is None:
            return "it needs a Gaussian image"
        if model.detector.field or model.detector.pixel_size:
            return "it cannot take a field, background or pixels"
        return None if model.motion.is_gaussian else "it needs a Gaussian motion"
