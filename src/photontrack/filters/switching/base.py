"""What the filters for a switching motion have in common."""

from abc import abstractmethod

from photontrack._types import Array
from photontrack.filters.base import Filter
from photontrack.model import Model
from photontrack.model.motions.switching import SwitchingMotion


class StateFilter(Filter):
    """A filter that also knows the molecule's state."""

    @abstractmethod
    def state_probabilities(self) -> Array:
        """(events, states), given all events. With an exposure: the share of it in each state."""


def motion_of(model: Model) -> SwitchingMotion:
    """The motion of a model that is known to switch."""
    assert isinstance(model.motion, SwitchingMotion)
    return model.motion
