"""Filters for a motion that switches between states."""

from photontrack.data import Events
from photontrack.filters.base import Filter
from photontrack.model import Model


class SwitchingTracks(Filter):
    """Not built yet."""

    name = "switching"

    @classmethod
    def objection(cls, events: Events, model: Model) -> str | None:
        return "it needs a SwitchingMotion"


SwitchingGrid = SwitchingTracks
