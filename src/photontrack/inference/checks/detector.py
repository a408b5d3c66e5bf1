"""Whether the detector is as modelled."""

from collections.abc import Iterator

from photontrack.errors import Caution
from photontrack.inference.fitted import Fitted


def detector_warnings(fit: Fitted) -> Iterator[Caution]:
    """Not built yet."""
    yield from ()
