"""Whether the data can bear the states of a switching motion."""

from collections.abc import Iterator

from photontrack.errors import Caution
from photontrack.inference.fitted import Fitted


def states_warnings(fit: Fitted) -> Iterator[Caution]:
    """Not built yet."""
    yield from ()
