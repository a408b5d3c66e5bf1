"""The likelihood of a path without noise."""

from photontrack.data import Events
from photontrack.filters.base import Filter
from photontrack.model import Model


class DirectFilter(Filter):
    """Exact for a static molecule or a known path."""

    name = "direct"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        return None if model.motion.is_deterministic else "it needs a static or known path"
