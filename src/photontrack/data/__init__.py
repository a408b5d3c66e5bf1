"""What was seen, and where the molecule was. Lengths are in µm and times in s."""

from photontrack.data.events import Events
from photontrack.data.path import Path

__all__ = ["Events", "Path"]
