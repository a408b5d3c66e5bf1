"""The particle filter."""

from photontrack.data import Events
from photontrack.filters.base import Filter
from photontrack.model import Model


class ParticleFilter(Filter):
    """Monte Carlo, for any motion and image."""

    name = "particle"
    noisy = True

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        return "it cannot take an exposure" if model.detector.exposure else None
