"""What the filters for a switching motion have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from photontrack._types import Array
from photontrack.filters.base import Filter
from photontrack.model import Model
from photontrack.model.derivatives import differentiate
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


def layers_of(
    function: Callable[[SwitchingMotion], Array], model: Model, free: Sequence[str]
) -> Array:
    """A function of the motion, and then its derivative by each of `free`."""
    value = function(motion_of(model))
    slopes = (
        differentiate(lambda changed: function(motion_of(changed)), model, name)
        if model.owners[name] == "motion"
        else 0 * value
        for name in free
    )
    return np.array([value, *slopes])
