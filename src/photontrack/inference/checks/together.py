"""Whether the tracks move together, as on a drifting stage."""

from collections.abc import Iterator

from photontrack.errors import Caution
from photontrack.inference.fitted import Fitted


def together_warnings(fit: Fitted) -> Iterator[Caution]:
    """Not built yet."""
    yield from ()
